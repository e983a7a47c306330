//! `lzw-trained`: LZW with one dictionary, learnt in advance and never changed.
//!
//! A stream is 16-bit codes, low byte first. Codes number the phrases in the preorder of their
//! trie. If `a` and `b` were the only bytes, and `ab` and `aba` the learnt phrases:
//!
//! ```text
//! phrase   a  ab  aba  b          input   aba  b  ab
//! code     0  1   2    3          codes   2    3  1
//! ```
//!
//! With nothing to insert, all lanes share one read-only table, and small files need no warm-up.
//!
//! | file | job |
//! |---|---|
//! | `train` | learns a dictionary from a sample |
//! | `encode`, `decode` | build their tables from the dictionary, and code streams with them |

mod decode;
mod encode;
mod train;

use std::sync::{Arc, OnceLock};

use super::bytes::Fields;
use super::{Buffer, Coder, DecodeError, StreamEnd, huffman};
pub use train::{SAMPLE_BYTES, sample_ranges};

const CODES: usize = 1 << 16;

/// One phrase in a list that is in the trie's preorder. Its text is that of its parent, followed by
/// `byte`. The parent is the nearest earlier phrase of `len - 1` bytes.
#[derive(Clone, Copy)]
struct Phrase {
    len: u8,
    byte: u8,
}

/// A trained dictionary: a set of phrases that includes every prefix of each. The encoder's and the
/// decoder's tables are built when first needed.
pub struct Dictionary {
    phrases: Vec<Phrase>,
    automaton: OnceLock<encode::Automaton>,
    texts: OnceLock<decode::PhrasePool>,
}

impl Dictionary {
    /// Learns the commonest phrases of `sample`.
    pub fn train(sample: &[u8]) -> Dictionary {
        Dictionary::new(train::learn(sample))
    }

    fn new(phrases: Vec<Phrase>) -> Dictionary {
        Dictionary { phrases, automaton: OnceLock::new(), texts: OnceLock::new() }
    }

    /// Writes the phrases front-coded, as two columns: how many bytes each phrase drops from the
    /// end of the one before it, and the byte that it then appends.
    pub fn write(&self, out: &mut Buffer) {
        let lens = || self.phrases.iter().map(|phrase| phrase.len);
        let drops: Vec<u8> =
            [0].into_iter().chain(lens()).zip(lens()).map(|(last, len)| last - (len - 1)).collect();
        let bytes: Vec<u8> = self.phrases.iter().map(|phrase| phrase.byte).collect();
        huffman::put_column(out, &drops);
        huffman::put_column(out, &bytes);
    }

    pub fn read(bytes: &[u8]) -> Result<Dictionary, DecodeError> {
        const BAD_TRIE: DecodeError = DecodeError::Invalid("a dictionary's phrases form no trie");
        let mut fields = Fields(bytes);
        let drops = huffman::take_column(&mut fields, CODES)?;
        let bytes = huffman::take_column(&mut fields, CODES)?;
        fields.finish()?;
        if drops.len() != bytes.len() {
            return Err(BAD_TRIE);
        }
        let mut len = 0u8;
        let mut phrases = Vec::with_capacity(drops.len());
        for (&drop, &byte) in drops.iter().zip(&*bytes) {
            len = len.checked_sub(drop).and_then(|kept| kept.checked_add(1)).ok_or(BAD_TRIE)?;
            phrases.push(Phrase { len, byte });
        }
        Ok(Dictionary::new(phrases))
    }
}

pub struct Trained {
    dictionary: Arc<Dictionary>,
    encoder: encode::Encoder,
}

impl Trained {
    pub fn new(dictionary: Arc<Dictionary>) -> Trained {
        Trained { dictionary, encoder: encode::Encoder::default() }
    }
}

impl Coder for Trained {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.encode_each(&[input], out, &mut |_, _| {});
    }

    fn encode_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        let Dictionary { phrases, automaton, .. } = &*self.dictionary;
        let automaton = automaton.get_or_init(|| encode::Automaton::new(phrases));
        self.encoder.encode_each(automaton, inputs, out, done);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let Dictionary { phrases, texts, .. } = &*self.dictionary;
        texts.get_or_init(|| decode::PhrasePool::new(phrases)).decode(stream, out)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::codec::testing::{noise, prose};

    fn encode(dictionary: Dictionary, input: &[u8]) -> Vec<u16> {
        let mut out = Buffer::default();
        Trained::new(Arc::new(dictionary)).encode(input, &mut out);
        out.as_chunks().0.iter().map(|&code| u16::from_le_bytes(code)).collect()
    }

    #[test]
    fn worked_example() {
        let phrases = [(1, b'a'), (2, b'b'), (3, b'a'), (1, b'b')];
        let dictionary = Dictionary::new(phrases.map(|(len, byte)| Phrase { len, byte }).into());
        assert_eq!(encode(dictionary, b"ababab"), [2, 3, 1]);
    }

    #[test]
    fn the_automaton_takes_the_longest_phrase_as_a_map_of_strings_does() {
        let mut stored = Buffer::default();
        Dictionary::train(&[prose(1, 200_000), vec![0; 99_000]].concat()).write(&mut stored);
        let dictionary = Dictionary::read(&stored).unwrap();
        let mut codes = HashMap::new();
        let mut text = Vec::new();
        for (code, phrase) in dictionary.phrases.iter().enumerate() {
            text.truncate(usize::from(phrase.len) - 1);
            text.push(phrase.byte);
            codes.insert(text.clone(), code as u16);
        }
        assert!(codes.len() > 5_000 && codes.contains_key(&vec![0; 40]));

        let input = [prose(2, 20_000), noise(3, 500), vec![0; 900]].concat();
        let mut expected = Vec::new();
        let mut rest = &input[..];
        while !rest.is_empty() {
            let len = (1..=rest.len()).take_while(|&len| codes.contains_key(&rest[..len])).count();
            expected.push(codes[rest.split_off(..len).unwrap()]);
        }
        assert!(encode(dictionary, &input) == expected);
    }
}
