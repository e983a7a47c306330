//! A codec together with the dictionary that it may need.

use std::sync::Arc;

use super::trained::{Dictionary, SAMPLE_BYTES, Trained, sample_ranges};
use super::{Buffer, Codec, Coder, SHARED_COPIES};

/// Everything needed to make a [`Coder`]: a codec, and its dictionary if it is a trained one.
#[derive(Clone)]
pub struct Method {
    pub codec: Codec,
    pub dictionary: Option<Arc<Dictionary>>,
}

impl Method {
    /// The method for a codec that needs no dictionary.
    pub fn plain(codec: Codec) -> Method {
        Method { codec, dictionary: None }
    }

    /// The method for compressing `files`, which are in memory. If `codec` needs a dictionary, one
    /// is trained on an evenly spaced sample of the files.
    pub fn for_files(codec: Codec, files: &[&[u8]]) -> Method {
        if !codec.is_trained() {
            return Method::plain(codec);
        }
        let total = files.iter().map(|file| file.len() as u64).sum();
        let mut start = 0;
        let mut sample = Vec::new();
        for file in files {
            let ranges = sample_ranges(total, start, file.len() as u64);
            sample.extend(ranges.map(|range| &file[range.start as usize..range.end as usize]));
            start += file.len() as u64;
        }
        Method::trained(codec, &sample, total)
    }

    /// Trains `codec` on a `sample` of an input of `total` bytes. Returns the codec's fallback
    /// instead if the dictionary would save less than its own size.
    pub fn trained(codec: Codec, sample: &[&[u8]], total: u64) -> Method {
        let joined = sample.concat();
        let trained = Method { codec, dictionary: Some(Arc::new(Dictionary::train(&joined))) };
        let plain = Method::plain(codec.fallback());

        // Estimate the saving by compressing with both methods: the whole sample if that is the
        // whole input, and otherwise a few short slices of it. Such slices overstate the
        // dictionary's gain, so the dictionary is dropped only where it is sure to lose.
        let stretches: Vec<&[u8]> = joined.chunks(4 << 10).step_by(16).collect();
        let trial = if total <= SAMPLE_BYTES { sample } else { &stretches };
        let saved = plain.size(trial).saturating_sub(trained.size(trial)) as u128;
        let tried = trial.iter().map(|input| input.len() as u128).sum::<u128>();
        let cost = (SHARED_COPIES * trained.stored_dictionary().len()) as u128;
        if saved * u128::from(total) > cost * tried { trained } else { plain }
    }

    pub fn coder(&self) -> Box<dyn Coder> {
        match &self.dictionary {
            Some(dictionary) => Box::new(Trained::new(dictionary.clone())),
            None => self.codec.coder(),
        }
    }

    /// The dictionary as it is stored, which is empty if there is none.
    pub fn stored_dictionary(&self) -> Buffer {
        let mut stored = Buffer::default();
        if let Some(dictionary) = &self.dictionary {
            dictionary.write(&mut stored);
        }
        stored
    }

    /// The total size of `inputs` once they are compressed with this method.
    fn size(&self, inputs: &[&[u8]]) -> usize {
        let mut size = 0;
        self.coder().pack_each(inputs, &mut Buffer::default(), &mut |_, out| {
            size += out.len();
            out.clear();
        });
        size
    }
}
