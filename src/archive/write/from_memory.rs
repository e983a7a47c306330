//! A writer for members that come from no walk, as those of a `Builder` or of another archive do.
//!
//! A codec that learns a dictionary can then learn only from the first members, so the writer is not
//! made until those have come.

use super::output::OpenOutput;
use super::sizing::method_for;
use super::writer::{ArchiveWriter, Setup};
use crate::codec::{Codec, Method};
use crate::error::Result;
use crate::model::{Batch, with_contents};
use crate::run::{BatchSink, Batcher, Reporter, stopped};
use crate::tree::MemberSource;

/// One of the two is there, unless the writer has failed to start.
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

    /// The writer. The first time, it is started with the method that `train` makes.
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
