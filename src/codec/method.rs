//! A codec together with the dictionary that it may need.

use std::sync::Arc;

use super::trained::{Dictionary, SAMPLE_BYTES, Trained, sample_ranges};
use super::{Buffer, Codec, Coder};

/// An archive holds its dictionary twice, so that damage to one copy costs nothing.
pub const DICTIONARY_COPIES: usize = 2;

/// All that it takes to make a [`Coder`].
#[derive(Clone)]
pub struct Method {
    pub codec: Codec,
    pub dictionary: Option<Arc<Dictionary>>,
}

impl Method {
    /// For a codec that needs no dictionary.
    pub fn plain(codec: Codec) -> Method {
        Method { codec, dictionary: None }
    }

    /// For files that are in memory. A codec that learns is trained on an even sample of them.
    pub fn for_files(codec: Codec, files: &[&[u8]]) -> Method {
        if !codec.is_trained() {
            return Method::plain(codec);
        }
        let total = files.iter().map(|file| file.len() as u64).sum();
        let (mut start, mut sample) = (0, Vec::new());
        for file in files {
            let ranges = sample_ranges(total, start, file.len() as u64);
            sample.extend(ranges.map(|range| &file[range.start as usize..range.end as usize]));
            start += file.len() as u64;
        }
        Method::trained(codec, &sample, total)
    }

    /// Trains `codec` on a `sample` of an input of `total` bytes. If the sample is all of the input,
    /// and plain LZW does better than a stored dictionary, that is the method.
    pub fn trained(codec: Codec, sample: &[&[u8]], total: u64) -> Method {
        let joined = sample.concat();
        let dictionary = Arc::new(Dictionary::train(&joined));
        let trained = Method { codec, dictionary: Some(dictionary) };
        let plain = Method::plain(Codec::default());
        let is_whole = total <= SAMPLE_BYTES;
        if is_whole && plain.size(sample) <= trained.size(sample) { plain } else { trained }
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
        self.dictionary.iter().for_each(|dictionary| dictionary.write(&mut stored));
        stored
    }

    fn size(&self, inputs: &[&[u8]]) -> usize {
        let mut size = DICTIONARY_COPIES * self.stored_dictionary().len();
        self.coder().encode_each(inputs, &mut Buffer::default(), &mut |index, out| {
            super::store::if_no_smaller(inputs[index], out, 0);
            size += out.len();
            out.clear();
        });
        size
    }
}
