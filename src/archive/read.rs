//! `extract`, `test`, `list` and `cat`, for an archive in any format.

use std::io::{BufWriter, Write};
use std::path::Path;

use super::damage::{Damage, Policy, SALVAGE_HINT};
use super::foreign::{Rereadable, Sequential, Zip};
use super::input::{Bytes, Opened};
use super::members::{Members, Position, find_contents};
use super::native::{Catalog, Frames, Listing, Pipe, unpack};
use super::receivers::Print;
use super::{Input, Output, ReadOptions, detect};
use crate::error::{Error, ErrorKind, Result};
use crate::format::stook::table::Table;
use crate::format::{ArchiveFormat, CHUNK};
use crate::member::Member;
use crate::name;
use crate::report::{Reporter, Summary};
use crate::tree::patterns::Selection;
use crate::tree::restore::Restorer;

/// Restores members into `destination`, which is created if need be. Nothing outside it changes.
///
/// A file gets its name only when it is whole and verified. One that exists, or has an unsafe
/// name, is counted in [`Summary::skipped`]. Damage is an error, even with
/// [`ReadOptions::salvage`], which first restores all that it can.
pub fn extract(
    archive: impl Into<Input>,
    destination: impl AsRef<Path>,
    options: &ReadOptions,
) -> Result<Summary> {
    let policy = if options.salvage { Policy::Survey } else { Policy::Stop };
    Job::run(archive.into(), options, |job, bytes| {
        job.unpack(bytes, Some(destination.as_ref()), policy)
    })
}

/// Decodes and verifies members, and writes nothing. Any damage is an error.
pub fn test(archive: impl Into<Input>, options: &ReadOptions) -> Result<Summary> {
    Job::run(archive.into(), options, |job, bytes| job.unpack(bytes, None, Policy::Survey))
}

/// Calls `visit` with each member, in order. An error from it ends the listing.
pub fn list(
    archive: impl Into<Input>,
    options: &ReadOptions,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Summary> {
    Job::run(archive.into(), options, |job, bytes| {
        let mut show = |member: Member| {
            if job.selection.contains(&member.name) {
                job.reporter.member(&member);
                job.reporter.original(member.size);
                visit(&member)?;
            }
            Ok(())
        };
        if let Some(sequential) = job.sequential() {
            return sequential
                .each(bytes.into_reader(), &job.reporter, &mut |_, member| show(member));
        }
        job.with_members(bytes, &|_| false, &mut |archive| {
            archive.each(&mut |at: Position, member| {
                if archive.is_replaced(at, &member.name) { Ok(()) } else { show(member) }
            })
        })
    })
}

/// Writes the contents of the selected files to `out`, in the order of [`ReadOptions::members`].
pub fn cat<'a>(
    archive: impl Into<Input>,
    out: impl Into<Output<'a>>,
    options: &ReadOptions,
) -> Result<Summary> {
    Job::run(archive.into(), options, |job, bytes| {
        let uncounted = Reporter::default();
        let mut sink = out.into().open(options.force, 0o666, &uncounted)?;
        let mut out = BufWriter::with_capacity(CHUNK, &mut sink);
        let may_be_needed = |table: &Table| {
            let mut entries = table.entries.iter();
            table.is_deduplicated
                || entries
                    .any(|entry| entry.is_linked || job.selection.contains(&entry.member.name))
        };
        job.with_members(bytes, &may_be_needed, &mut |archive| {
            let positions = find_contents(archive, &job.selection, &job.reporter)?;
            archive.send(&positions, &mut Print { out: &mut out, reporter: &job.reporter })
        })?;
        out.flush()?;
        drop(out);
        sink.commit()
    })
}

struct Job<'a> {
    options: &'a ReadOptions,
    format: ArchiveFormat,
    name: Vec<u8>,
    selection: Selection,
    reporter: Reporter,
}

impl<'a> Job<'a> {
    fn run(
        archive: Input,
        options: &'a ReadOptions,
        act: impl FnOnce(&Job<'a>, Bytes) -> Result<()>,
    ) -> Result<Summary> {
        let selection = Selection::new(&options.members, &options.exclude)?;
        let reporter = Reporter::new(&options.observer, options.max_output);
        archive.with(|mut opened: Opened| {
            let format = match options.format {
                Some(format) => format,
                None => detect::archive_format(
                    &mut opened,
                    options.fresh_dictionary,
                    options.salvage,
                    &reporter,
                )?,
            };
            let job = Job {
                options,
                format,
                name: name::bytes(&opened.name).into(),
                selection,
                reporter,
            };
            act(&job, opened.bytes)?;
            job.selection.check_all_matched().map(|()| job.reporter.summary())
        })
    }

    fn sequential(&self) -> Option<Sequential<'_>> {
        let (format, fresh_dictionary) = (self.format, self.options.fresh_dictionary);
        let is_sequential = !matches!(format, ArchiveFormat::Stook | ArchiveFormat::Zip);
        is_sequential.then_some(Sequential { format, fresh_dictionary, name: &self.name })
    }

    fn zip(&self, bytes: Bytes) -> Result<Zip> {
        let file = bytes.into_file()?;
        self.reporter.compressed(file.len);
        Zip::open(file, self.options.name_encoding.as_deref())
    }

    /// Gives `act` random access. Of a stook archive on a pipe, the bundles to `keep` are spooled.
    fn with_members(
        &self,
        bytes: Bytes,
        keep: &dyn Fn(&Table) -> bool,
        act: &mut dyn FnMut(&dyn Members) -> Result<()>,
    ) -> Result<()> {
        if let Some(how) = self.sequential() {
            return act(&Rereadable { how, file: bytes.into_file()?, reporter: &self.reporter });
        }
        if self.format == ArchiveFormat::Zip {
            return act(&self.zip(bytes)?);
        }
        let catalog = match bytes {
            Bytes::File(file) => Catalog::open(&file),
            Bytes::Stream(stream) => Pipe::open(stream).and_then(|pipe| pipe.into_catalog(keep)),
        };
        let catalog = catalog.map_err(suggest_salvage)?;
        self.reporter.compressed(catalog.len);
        act(&Listing::new(&catalog, self.options.threads)?)?;
        catalog.ending.report(&self.name, &self.reporter)
    }

    /// Extracts into `destination`, or with none tests.
    fn unpack(&self, bytes: Bytes, destination: Option<&Path>, policy: Policy) -> Result<()> {
        let (ReadOptions { force, strip_components, threads, .. }, reporter) =
            (self.options, &self.reporter);
        let restorer =
            destination.map(|path| Restorer::new(path, *force, *strip_components, reporter));
        let restorer = restorer.transpose()?;
        let (restorer, selection) = (restorer.as_ref(), &self.selection);
        let mut damage = Damage::new(policy, reporter);
        let ending = match (self.sequential(), restorer) {
            (Some(sequential), Some(restorer)) => sequential.extract(bytes, selection, restorer),
            (Some(sequential), None) => sequential.test(bytes, selection, reporter),
            _ if self.format == ArchiveFormat::Zip => self.zip(bytes).and_then(|zip| {
                self.announce_total(&zip)?;
                zip.unpack(restorer, selection, *threads, reporter, &mut damage)
            }),
            _ => self.unpack_native(bytes, restorer, &mut damage),
        };
        let finished = restorer.map_or(Ok(()), Restorer::finish);
        damage.verdict(ending.and(finished)).map_err(|error| match (restorer, policy) {
            _ if !error.is_damage() => error,
            (Some(_), Policy::Survey) => {
                error.with_hint(format_args!("files restored: {}", reporter.summary().files))
            }
            _ if self.sequential().is_some() => error,
            // A zip that is cut has lost its directory, and with it everything.
            _ if self.format == ArchiveFormat::Zip && error.kind() == ErrorKind::Truncated => error,
            _ => suggest_salvage(error),
        })
    }

    fn unpack_native<'r>(
        &'r self,
        bytes: Bytes,
        restorer: Option<&'r Restorer<'r>>,
        damage: &mut Damage<'_>,
    ) -> Result<()> {
        let (ReadOptions { threads, salvage, .. }, reporter) = (self.options, &self.reporter);
        let catalog = match bytes {
            Bytes::Stream(stream) if !salvage => {
                let mut pipe = Pipe::open(stream)?;
                unpack(
                    Frames::Piped(&mut pipe),
                    restorer,
                    &self.selection,
                    *threads,
                    reporter,
                    damage,
                )?;
                pipe.catalog
            }
            bytes => {
                let file = bytes.into_file()?;
                let is_plain = restorer.is_some() && !salvage;
                let (catalog, fault) = if is_plain {
                    (Catalog::open(&file)?, None)
                } else {
                    Catalog::recover(&file, *salvage)?
                };
                damage.fault(fault);
                // A test checks replaced versions too, since every byte must be covered.
                let listing = match restorer {
                    Some(_) => Listing::new(&catalog, *threads)?,
                    None => Listing::of_all_versions(&catalog, *threads),
                };
                self.announce_total(&listing)?;
                unpack(
                    Frames::listed(&catalog, listing),
                    restorer,
                    &self.selection,
                    *threads,
                    reporter,
                    damage,
                )?;
                catalog
            }
        };
        reporter.compressed(catalog.len);
        if restorer.is_some() {
            catalog.ending.report(&self.name, reporter)
        } else {
            catalog.ending.check()
        }
    }

    fn announce_total(&self, archive: &dyn Members) -> Result<()> {
        if self.reporter.wants_total() {
            let mut total = 0u64;
            archive.each(&mut |position, member| {
                let counts = !archive.is_replaced(position, &member.name)
                    && self.selection.contains(&member.name);
                total = total.saturating_add(if counts { member.size } else { 0 });
                Ok(())
            })?;
            self.reporter.total(total);
        }
        Ok(())
    }
}

fn suggest_salvage(error: Error) -> Error {
    if error.is_damage() { error.with_hint(SALVAGE_HINT) } else { error }
}
