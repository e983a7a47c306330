//! Cuts a corpus into batches as an archive would, and takes one batch through a coder.

use super::Corpus;
use crate::archive::{BATCH_BYTES, BATCH_ENTRIES, Sizes};
use crate::codec::{Buffer, Coder, file_starts};

/// One thread's job: inputs that lie end to end in the corpus, and the index of the file that each
/// is from.
#[derive(Default)]
pub struct InputBatch<'a> {
    pub inputs: Vec<&'a [u8]>,
    pub files: Vec<usize>,
    pub len: usize,
    /// Whether an input that does not shrink is stored as it is.
    may_store: bool,
    /// In a solid batch, where each file starts in the one input.
    file_starts: Option<Vec<usize>>,
}

/// A batch's compressed streams, end to end, and what they share.
#[derive(Default)]
pub struct OutputBatch {
    pub streams: Buffer,
    /// A 0, and then where each stream ends.
    pub ends: Vec<usize>,
    pub shared_tables: Vec<u8>,
    pub primer: Vec<u8>,
}

/// Groups the files into batches. Given `sizes`, it cuts large files as an archive does.
pub fn batches(corpus: &Corpus, sizes: Option<Sizes>) -> Vec<InputBatch<'_>> {
    let mut batches = Vec::new();
    let empty = || InputBatch { may_store: sizes.is_some(), ..InputBatch::default() };
    let mut batch = empty();
    let max_len = sizes.map_or(BATCH_BYTES, |sizes| sizes.batch);
    for (file, (_, bytes)) in corpus.files().enumerate() {
        let cut = sizes.filter(|sizes| bytes.len() > sizes.batch);
        let piece_len = cut.map_or(usize::MAX, |sizes| sizes.piece);
        for piece in bytes.chunks(piece_len).chain(bytes.is_empty().then_some(bytes)) {
            if batch.len > 0
                && (batch.len + piece.len() > max_len || batch.inputs.len() == BATCH_ENTRIES)
            {
                batches.push(std::mem::replace(&mut batch, empty()));
            }
            batch.inputs.push(piece);
            batch.files.push(file);
            batch.len += piece.len();
        }
    }
    batches.push(batch);
    batches
}

impl<'a> InputBatch<'a> {
    /// All of `corpus` as one batch.
    pub fn whole(corpus: &'a Corpus, may_store: bool) -> InputBatch<'a> {
        let inputs = Vec::from_iter(corpus.files().map(|(_, bytes)| bytes));
        let files = (0..inputs.len()).collect();
        InputBatch { inputs, files, len: corpus.bytes().len(), may_store, file_starts: None }
    }

    /// Replaces the inputs with `joined`, which must be all of them end to end. The one stream's
    /// size is then attributed to the first file.
    pub fn make_solid(&mut self, joined: &'a [u8]) {
        self.file_starts = Some(file_starts(&self.inputs));
        self.inputs = vec![joined];
        self.files.truncate(1);
    }

    pub fn compress(&self, coder: &mut dyn Coder, packed: &mut OutputBatch) {
        let OutputBatch { streams, ends, shared_tables, primer } = packed;
        streams.clear();
        ends.clear();
        ends.push(0);
        let mut done = |_, streams: &mut Buffer| ends.push(streams.len());
        match &self.file_starts {
            Some(file_starts) => {
                coder.pack_solid(self.inputs[0], file_starts, streams);
                done(0, streams);
            }
            None if self.may_store => coder.pack_each(&self.inputs, streams, &mut done),
            None => coder.encode_each(&self.inputs, streams, &mut done),
        }
        coder.shared_tables().clone_into(shared_tables);
        coder.primer().clone_into(primer);
    }

    /// Decodes the streams into `out`. Returns the index of the first file that fails to decode, if
    /// any does.
    pub fn decompress(
        &self,
        coder: &mut dyn Coder,
        packed: &OutputBatch,
        mut out: &mut [u8],
    ) -> Option<usize> {
        let has_primer = !packed.primer.is_empty();
        if coder.set_shared_tables(&packed.shared_tables).is_err()
            || (has_primer && coder.set_primer(&packed.primer).is_err())
        {
            return self.files.first().copied();
        }
        let inputs = self.inputs.iter().zip(&self.files);
        for ((input, &file), ends) in inputs.zip(packed.ends.windows(2)) {
            let stream = &packed.streams[ends[0]..ends[1]];
            let out = out.split_off_mut(..input.len())?;
            if self.may_store && stream.len() == out.len() {
                out.copy_from_slice(stream);
            } else if coder.decode(stream, out).is_err() {
                return Some(file);
            }
        }
        None
    }
}
