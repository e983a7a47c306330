//! `stook create` and `stook add`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use clap::Args;
use indicatif::DecimalBytes;

use super::{ReportArgs, print_change};
use crate::archive::write::Plan;
use crate::cli::args::{
    claim_stdin, compressed_output, in_a_file, is_dash, name_of_list, names_stdin, read_list,
    refuse_replacing_input,
};
use crate::cli::exclude_args::ExcludeArgs;
use crate::cli::summary::{Scope, counted};
use crate::cli::ui::Ui;
use crate::cli::write_args::WriteArgs;
use crate::cli::{each, hints};
use crate::escape::Escaped;
use crate::jobs::add::add_or_preview;
use crate::run::threads_within_memory;
use crate::sys::{self, FileKind, expand_wildcards};
use crate::{ArchiveFormat, CreateOptions, Error, Keys, Result, Shard, Summary};

pub const CREATE_EXAMPLES: &str = "\
Archive files and directories

Examples:
  stook create www                       write www.stook
  stook create logs -7                   about as small as xz, and much faster
  stook create site.stook www/ --exclude '*.log'
  stook create src.stook -C ~/code . --gitignore --solid
  stook create docs.zip docs/            or .tar.gz, .tar.zst, .tar.xz and more
  stook create www.stook.age www --passphrase --parity 5
  stook create --each -F zip 2024 2025   write 2024.zip and 2025.zip
  pg_dump shop | stook create shop.stook --stdin shop.sql
  find . -name '*.txt' -print0 | stook create - -0 -T - > texts.stook";

pub const ADD_EXAMPLES: &str = "\
Append a version to an archive, without recompressing it. The latest version of a name wins

Examples:
  stook add notes.stook today.txt
  stook add --update site.stook www/
  stook add --sync home.stook home/      a backup; see 'stook history'";

#[derive(Args)]
pub struct CreateArgs {
    /// The archive, or - for standard output. A directory alone is archived as DIR.stook
    archive: PathBuf,
    #[command(flatten)]
    inputs: InputArgs,
    /// Make one archive of each argument, named after it
    #[arg(long, conflicts_with_all = ["shard", "stdin"])]
    each: bool,
    #[command(flatten)]
    report: ReportArgs,
}

#[derive(Args)]
pub struct AddArgs {
    /// The archive, which is created if need be
    archive: PathBuf,
    #[command(flatten)]
    inputs: InputArgs,
    /// Add only what is new or has changed
    #[arg(short, long)]
    update: bool,
    /// The same, but also record what has been deleted, and store nothing twice
    #[arg(long)]
    sync: bool,
    /// Read every file however unchanged it looks, check the archive, and store again what has rotted there
    #[arg(long)]
    reread: bool,
    /// Stop compressing small files together, if the archive does
    #[arg(long, conflicts_with = "solid")]
    no_solid: bool,
    /// Print what would be added, changed and deleted, and write nothing
    #[arg(long, conflicts_with = "json")]
    dry_run: bool,
    #[command(flatten)]
    report: ReportArgs,
}

#[derive(Args)]
struct InputArgs {
    /// Files and directories
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Find each PATH in DIR
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Also store standard input, as the member NAME
    #[arg(long, value_name = "NAME", conflicts_with = "shard")]
    stdin: Option<PathBuf>,
    #[command(flatten)]
    excludes: ExcludeArgs,
    /// Take more paths from FILE, one a line, or - for standard input
    #[arg(short = 'T', long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// The paths in that file end in zero bytes
    #[arg(short = '0', long, requires = "files_from")]
    null: bool,
    /// Store what symbolic links point to
    #[arg(short = 'L', long)]
    follow_links: bool,
    /// Do not go into directories on other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Do not go into directories at all
    #[arg(long)]
    no_recursion: bool,
    #[command(flatten)]
    write: WriteArgs,
    /// Archive only share K of N, for 'stook merge' to join
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// The archive that this shard will replace: leave it out, and let a failed read be an error
    #[arg(long, value_name = "ARCHIVE", requires = "shard")]
    part_of: Option<PathBuf>,
}

fn no_path() -> Error {
    Error::usage("name a PATH to archive, after the archive's own name")
}

impl InputArgs {
    fn is_empty(&self) -> bool {
        self.paths.is_empty() && self.files_from.is_none() && self.stdin.is_none()
    }

    fn prepare(mut self, keys: Keys, ui: &Ui) -> Result<(Vec<PathBuf>, CreateOptions)> {
        if self.stdin.is_some() {
            claim_stdin()?;
        }
        let base = self.directory.clone().unwrap_or_default();
        self.paths = expand_wildcards(self.paths, &base);
        self.paths.iter().for_each(|path| note_if_pipe(path, &base, ui));
        if let Some(list) = &self.files_from {
            self.paths.extend(read_list(list, self.null)?);
            ui.has_name_list.store(true, Relaxed);
            if self.paths.is_empty() && self.stdin.is_none() {
                return Err(Error::usage("the list names no file").in_file(name_of_list(list)));
            }
        }
        let exclude = self.excludes.globs(Some(&self.paths), ui)?;
        let options = CreateOptions {
            directory: self.directory,
            exclude,
            gitignore: self.excludes.gitignore,
            exclude_caches: self.excludes.exclude_caches,
            stdin_name: self.stdin,
            follow_links: self.follow_links,
            one_file_system: self.one_file_system,
            no_recursion: self.no_recursion,
            shard: self.shard,
            part_of: self.part_of,
            ..self.write.options(keys, ui)?
        };
        Ok((self.paths, options))
    }
}

/// Warns if an input path is a pipe. Someone who types `-`, `/dev/stdin` or `<(command)` expects
/// the bytes that come through the pipe to be archived, and they are not.
fn note_if_pipe(path: &Path, base: &Path, ui: &Ui) {
    let whole = base.join(path);
    let is_fifo = || sys::status(&whole).is_ok_and(|status| status.kind == FileKind::Fifo);
    let is_pipe = match whole.metadata() {
        Ok(found) if found.is_file() || found.is_dir() => names_stdin(path) && !is_dash(path),
        // A named FIFO outside `/dev` may well be meant as a member, so `-q` hides the warning.
        Ok(_) => is_fifo() && (!ui.global.quiet || path.starts_with("/dev")),
        Err(_) => is_dash(path),
    };
    if is_pipe {
        let path = Escaped::path(path);
        ui.message(format_args!(
            "{path}: nothing is read from a pipe; --stdin NAME stores standard input"
        ));
    }
}

/// The default archive path for one input, such as `www.stook` for `www`. The archive goes beside
/// the input, or in the current directory if `-C` was given or the input is a path such as `.`.
fn archive_of(input: &Path, options: &CreateOptions) -> Result<PathBuf> {
    let mut path = match (input.file_name(), &options.directory) {
        (Some(name), None) => input.with_file_name(name),
        (Some(name), Some(_)) => name.into(),
        (None, base) => {
            let whole = base.clone().unwrap_or_default().join(input).canonicalize();
            whole.ok().and_then(|whole| whole.file_name().map(PathBuf::from)).ok_or_else(no_path)?
        }
    };
    path.as_mut_os_string().push(options.format.unwrap_or(ArchiveFormat::Stook).extension());
    Ok(if options.keys.encrypts() { path.with_added_extension("age") } else { path })
}

impl CreateArgs {
    pub fn check_level(&self) -> Result<()> {
        self.inputs.write.check_level(&self.archive)
    }

    pub fn run(mut self, ui: &Ui) -> Result<Summary> {
        let mut archive = self.archive;
        // With `--each`, or with no other argument, the first one is an input too.
        let is_alone = !self.each && self.inputs.is_empty();
        let base = self.inputs.directory.clone().unwrap_or_default();
        if is_alone && !base.join(&archive).is_dir() {
            return Err(no_path());
        }
        if self.each || is_alone {
            self.inputs.paths.insert(0, archive.clone());
        }
        let keys = self.inputs.write.keys.keys_to_create(ui)?;
        let (paths, options) = self.inputs.prepare(keys, ui)?;
        if self.each {
            return self.report.track(ui, Scope::Whole, || create_each(paths, &options, ui));
        }
        if is_alone {
            archive = archive_of(&archive, &options)?;
        }
        if archive.is_dir() && !is_dash(&archive) {
            let error = Error::from(sys::errors::new(std::io::ErrorKind::IsADirectory));
            return Err(error.in_file(archive).with_remark(hints::FORGOTTEN_NAME));
        }
        if self.report.json && (is_dash(&archive) || archive.ends_with("/dev/stdout")) {
            return Err(Error::usage(
                "--json needs standard output, so the archive cannot go there",
            ));
        }
        if options.force {
            refuse_replacing_input(&archive, options.format)?;
        }
        let output = compressed_output(&archive)?;
        self.report.track(ui, Scope::Wrote(&archive), || crate::create(output, &paths, &options))
    }
}

fn create_each(inputs: Vec<PathBuf>, options: &CreateOptions, ui: &Ui) -> Result<Summary> {
    let archives =
        inputs.iter().map(|input| archive_of(input, options)).collect::<Result<Vec<_>>>()?;
    // One job must not replace what another reads or writes.
    let mut taken: std::collections::HashSet<_> = inputs.iter().collect();
    if let Some(archive) =
        archives.iter().find(|&archive| !taken.insert(archive)).filter(|_| options.force)
    {
        return Err(Error::usage("it would be the archive of two inputs, or is one itself")
            .in_file(archive));
    }
    let count = inputs.len();
    // Each of the jobs that run at once may have two workers.
    let plan = archives.first().and_then(|archive| Plan::for_new(archive, options).ok());
    let all_threads =
        threads_within_memory(ui.threads(), || plan.map_or(0, |plan| 2 * plan.memory_per_thread()));
    each::total(
        "archives",
        each::map(inputs.into_iter().zip(archives).collect(), all_threads, |(input, archive)| {
            let threads = each::threads_for(&input, count, all_threads);
            let options =
                CreateOptions { threads, observer: ui.one_of_many(&archive), ..options.clone() };
            each::report(crate::create(archive, &[input], &options), ui)
        }),
    )
}

impl AddArgs {
    pub fn check_level(&self) -> Result<()> {
        self.inputs.write.check_level(&self.archive)
    }

    pub fn run(self, ui: &Ui) -> Result<Summary> {
        in_a_file(&self.archive, "add")?;
        if self.inputs.is_empty() {
            return Err(no_path());
        }
        let keys = &self.inputs.write.keys;
        let keys = if self.archive.exists() { keys.keys(ui) } else { keys.keys_for_first_add(ui) }?;
        let (paths, options) = self.inputs.prepare(keys, ui)?;
        let options = CreateOptions {
            update: self.update,
            sync: self.sync,
            reread: self.reread,
            no_solid: self.no_solid,
            max_output: ui.global.max_output,
            ..options
        };
        if self.dry_run {
            let options = CreateOptions { observer: ui.notices_only(), ..options };
            let summary = add_or_preview(&self.archive, &paths, &options, Some(&mut print_change))?;
            let files = counted(summary.files, "file");
            let size = DecimalBytes(summary.original_bytes);
            ui.conclude(format_args!(
                "dry run: would add {files}, {size}, and delete {}",
                summary.deleted
            ));
            return Ok(summary);
        }
        self.report
            .track(ui, Scope::Update(&self.archive), || crate::add(&self.archive, &paths, &options))
    }
}
