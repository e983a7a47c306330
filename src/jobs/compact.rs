//! `compact`: writes an archive again, with only some of its versions and names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::archive::dedup::StoredContents;
use crate::archive::read::{Intent, OpenArchive, open_unmended};
use crate::archive::update::{LockedArchive, Retention, Rewriter, advise, recheck};
use crate::archive::write::WriteConfig;
use crate::archive::{CreateOptions, Output};
use crate::error::{InFile, Recourse, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::encryption::Keys;
use crate::format::stook::frame::FrameKind;
use crate::format::stook::locate::locate;
use crate::format::stook::parity::ParityReader;
use crate::format::stook::{Catalog, StookSource};
use crate::model::{Body, Ending, History, Position, Time, Version, name};
use crate::run::{Observer, Reporter, Severity, Summary};
use crate::tree::Excludes;

/// Options for [`compact`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompactOptions {
    /// Which versions stay. By default it is only the last.
    pub keep: Retention,
    /// Globs for names to drop from every version.
    pub exclude: Vec<String>,
    /// Compress everything again, and store the same contents once.
    pub dedup: bool,
    /// The percentage of parity. `None` is the archive's own.
    pub parity: Option<u8>,
    /// Write there, and leave the archive as it is.
    pub output: Option<PathBuf>,
    /// Replace an existing `output`.
    pub force: bool,
    /// They open the archive. Any recipients take the place of its own.
    pub keys: Keys,
    /// 0 is all cores.
    pub threads: usize,
    /// Hears of progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Writes a stook archive again, with only some of its versions. Those are then numbered from 1.
///
/// The new file gets its name only after it has been read back and compared with the old one.
pub fn compact(archive: impl AsRef<Path>, options: &CompactOptions) -> Result<Summary> {
    let CompactOptions { keep, exclude, dedup, parity, output, force, keys, threads, observer } =
        options.clone();
    let write = CreateOptions {
        exclude,
        dedup,
        parity,
        force,
        keys,
        threads,
        observer,
        ..CreateOptions::default()
    };
    let compaction = Compaction {
        retention: keep,
        output: output.map(Output::from),
        is_dry_run: false,
        salvage: false,
        write,
    };
    Ok(run_compaction(archive.as_ref(), compaction)?.summary)
}

/// All that the command, and `repair`, can ask for.
pub struct Compaction<'a> {
    pub retention: Retention,
    /// `None` if the archive itself is to be replaced.
    pub output: Option<Output<'a>>,
    pub is_dry_run: bool,
    /// Go on past damage, and leave out the members that it has cost.
    pub salvage: bool,
    /// Of these, `exclude`, `force`, `dedup`, `parity`, `keys`, `threads` and `observer` count.
    pub write: CreateOptions,
}

pub struct Compacted {
    /// Each old version's time, and whether it is kept.
    pub versions: Vec<(Option<Time>, bool)>,
    /// The names that have been excluded.
    pub excluded: Vec<Vec<u8>>,
    pub old_len: u64,
    /// Its compressed bytes are the new length.
    pub summary: Summary,
}

pub fn run_compaction(path: &Path, options: Compaction<'_>) -> Result<Compacted> {
    let is_in_place = options.output.is_none() && !options.is_dry_run;
    let intent = if is_in_place { Intent::Extend } else { Intent::Copy };
    let mut locked = LockedArchive::open(path, &options.write.keys, intent).in_file(path)?;
    let reporter = Reporter::new(&options.write.observer, None);
    let (file, catalog) = match options.salvage {
        true => find_what_is_left(&locked.bytes),
        false => locked.catalog(&reporter).map(|catalog| (locked.bytes.clone(), catalog)),
    }
    .in_file(path)?;
    rewrite(&locked, (&catalog, &file), options, &reporter)
        .map_err(|error| match advise(&locked.bytes, error) {
            error if error.remedy() == Some(Recourse::Salvage) => {
                error.with_remedy(Recourse::DropLost)
            }
            error => error,
        })
        .in_file(path)
}

/// The archive with all that its parity can mend, and the frames that can then be found.
fn find_what_is_left(file: &SharedFile) -> Result<(SharedFile, Catalog)> {
    let file = ParityReader::by_search(file)?.map_or(Ok(file.clone()), ParityReader::into_file)?;
    locate(&file, Recovery::Search).map(|(catalog, _)| (file, catalog))
}

fn rewrite(
    locked: &LockedArchive,
    (catalog, file): (&Catalog, &SharedFile),
    Compaction { retention, output, is_dry_run, salvage, write: options }: Compaction<'_>,
    reporter: &Reporter,
) -> Result<Compacted> {
    let (path, threads, excludes) =
        (&locked.path, options.threads, Excludes::new(&options.exclude)?);
    let source = Arc::new(StookSource::new(file.clone(), catalog.clone(), Ending::Whole));
    let archive = OpenArchive::of_source(source.clone(), path, threads)?;
    let (history, _) = History::read(&*source)?;
    let snapshot = &history.snapshot;
    let mut stored = StoredContents::new(source.clone(), snapshot, threads);

    let is_excluded = |member: Position| {
        !excludes.is_empty() && excludes.matches(&name::plain(&snapshot.name(member)))
    };
    let times: Vec<_> = history.versions.iter().map(|version| version.time).collect();
    let is_kept = retention.choose(&times, &TimeZone::system());
    let mut versions = kept_versions(&history, &is_kept);
    leave_out(&mut versions, is_excluded);
    if salvage {
        source.report_gaps(true, Severity::Skipped, name::bytes(path), reporter);
        stored.check_all()?;
        let is_lost =
            |member: Position| stored.is_hurt(member) || snapshot.standalone(member).is_none();
        for (name, versions) in history.lifetimes_by_name(is_lost) {
            reporter.notice(
                Severity::Skipped,
                &name,
                format_args!("lost, and left out of {versions}"),
            );
        }
        leave_out(&mut versions, is_lost);
    }
    let old_len = locked.file.metadata()?.len();

    if !is_dry_run {
        let has_hashes = catalog.records.iter().any(|record| record.head.kind == FrameKind::HASHES);
        let has_copies = snapshot
            .all()
            .any(|at| matches!(snapshot.body(at), Body::Copy(_)) || snapshot.has_references(at));
        let dedup = options.dedup || has_hashes || has_copies;
        let mut config =
            WriteConfig::continuing(catalog, &CreateOptions { dedup, ..options.clone() })?;
        config.segment.holds_root = archive.source.properties()?.holds_root;
        config.segment.is_deduplicated |= snapshot.has_hard_links();
        let mut rewriter = Rewriter::new(&archive, &history, reporter);
        // After damage, notes may be taken for those of other members.
        if !salvage {
            rewriter.reuse((catalog, file), &mut stored, !options.dedup)?;
        }
        let has_output = output.is_some();
        let out = locked.open_successor(output, options.force, reporter)?;
        out.refuse_own_input(has_output.then_some(&locked.file))?;
        let (out, members) = rewriter.write(&versions, config, out)?;
        out.commit_if(|new| {
            recheck(
                (&archive, snapshot),
                &open_unmended(new, path, threads)?,
                &versions,
                &members,
            )?;
            locked.check_in_place()
        })?;
    }
    let excluded = history.lifetimes_by_name(is_excluded).into_keys().collect();
    Ok(Compacted {
        versions: times.into_iter().zip(is_kept).collect(),
        excluded,
        old_len,
        summary: reporter.summary(),
    })
}

/// Each version that is kept, as its difference from the one that is kept before it.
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
