//! `compact`: rewrites an archive, keeping only some of its versions and names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::archive::read::Intent;
use crate::archive::write::{Plan, Setup};
use crate::archive::{CreateOptions, Output};
use crate::backup::{LockedArchive, OldArchive, Retention, StoredContents};
use crate::backup::{advise, check_rewritten, fingerprints, rewrite};
use crate::codec::Level;
use crate::error::{InFile, Remedy, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::encryption::Keys;
use crate::format::stook::frame::FrameKind;
use crate::format::stook::locate::locate;
use crate::format::stook::parity::ParityReader;
use crate::format::stook::{Catalog, SegmentConfig, Settings, StookSource};
use crate::glob::Folding;
use crate::model::{Body, Ending, History, Position, Source, Time, Version, name};
use crate::model::{VersionNumbers, VersionTimes};
use crate::run::{Observer, Reporter, Severity, Summary};
use crate::tree::Excludes;

/// Options for [`compact`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompactOptions {
    /// Which versions to keep. The default is only the latest.
    pub keep: Retention,
    /// Globs for names to drop from every version.
    pub exclude: Vec<String>,
    /// Recompress everything, and store repeated contents once.
    pub dedup: bool,
    /// Recompress everything at this level, from 1 to 9. Set `keep` too, or only the latest version
    /// is kept.
    pub level: Option<i32>,
    /// The percentage of parity. `None` keeps the archive's current percentage.
    pub parity: Option<u8>,
    /// Write the new archive to this path, and leave the old one as it is.
    pub output: Option<PathBuf>,
    /// Replace an existing `output`.
    pub force: bool,
    /// The keys that decrypt the archive. If they have recipients, the new archive is encrypted for
    /// those instead of its current ones.
    pub keys: Keys,
    /// Fail rather than write files that expand to more bytes than this.
    pub max_output: Option<u64>,
    /// The number of worker threads. 0 means one for each core, or fewer if memory is short.
    pub threads: usize,
    /// Receives progress and notices.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Rewrites a stook archive with only some of its versions, which are then renumbered from 1.
///
/// The new file gets its name only after it has been read back and compared with the old one.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// # std::fs::create_dir("notes")?;
/// # std::fs::write("notes/monday.txt", "buy milk")?;
/// # stook::add("notes.stook", &["notes"], &Default::default())?;
/// # std::fs::write("notes/tuesday.txt", "buy bread")?;
/// # stook::add("notes.stook", &["notes/tuesday.txt"], &Default::default())?;
/// let mut options = stook::CompactOptions::default();
/// options.keep.daily = 7;
/// options.keep.monthly = 12;
/// let summary = stook::compact("notes.stook", &options)?;
/// assert_eq!(summary.compressed_bytes, std::fs::metadata("notes.stook")?.len());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn compact(archive: impl AsRef<Path>, options: &CompactOptions) -> Result<Summary> {
    let output = options.output.as_ref().map(Output::from);
    Ok(run_compaction(archive.as_ref(), options, Mode::Write(output))?.summary)
}

/// Whether and where the new archive is written. With no output, it replaces the old one.
pub enum Mode<'a> {
    DryRun,
    Write(Option<Output<'a>>),
    /// Like `Write`, but continue past damage, and leave out the members that are lost.
    Salvage(Option<Output<'a>>),
}

pub struct Compacted {
    /// Each old version's time, and whether it is kept.
    pub versions: Vec<(Option<Time>, bool)>,
    /// The names that have been excluded.
    pub excluded: Vec<Vec<u8>>,
    pub old_len: u64,
    /// Its `compressed_bytes` is the length of the new archive.
    pub summary: Summary,
}

/// Like [`compact`], but `mode` takes the place of [`CompactOptions::output`].
pub fn run_compaction(path: &Path, options: &CompactOptions, mode: Mode<'_>) -> Result<Compacted> {
    // Refuse an invalid level now, before the archive is locked and any unfinished addition is
    // dropped.
    options.level.map(Level::try_from).transpose()?;
    let is_in_place = matches!(mode, Mode::Write(None) | Mode::Salvage(None));
    let intent = if is_in_place { Intent::Extend } else { Intent::Copy };
    let mut locked = LockedArchive::open(path, &options.keys, intent).in_file(path)?;
    let reporter = Reporter::new(&options.observer, options.max_output);
    let found = match mode {
        Mode::Salvage(_) => find_what_is_left(&locked, &reporter),
        _ => locked.catalog(&reporter).map(|catalog| (locked.bytes.clone(), catalog)),
    };
    let (file, catalog) = found.in_file(path)?;
    write_again(&locked, &file, &catalog, options, mode, &reporter)
        .map_err(|error| match advise(&locked.bytes, error) {
            error if error.remedy() == Some(Remedy::Salvage) => error.with_remedy(Remedy::DropLost),
            error => error,
        })
        .in_file(path)
}

/// For salvaging: the archive's bytes, mended as far as its parity allows, and a catalog of all the
/// frames that `extract --salvage` would use.
fn find_what_is_left(locked: &LockedArchive, reporter: &Reporter) -> Result<(SharedFile, Catalog)> {
    let file = &locked.bytes;
    let file = ParityReader::by_search(file)?.map_or(Ok(file.clone()), ParityReader::into_file)?;
    let (mut catalog, _) = locate(&file, Recovery::Salvage)?;
    if let Some(last) = catalog.segments.last_mut() {
        last.continues = false;
    }
    if catalog.has_lost_end {
        let message = format_args!(
            "its end is lost, so version {} may have had more members, or more versions may have followed",
            catalog.versions()
        );
        reporter.notice(Severity::Skipped, name::bytes(&locked.path), message);
    }
    Ok((file, catalog))
}

fn write_again(
    locked: &LockedArchive,
    file: &SharedFile,
    catalog: &Catalog,
    options: &CompactOptions,
    mode: Mode<'_>,
    reporter: &Reporter,
) -> Result<Compacted> {
    let archive_name = name::bytes(&locked.path);
    // Excluded members are gone for good, so match names exactly, even on a system that ignores
    // case.
    let excludes = Excludes::with_folding(&options.exclude, Folding::default())?;
    let source = Arc::new(StookSource::new(file.clone(), catalog.clone(), Ending::Whole));
    let (mut history, _) = History::read(&*source)?;
    history.snapshot.drop_name_lookup();
    let times: Vec<_> = history.versions.iter().map(|version| version.time).collect();
    let is_kept = choose_versions(options.keep, &times, archive_name, reporter);
    let snapshot = &history.snapshot;
    let is_excluded = |member: Position| {
        !excludes.is_empty() && excludes.matches(&name::plain(&snapshot.name(member)))
    };
    let mut versions = kept_versions(&history, &is_kept);
    leave_out(&mut versions, is_excluded);
    let mut compacted = Compacted {
        versions: times.into_iter().zip(is_kept).collect(),
        excluded: history.lifetimes_by_name(is_excluded).into_keys().collect(),
        // For an archive in several volumes, `file` is only the first, and `bytes` is all.
        old_len: locked.file.metadata()?.len().max(locked.bytes.len),
        summary: reporter.summary(),
    };

    let mut stored = StoredContents::new(source.clone(), snapshot, options.threads, reporter);
    let is_salvage = matches!(mode, Mode::Salvage(_));
    let (Mode::Write(output) | Mode::Salvage(output)) = mode else { return Ok(compacted) };
    if is_salvage {
        source.report_gaps(true, Severity::Skipped, archive_name, reporter);
        stored.distrust_hashes();
        stored.check_all()?;
        let is_lost =
            |member: Position| stored.is_damaged(member) || snapshot.standalone(member).is_none();
        for (name, versions) in history.lifetimes_by_name(is_lost) {
            reporter.notice(
                Severity::Skipped,
                &name,
                format_args!("lost, and left out of {versions}"),
            );
        }
        leave_out(&mut versions, is_lost);
    }

    // Free the memory: from here on, only `versions` is used.
    history.versions = Vec::new();

    let has_hashes = catalog.records.iter().any(|record| record.head.kind == FrameKind::HASHES);
    let has_copies = snapshot
        .all()
        .any(|at| matches!(snapshot.body(at), Body::Copy(_)) || snapshot.has_references(at));
    let earlier = catalog.settings()?;
    // An archive can have copies but no hashes for two reasons: its level deduplicates, or the
    // first release wrote it with `--dedup`.
    let had_dedup =
        has_hashes || (has_copies && !earlier.solid_level.is_some_and(Level::deduplicates));
    let writing = CreateOptions {
        dedup: options.dedup || had_dedup,
        level: options.level,
        parity: options.parity,
        threads: options.threads,
        ..CreateOptions::default()
    };
    let with_no_codec = Settings { parity: earlier.parity, ..Settings::default() };
    let plan =
        Plan::continuing(if options.level.is_some() { with_no_codec } else { earlier }, &writing)?;
    let segment = SegmentConfig {
        holds_root: source.properties()?.holds_root,
        is_deduplicated: plan.stores_once() || has_copies || snapshot.has_hard_links(),
        ..SegmentConfig::default()
    };
    let has_output = output.is_some();
    let out = locked.open_successor(output, options.force, reporter)?;
    out.refuse_own_input(has_output.then_some(&locked.file))?;
    let old = OldArchive {
        source: source.clone(),
        catalog,
        file,
        history: &history,
        keeps_stamps: !is_salvage,
        copies_bundles: !is_salvage && !options.dedup && options.level.is_none(),
    };
    let setup = Setup { plan, segment, step: None, out, reporter: reporter.clone() };
    let out = rewrite(&old, stored, &versions, setup)?;
    let expected = fingerprints(source, snapshot, &versions, options.threads)?;
    drop((old, versions));
    drop(history);
    out.commit_if(|new| {
        check_rewritten(new, &expected, options.threads).and(locked.check_in_place())
    })?;
    compacted.summary = reporter.summary();
    Ok(compacted)
}

/// For each version, whether it is kept. If there are rules by date, a version whose time is
/// doubtful is always kept, with a notice.
fn choose_versions(
    retention: Retention,
    times: &[Option<Time>],
    archive: &[u8],
    reporter: &Reporter,
) -> Vec<bool> {
    let times = VersionTimes::new(times.into(), Time::now());
    let doubtful: VersionNumbers = times.doubtful().collect();
    if retention.goes_by_dates() && doubtful.last() > 0 {
        let message = format_args!(
            "the clock may have been wrong for {doubtful}; such a version is kept, and counts towards no rule by date"
        );
        reporter.notice(Severity::Note, archive, message);
    }
    retention.choose(&times.trusted(), &TimeZone::system())
}

/// The versions that are kept, each as its difference from the previous kept version.
fn kept_versions(history: &History, is_kept: &[bool]) -> Vec<Version> {
    let mut rest = &history.versions[..];
    let lens = is_kept.split_inclusive(|&is_kept| is_kept).map(<[bool]>::len);
    lens.filter_map(|len| rest.split_off(..len)).map(Version::fold).collect()
}

fn leave_out(versions: &mut [Version], is_left_out: impl Fn(Position) -> bool) {
    for version in versions {
        version.new.retain(|&member| !is_left_out(member));
        version.gone.retain(|&member| !is_left_out(member));
    }
}
