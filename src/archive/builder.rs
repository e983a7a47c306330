//! [`Builder`]: an archive that a program writes a member at a time.

use std::io::Read;
use std::path::Path;

use super::options::CreateOptions;
use super::write::destination::open_new;
use super::write::{ArchiveWriter, BATCH_BYTES, Output, tree};
use crate::error::{Error, Result};
use crate::format::ArchiveFormat;
use crate::format::bytes::{CHUNK, Spool, pump};
use crate::model::{Body, Member, Time, name};
use crate::run::{Batcher, Reporter, Summary};
use crate::tree::FoundMember;

/// Writes an archive in any [`ArchiveFormat`], and compresses on all cores while it is given more.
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
/// A file gets its name only from [`Builder::finish`]. After an error, every later call fails too.
/// Of members with one name, the last wins.
pub struct Builder<'a> {
    /// `None` after an error.
    batcher: Option<Batcher<ArchiveWriter<'a>>>,
    options: CreateOptions,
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
        let (config, out) = open_new(archive.into(), options, &reporter)?;
        let batcher = Some(ArchiveWriter::new(config, out, &reporter).into_batcher());
        Ok(Builder { batcher, options: options.clone(), reporter })
    }

    /// Appends a regular file, with the usual mode and the present time.
    pub fn append_bytes(&mut self, path: impl AsRef<Path>, contents: &[u8]) -> Result<()> {
        self.append(&Member::file(path), contents)
    }

    /// Appends a member. A regular file holds all that `contents` gives, and so does a hard link from
    /// another archive, which becomes one. For other kinds, pass [`std::io::empty`].
    ///
    /// A tar or a zip needs a file's size first, so a large one waits in a temporary file.
    pub fn append(&mut self, member: &Member, mut contents: impl Read) -> Result<()> {
        let member = self.complete(member.clone());
        self.step(|batcher| append_member(batcher, member?, &mut contents))
    }

    /// Appends a file, or a directory and all beneath it, as [`create`](crate::create) would.
    pub fn append_path(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let tree = tree(&[path], &self.options);
        self.step(|batcher| {
            let mut tree = tree?;
            batcher.sink.adapt(&mut tree);
            batcher.flush()?;
            batcher.sink.append_tree(&tree, &|_: &mut FoundMember| true)
        })
    }

    /// Writes the end of the archive, and gives a file its name.
    pub fn finish(self) -> Result<Summary> {
        let mut batcher = self.batcher.ok_or_else(has_failed)?;
        batcher.flush()?;
        batcher.sink.finish()?.commit()?;
        Ok(self.reporter.summary())
    }

    fn step(
        &mut self,
        act: impl FnOnce(&mut Batcher<ArchiveWriter<'a>>) -> Result<()>,
    ) -> Result<()> {
        let mut batcher = self.batcher.take().ok_or_else(has_failed)?;
        act(&mut batcher).map_err(|error| error.in_file(batcher.sink.output_name()))?;
        self.batcher = Some(batcher);
        Ok(())
    }

    /// Checks a member's name, and gives it the metadata that it lacks.
    fn complete(&self, mut member: Member) -> Result<Member> {
        let plain = name::plain(&member.name);
        let refusal = name::check_safe(&member.name).err();
        if let Some(why) = refusal.or(plain.is_empty().then_some("its name is empty")) {
            return Err(Error::usage(why).in_member(&member.name));
        }
        if member.body.is_reference() {
            member.body = Body::File;
        }
        member.meta.mode = member.meta.mode.or(Some(member.usual_mode()));
        member.meta.modified.get_or_insert_with(Time::now);
        self.options.recording().apply(&mut member.meta);
        Ok(Member { name: plain, size: 0, ..member })
    }
}

fn append_member(
    batcher: &mut Batcher<ArchiveWriter<'_>>,
    mut member: Member,
    contents: &mut dyn Read,
) -> Result<()> {
    let format = batcher.sink.format();
    if let Some(why) = (format.container().capabilities().refusal)(&member) {
        return Err(Error::unreadable(why).in_member(&member.name));
    }
    let mut start = Vec::new();
    if member.body == Body::File {
        contents.take(BATCH_BYTES as u64).read_to_end(&mut start)?;
    }
    member.size = start.len() as u64;
    let mut rest: Option<Box<dyn Read + '_>> = None;
    if start.len() == BATCH_BYTES && format == ArchiveFormat::Stook {
        rest = Some(Box::new(contents));
    } else if start.len() == BATCH_BYTES {
        let mut spool = Spool::default();
        member.size += pump(contents, &mut vec![0; CHUNK], |bytes| spool.append(bytes).map(drop))?;
        rest = Some(Box::new(spool.contents()));
    }
    batcher.begin(member, false)?;
    batcher.data(&start)?;
    if let Some(mut rest) = rest {
        pump(&mut rest, &mut start, |bytes| batcher.data(bytes))?;
    }
    batcher.end()
}

impl std::fmt::Debug for Builder<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").field("options", &self.options).finish_non_exhaustive()
    }
}
