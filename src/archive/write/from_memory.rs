//! A writer for members that do not come from a walk: those of a `Builder`, of another archive, or
//! of standard input.
//!
//! Such members can be read only once, so a codec that trains a dictionary can train only on the
//! first batch. The real writer is therefore not started until that batch arrives.

use std::io::Read;

use super::batches::BATCH_BYTES;
use super::output::OpenOutput;
use super::sizing::method_for;
use super::writer::{ArchiveWriter, Setup};
use crate::codec::{Codec, Method};
use crate::error::{Error, Result};
use crate::format::ArchiveFormat;
use crate::format::bytes::{CHUNK, MapErrors, Spool, pump};
use crate::model::{Batch, Body, Member, Recording, Time, name, with_contents};
use crate::run::{BatchSink, Batcher, Reporter, stopped};
use crate::sys;
use crate::tree::MemberSource;

/// An [`ArchiveWriter`] that is started on first use. It holds `setup` before that and `writer`
/// afterwards, or neither if the writer has failed to start.
pub struct MemoryWriter<'a> {
    setup: Option<Setup<'a>>,
    writer: Option<ArchiveWriter<'a>>,
}

impl<'a> MemoryWriter<'a> {
    pub fn batcher(setup: Setup<'a>) -> Batcher<MemoryWriter<'a>> {
        let limits = setup.plan.sizes().limits_in_memory();
        Batcher::new(MemoryWriter { setup: Some(setup), writer: None }, limits, Reporter::default())
    }

    /// See [`ArchiveWriter::append_members`].
    pub fn append_members(&mut self, source: &dyn MemberSource) -> Result<()> {
        self.started(|codec| method_for(codec, source))?.append_members(source)
    }

    /// See [`ArchiveWriter::finish`].
    pub fn finish(mut self) -> Result<OpenOutput<'a>> {
        self.started(|codec| Ok(Method::plain(codec.fallback())))?;
        self.writer.ok_or_else(stopped)?.finish()
    }

    /// Returns the writer. The first call starts it, with the method that `train` makes.
    fn started(
        &mut self,
        train: impl FnOnce(Codec) -> Result<Method>,
    ) -> Result<&mut ArchiveWriter<'a>> {
        if let Some(setup) = self.setup.take() {
            let method = train(setup.plan.settings.codec)?;
            self.writer = Some(setup.start(method)?);
        }
        self.writer.as_mut().ok_or_else(stopped)
    }
}

impl BatchSink for MemoryWriter<'_> {
    fn take_batch(&mut self, batch: Batch) -> Result<()> {
        let train = |codec| {
            let bytes = batch.bytes.as_deref().map_or(&[][..], |bytes| bytes);
            let files: Vec<&[u8]> =
                with_contents(&batch.entries, bytes).map(|(_, file)| file).collect();
            Ok(Method::for_files(codec, &files))
        };
        self.started(train)?.take_batch(batch)
    }
}

/// Does what [`Setup::write_all`] does, and then stores standard input as `member`.
pub fn write_with_stdin<'a>(
    setup: Setup<'a>,
    source: &dyn MemberSource,
    deleted: Vec<Vec<u8>>,
    member: Member,
) -> Result<OpenOutput<'a>> {
    let named = |error: std::io::Error| Error::from(error).in_file("standard input");
    let stdin = sys::stdin().map_err(named)?;
    if stdin.metadata().is_ok_and(|found| found.is_file()) {
        setup.out.refuse_own_input(Some(&stdin))?;
    }
    let format = setup.plan.format;
    let mut batcher = MemoryWriter::batcher(setup);
    if !source.tree().inputs.is_empty() {
        let writer = batcher.sink.started(|codec| method_for(codec, source))?;
        writer.append_members(source)?;
        writer.append_deletions(deleted.into_iter())?;
    }
    append_member(&mut batcher, format, member, &mut MapErrors(stdin, named))?;
    batcher.flush()?;
    batcher.sink.finish()
}

/// Checks and normalises a member's name, and fills in a default mode and time if it has none. A
/// hard link or a copy becomes a regular file.
pub fn complete(mut member: Member, recording: Recording) -> Result<Member> {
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
    recording.apply(&mut member.meta);
    Ok(Member { name: plain, size: 0, ..member })
}

/// Appends a member whose size is not known until all of `contents` has been read.
pub fn append_member(
    batcher: &mut Batcher<MemoryWriter<'_>>,
    format: ArchiveFormat,
    mut member: Member,
    contents: &mut dyn Read,
) -> Result<()> {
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
