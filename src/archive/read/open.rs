//! Opens an archive in any format: joins its volumes, decrypts it, and detects its format.

use std::fs::File;
use std::sync::Arc;

use super::input::{Input, Intent, OpenInput};
use crate::archive::ReadOptions;
use crate::error::{Cause, Error, Remedy, Result};
use crate::format::bytes::{Bytes, SharedFile};
use crate::format::encryption::Decryption;
use crate::format::{self, ArchiveFormat, ReadConfig, Recovery, detect};
use crate::model::StoredSizes;
use crate::model::{Access, Body, Ending, History, Position, ScanEvent, Snapshot, Source};
use crate::run::{Background, Next, Pool, Reporter, Severity, Summary, thread_count};
use crate::tree::Selection;

/// The order in which a job reads its archive, which decides whether a pipe must be spooled.
#[derive(Clone, Copy)]
pub enum ReadOrder {
    /// One pass will do, so a pipe is read as it arrives.
    OnePass,
    /// Members are read in any order, so a pipe is first spooled to a temporary file.
    AnyOrder,
    /// `OnePass` for the formats for which the function returns true, and `AnyOrder` for others.
    OnePassIf(fn(ArchiveFormat) -> bool),
}

pub struct OpenArchive {
    pub source: Arc<dyn Source>,
    pub format: ArchiveFormat,
    pub name: Vec<u8>,
    /// The underlying file, if the archive was opened from a path to one.
    pub file: Option<Arc<File>>,
    /// The archive's bytes after decryption, or `None` for a stream that can be read only once.
    pub bytes: Option<SharedFile>,
    pub decryption: Option<Decryption>,
    pub selection: Selection,
    pub threads: usize,
    pub reporter: Reporter,
}

/// Opens an archive, and runs `job` on it. Fails afterwards if a name or a glob in the options has
/// matched no member.
pub fn read_archive(
    input: Input,
    options: &ReadOptions,
    order: ReadOrder,
    recovery: Recovery,
    job: impl FnOnce(&OpenArchive) -> Result<()>,
) -> Result<Summary> {
    OpenArchive::with(input, options, order, recovery, |archive| {
        let done = job(&archive).and_then(|()| archive.selection.check_all_matched());
        done.map_err(|error| archive.point_to_earlier_version(error))?;
        Ok(archive.reporter.summary())
    })
}

/// Gets an input ready for its format's reader: joins its volumes, decrypts it, finds its format, and
/// spools a pipe if the job cannot read it in one pass.
fn identify(
    input: OpenInput,
    options: &ReadOptions,
    order: ReadOrder,
    recovery: Recovery,
) -> Result<(OpenInput, ArchiveFormat, ReadConfig)> {
    let reporter = Reporter::new(&options.observer, options.max_output);
    let mut input = input.join_volumes(Intent::Read, &reporter)?.decrypt(&options.keys)?;
    let config = ReadConfig {
        recovery,
        fresh_dictionary: options.fresh_dictionary,
        name_encoding: options.name_encoding.clone(),
        keys: options.keys.clone(),
        wants_only_some: !options.members.is_empty() || options.salvage,
        version: options.version,
        as_of: options.as_of.map(Into::into),
        ..input.config(reporter, options.threads)
    };
    let bytes = &mut input.bytes;
    let format = match options.format {
        Some(format) => format,
        None => detect::archive_format(bytes, &config)?,
    };
    if let Some(version @ (0 | 2..)) = options.version.filter(|_| format != ArchiveFormat::Stook) {
        return Err(Cause::NoVersion { version, count: 1 }.into());
    }
    if options.as_of.is_some() && format != ArchiveFormat::Stook {
        return Err(Cause::NoVersionAsOf { untimed: 1 }.into());
    }
    match order {
        _ if options.chooses_version() && format == ArchiveFormat::Stook => {
            _ = bytes.make_file()?
        }
        ReadOrder::OnePass => {}
        ReadOrder::OnePassIf(is_enough) if is_enough(format) => {}
        _ => _ = bytes.make_file()?,
    }
    Ok((input, format, config))
}

impl OpenArchive {
    /// Opens an archive, and passes it to `job`. An error that names no file gets the archive's
    /// name.
    pub fn with<T>(
        input: Input,
        options: &ReadOptions,
        order: ReadOrder,
        recovery: Recovery,
        job: impl FnOnce(OpenArchive) -> Result<T>,
    ) -> Result<T> {
        let selection = Selection::new(&options.members, &options.exclude)?;
        if options.version.is_some() && options.as_of.is_some() {
            return Err(Error::usage(
                "choose a version by its number or by a time, and not by both",
            ));
        }
        input.with(|input| {
            let (input, format, config) = identify(input, options, order, recovery)?;
            let OpenInput { bytes, file, decryption, .. } = input;
            let shared = if let Bytes::File(file) = &bytes { Some(file.clone()) } else { None };
            let done = format::open(format, bytes, &config).and_then(|source| {
                let ReadConfig { name, reporter, .. } = config;
                job(OpenArchive {
                    source,
                    format,
                    name,
                    file,
                    bytes: shared,
                    decryption: decryption.clone(),
                    selection,
                    threads: options.threads,
                    reporter,
                })
            });
            let has_failed =
                format == ArchiveFormat::Stook && decryption.is_some_and(|it| it.has_failed());
            done.map_err(|error| {
                if has_failed && error.is_damage() {
                    error.with_remark("some of its encryption fails authentication")
                } else {
                    error
                }
            })
        })
    }

    /// Scans the archive, on another thread if several are allowed, and calls `each` with every
    /// event. While no event arrives, as on an idle pipe, `each` is called with `None` now and
    /// then.
    pub fn scan(&self, each: &mut dyn FnMut(Option<ScanEvent>) -> Result<()>) -> Result<Ending> {
        let Some(pool) = Pool::of_helpers(thread_count(self.threads).min(2)) else {
            return self.source.scan(&mut |step| each(Some(step)));
        };
        let source = self.source.clone();
        let scanning = Background::spawn(pool, move |send| source.scan(send));
        loop {
            match scanning.next()? {
                Next::Item(step) => each(Some(step))?,
                Next::Waiting => each(None)?,
                Next::End(ending) => return Ok(ending),
            }
        }
    }

    /// Replays all the entries into a new snapshot.
    pub fn snapshot(&self) -> Result<(Snapshot, Ending)> {
        let mut snapshot = Snapshot::default();
        let ending = self.source.replay(&mut snapshot)?;
        Ok((snapshot, ending))
    }

    /// How many of the archive's bytes each member accounts for. `snapshot` must have all the
    /// entries.
    pub fn stored_sizes(&self, snapshot: &Snapshot) -> Result<StoredSizes> {
        StoredSizes::of(&*self.source, snapshot, self.reporter.summary().compressed_bytes)
    }

    /// A snapshot that lacks the targets of symbolic links, for a format in which reading them is
    /// slow (7z). Returns `None` for other formats.
    pub fn outline(&self) -> Result<Option<(Snapshot, Ending)>> {
        let mut snapshot = Snapshot::default();
        Ok(self.source.outline(&mut snapshot).transpose()?.map(|ending| (snapshot, ending)))
    }

    pub fn selects_symlinks(&self, snapshot: &Snapshot) -> bool {
        self.selected(snapshot).any(|position| matches!(snapshot.body(position), Body::Symlink(_)))
    }

    /// The current members that were asked for.
    pub fn selected<'a>(&'a self, snapshot: &'a Snapshot) -> impl Iterator<Item = Position> {
        let is_everything = self.selection.is_everything();
        snapshot.current().filter(move |&position| {
            is_everything || self.selection.contains(&snapshot.name(position))
        })
    }

    /// Tells the observer the total size of the members at `positions`, if it wants a total.
    pub fn announce_total(&self, snapshot: &Snapshot, positions: impl Iterator<Item = Position>) {
        if self.reporter.wants_total() {
            let sizes = positions.map(|position| snapshot.size(position));
            self.reporter.total(sizes.fold(0, u64::saturating_add));
        }
    }

    /// How many threads to use when members are loaded in any order. A compressed tar gets only
    /// one, since each worker would have to decode it from its start.
    pub fn threads_for_any_order(&self) -> usize {
        if self.source.access() == Access::Sequential { 1 } else { self.threads }
    }

    /// If `error` says that a pattern matched nothing, but an earlier version has a match, adds the
    /// number of the last such version to the error.
    fn point_to_earlier_version(&self, error: Error) -> Error {
        let Cause::NoMatch { patterns } = error.cause() else { return error };
        let find = || {
            let selection = Selection::new(patterns, &[]).ok()?;
            let (history, _) = History::read(&*self.source).ok()?;
            let matches = history
                .lifetimes()
                .filter(|&(member, _)| selection.covers(&history.snapshot.name(member)));
            matches.map(|(_, versions)| *versions.end()).max()
        };
        match (self.source.versions() > 1).then(find).flatten() {
            Some(number) => error
                .with_remark(format_args!("version {number} is the last that has a match"))
                .with_remedy(Remedy::EarlierVersion(number)),
            None => error,
        }
    }

    /// Marks `error` as one that salvaging could get past, if the format allows that. In a foreign
    /// format with no index, everything before the damage has been read already, so salvaging would
    /// find no more.
    pub fn mark_salvageable(&self, error: Error) -> Error {
        let can_go_on = self.source.access().has_index() || self.format == ArchiveFormat::Stook;
        if can_go_on { error.salvageable() } else { error }
    }

    /// Fails if the archive ends in damage. An unfinished addition gets a notice, and is no error.
    pub fn report_ending(&self, ending: Ending) -> Result<()> {
        if let Ending::Unfinished = ending {
            let message =
                "ends with an unfinished addition, or is cut short; all before that is whole";
            self.reporter.notice(Severity::Skipped, &self.name, message);
            return Ok(());
        }
        ending.check()
    }
}
