//! `stook extract` and `stook test`.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use clap::Args;

use super::ReportArgs;
use crate::cli::args::{is_dash, parse_whole_number, typed_files};
use crate::cli::each;
use crate::cli::exclude_args::ExcludeGlobs;
use crate::cli::member_args::MemberArgs;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::format::encryption;
use crate::model::name;
use crate::{ArchiveFormat, Error, ErrorKind, ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Restore members of an archive

Examples:
  stook extract site.stook -C /srv
  stook extract site.stook www/index.html 'www/*.css'
  stook extract release.tar.gz --strip-components 1
  stook extract --each *.zip -C unpacked
  stook extract --salvage damaged.stook -C rescued";

#[derive(Args)]
pub struct ExtractArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    #[command(flatten)]
    members: MemberArgs,
    /// Extract into DIR, which is created if need be
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
    /// Keep files that exist, with no message
    #[arg(long, conflicts_with = "force")]
    skip_existing: bool,
    /// Every argument is an archive. One with several names at its top, or the same as another, gets a directory named after it
    #[arg(long, conflicts_with = "files_from")]
    each: bool,
    #[command(flatten)]
    exclude: ExcludeGlobs,
    /// Drop the first N parts of each name
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse_whole_number::<usize>)]
    strip_components: usize,
    /// Restore modes exactly [default: for root, and for a stook archive]
    #[arg(short = 'p', long, overrides_with = "no_same_permissions")]
    same_permissions: bool,
    /// Apply the umask to modes
    #[arg(long)]
    no_same_permissions: bool,
    /// Restore no owners, even for root
    #[arg(long)]
    no_same_owner: bool,
    /// Go by owners' numbers, and not their names
    #[arg(long)]
    numeric_owner: bool,
    /// Restore no extended attributes or ACLs
    #[arg(long)]
    no_xattrs: bool,
    /// Go on past damage, and restore every member that verifies
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    report: ReportArgs,
}

#[derive(Args)]
pub struct TestArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// More archives, for --each
    #[arg(value_name = "ARCHIVE")]
    others: Vec<PathBuf>,
    /// Test every argument, and go on past those that fail
    #[arg(long)]
    each: bool,
    #[command(flatten)]
    report: ReportArgs,
}

/// The archives to process with `--each`, where every positional argument is an archive.
fn archives(source: &ArchiveArgs, others: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    let archives = typed_files([vec![source.archive.clone()], others].concat());
    if archives.iter().any(|archive| is_dash(archive)) {
        Err(Error::usage("--each takes files, and not standard input"))
    } else {
        Ok(archives)
    }
}

fn for_one(archive: &Path, count: usize, options: &ReadOptions, ui: &Ui) -> ReadOptions {
    let threads = each::threads_for(archive, count, ui.threads());
    ReadOptions {
        threads,
        observer: ui.one_of_many(archive),
        members: Vec::new(),
        ..options.clone()
    }
}

impl ExtractArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let input = self.source.input()?;
        let members = self.members.read()?;
        let all = self.each.then(|| archives(&self.source, members.clone())).transpose()?;
        let is_part = self.skip_existing || !self.exclude.is_empty() || self.strip_components > 0;
        let scope = if is_part || (!self.each && !members.is_empty()) {
            Scope::Part
        } else {
            Scope::Extraction
        };
        let options = self.source.options(members, ui)?;
        let is_chosen = self.same_permissions || self.no_same_permissions;
        let options = ReadOptions {
            force: self.force,
            skip_existing: self.skip_existing,
            exclude: self.exclude.checked(None, ui),
            strip_components: self.strip_components,
            salvage: self.salvage,
            same_permissions: is_chosen.then_some(self.same_permissions),
            no_same_owner: self.no_same_owner,
            numeric_owner: self.numeric_owner,
            no_xattrs: self.no_xattrs,
            ..options
        };
        self.report.track(ui, scope, || match all {
            Some(archives) => extract_each(archives, &self.directory, &options, ui),
            None => crate::extract(input, &self.directory, &options),
        })
    }
}

fn extract_each(
    archives: Vec<PathBuf>,
    directory: &Path,
    options: &ReadOptions,
    ui: &Ui,
) -> Result<Summary> {
    let count = archives.len();
    let tops = each::map(archives.iter().collect(), ui.threads(), |archive| {
        only_top(archive, &ReadOptions { observer: None, ..for_one(archive, count, options, ui) })
    });
    let jobs = archives.iter().zip(own_directories(&archives, &tops)).collect();
    each::total(
        "archives",
        each::map(jobs, ui.threads(), |(archive, own): (&PathBuf, Option<PathBuf>)| {
            let destination = own.as_ref().map_or(directory.into(), |own| directory.join(own));
            // stook chose this directory's name, not the user, so a link there is not followed.
            if own.is_some() && destination.is_symlink() {
                let why = format_args!(
                    "its directory, {}, is a symbolic link",
                    Escaped::path(&destination)
                );
                return each::report(Err(Error::new(ErrorKind::Exists, why).in_file(archive)), ui);
            }
            each::report(
                crate::extract(archive, destination, &for_one(archive, count, options, ui)),
                ui,
            )
        }),
    )
}

/// Chooses a subdirectory to extract each archive into. An archive needs none, and gets `None`, if
/// it has a single top-level name (given in `tops`) that no other archive has.
///
/// No two archives then share a top-level name, so none can reach another's files or links.
fn own_directories(archives: &[PathBuf], tops: &[Option<PathBuf>]) -> Vec<Option<PathBuf>> {
    let key = |top: &Path| name::folded(name::bytes(top));
    let mut counts = HashMap::<_, usize>::new();
    tops.iter().flatten().for_each(|top| *counts.entry(key(top)).or_default() += 1);
    let is_alone = |top: &&PathBuf| top.as_os_str().is_empty() || counts[&key(top)] == 1;
    let mut taken: HashSet<_> =
        tops.iter().flatten().filter(is_alone).map(|top| key(top)).collect();
    let own_directory = |(archive, top): (&PathBuf, &Option<PathBuf>)| {
        let stem = top.as_ref().filter(is_alone).is_none().then(|| stem(archive))?;
        let numbered = (2..).map(|number| stem.with_added_extension(number.to_string()));
        [stem.clone()].into_iter().chain(numbered).find(|name| taken.insert(key(name)))
    };
    archives.iter().zip(tops).map(own_directory).collect()
}

/// The top-level name that all of an archive's members share, or `None` if there may be several.
/// The name is empty if the archive cannot be read at all; the extraction will then report why.
fn only_top(archive: &Path, options: &ReadOptions) -> Option<PathBuf> {
    let mut top = PathBuf::new();
    let mut has_several = false;
    let listed = crate::list(archive, options, |member| {
        let stripped = name::strip(name::bytes(member.path()), options.strip_components);
        let first = name::path(name::parts(&stripped).next().unwrap_or_default());
        if top.as_os_str().is_empty() {
            top = first.into();
        }
        has_several = !first.as_os_str().is_empty() && first != top;
        if has_several { Err(crate::run::stopped()) } else { Ok(()) }
    });
    // An extraction may get further than a listing that has failed.
    let is_unknown = listed.is_err() && (options.salvage || !top.as_os_str().is_empty());
    (!has_several && !is_unknown).then_some(top)
}

/// An archive's name without its extensions.
fn stem(archive: &Path) -> PathBuf {
    let inner = encryption::inner_path(archive);
    let stem = Path::new(inner.file_stem().unwrap_or_default());
    let is_tar = ArchiveFormat::from_path(stem) == Some(ArchiveFormat::Tar);
    match Path::new(if is_tar { stem.file_stem().unwrap_or_default() } else { stem.as_os_str() }) {
        // Without an extension to remove, the directory would have the archive's own name.
        stem if archive.extension().is_none() || stem.file_name().is_none() => {
            Path::new(archive.file_name().unwrap_or_default()).with_added_extension("d")
        }
        stem => stem.into(),
    }
}

impl TestArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        if !self.each && !self.others.is_empty() {
            return Err(Error::usage("to test several archives, use 'stook test --each'"));
        }
        let all = self.each.then(|| archives(&self.source, self.others)).transpose()?;
        let input = self.source.input()?;
        let options = self.source.options(Vec::new(), ui)?;
        let Some(archives) = all else {
            return self.report.track(ui, Scope::Test, || crate::test(input, &options));
        };
        let count = archives.len();
        let test = |archive: PathBuf| {
            let result =
                each::report(crate::test(&archive, &for_one(&archive, count, &options, ui)), ui);
            if result.is_some_and(|summary| summary.skipped == 0) && !ui.global.quiet {
                ui.line(format_args!("{}: OK", Escaped::path(&archive)));
            }
            result
        };
        self.report.track(ui, Scope::Test, || {
            each::total("archives", each::map(archives, ui.threads(), test))
        })
    }
}
