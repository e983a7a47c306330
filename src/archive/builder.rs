//! [`Builder`]: an archive that a program writes a member at a time.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::options::CreateOptions;
use super::write::{MemoryWriter, Output, Plan, Setup, WalkTarget};
use super::write::{append_member, complete, destination};
use crate::error::{Error, Result};
use crate::format::stook::SegmentConfig;
use crate::model::Member;
use crate::run::{Batcher, Reporter, Summary};
use crate::tree::OwnFile;

/// Writes an archive in any [`ArchiveFormat`](crate::ArchiveFormat), one member at a time. Members
/// are compressed on all cores while the caller appends more.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use stook::{Archive, Builder, CreateOptions, Member, Output};
///
/// let mut bytes = Vec::new();
/// let mut builder = Builder::new(Output::writer(&mut bytes), &CreateOptions::default())?;
/// builder.append_bytes("hello.txt", b"hello")?;
/// builder.append(&Member::file("run.sh").with_mode(0o755), &b"#!/bin/sh\n"[..])?;
/// builder.append_path("Cargo.toml")?;
/// assert_eq!(builder.finish()?.files, 3);
///
/// let archive = Archive::from_reader(std::io::Cursor::new(bytes))?;
/// assert_eq!(archive.find("run.sh").and_then(|member| member.mode()), Some(0o755));
/// # Ok(()) }
/// ```
///
/// If the output is a file, it appears under its name only when [`Builder::finish`] succeeds. After
/// an error, every later call fails too. If several members have the same name, the last one wins.
pub struct Builder<'a> {
    /// `None` after an error.
    batcher: Option<Batcher<MemoryWriter<'a>>>,
    plan: Plan,
    /// The name of the output. It is copied here, with the two fields below, before the writer
    /// takes the output over. See [`WalkTarget`] for those two fields.
    name: PathBuf,
    own_files: Vec<OwnFile>,
    replaces_archive: bool,
    reporter: Reporter,
}

fn has_failed() -> Error {
    Error::usage("the archive cannot be finished after an earlier error")
}

impl<'a> Builder<'a> {
    /// Starts an archive at a path, or on an [`Output`].
    pub fn new(archive: impl Into<Output<'a>>, options: &CreateOptions) -> Result<Builder<'a>> {
        if options.shard.is_some() {
            return Err(Error::usage("a builder writes a whole archive, and no shard"));
        }
        let reporter = Reporter::new(&options.observer, None);
        let archive = archive.into();
        let plan = Plan::for_new(archive.name(), options)?;
        let out = destination::open(archive, plan.force, &plan.keys, &reporter)?;
        let name = out.name().into();
        let own_files = out.files.clone();
        let replaces_archive = out.replaces;
        let setup = Setup::new(plan.clone(), SegmentConfig::default(), out, &reporter);
        let batcher = Some(MemoryWriter::batcher(setup));
        Ok(Builder { batcher, plan, name, own_files, replaces_archive, reporter })
    }

    /// Appends a regular file, with the default mode and the current time.
    pub fn append_bytes(&mut self, path: impl AsRef<Path>, contents: &[u8]) -> Result<()> {
        self.append(&Member::file(path), contents)
    }

    /// Appends a member. For a regular file, all of `contents` is stored. A member that was a hard
    /// link in another archive becomes a regular file, and so needs its contents too. For other
    /// kinds of member, pass [`std::io::empty`].
    ///
    /// A tar or a zip needs a file's size before its contents, so a large file is first copied to a
    /// temporary file.
    pub fn append(&mut self, member: &Member, mut contents: impl Read) -> Result<()> {
        let member = complete(member.clone(), self.plan.recording);
        let format = self.plan.format;
        self.step(|batcher| append_member(batcher, format, member?, &mut contents))
    }

    /// Appends a file, or a directory and all beneath it, as [`create`](crate::create) would.
    pub fn append_path(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let target = WalkTarget {
            own_files: self.own_files.clone(),
            replaces_archive: self.replaces_archive,
            ..WalkTarget::default()
        };
        let tree = self.plan.tree(&[path], target);
        self.step(|batcher| {
            let tree = tree?;
            batcher.flush()?;
            batcher.sink.append_members(&tree)
        })
    }

    /// Writes the end of the archive. If the output is a file, it then appears under its name.
    pub fn finish(self) -> Result<Summary> {
        let mut batcher = self.batcher.ok_or_else(has_failed)?;
        batcher.flush()?;
        batcher.sink.finish()?.commit()?;
        Ok(self.reporter.summary())
    }

    fn step(
        &mut self,
        act: impl FnOnce(&mut Batcher<MemoryWriter<'a>>) -> Result<()>,
    ) -> Result<()> {
        let mut batcher = self.batcher.take().ok_or_else(has_failed)?;
        act(&mut batcher).map_err(|error| error.in_file(&self.name))?;
        self.batcher = Some(batcher);
        Ok(())
    }
}

impl std::fmt::Debug for Builder<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").field("name", &self.name).finish_non_exhaustive()
    }
}
