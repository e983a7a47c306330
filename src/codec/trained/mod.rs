//! `lzw-trained`: LZW with one dictionary, learnt in advance and never changed.
//!
//! A stream is 16-bit codes, low byte first. Codes number the phrases in the order of a walk down
//! their trie. Were `a` and `b` the only bytes, and `ab` and `aba` the learnt phrases:
//!
//! ```text
//! phrase   a  ab  aba  b          input   aba  b  ab
//! code     0  1   2    3          codes   2    3  1
//! ```
//!
//! With nothing to insert, all lanes share one read-only table, and small files need no warm-up.

mod encode;
mod train;

use std::sync::{Arc, OnceLock};

use super::bytes::Fields;
use super::{Buffer, Coder, DecodeError, StreamEnd, huffman};
pub use train::{SAMPLE_BYTES, sample_ranges};

const CODES: usize = 1 << 16;
/// A phrase up to this long is decoded by one copy of a fixed size.
const STRIDE: usize = 16;
/// So many codes share one check of the room for their output.
const GROUP: usize = 8;

/// The phrase before this one that is a byte shorter, followed by `byte`.
#[derive(Clone, Copy)]
struct Phrase {
    len: u8,
    byte: u8,
}

/// A set of phrases that has every prefix of each. The tables are built when first needed.
pub struct Dictionary {
    phrases: Vec<Phrase>,
    automaton: OnceLock<encode::Automaton>,
    texts: OnceLock<Texts>,
}

impl Dictionary {
    /// Learns the commonest phrases of `sample`.
    pub fn train(sample: &[u8]) -> Dictionary {
        Dictionary::new(train::learn(sample))
    }

    fn new(phrases: Vec<Phrase>) -> Dictionary {
        Dictionary { phrases, automaton: OnceLock::new(), texts: OnceLock::new() }
    }

    /// Writes two columns: how many bytes each phrase drops from the last, and the byte it adds.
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
        let phrases = drops.iter().zip(&*bytes).map(|(&drop, &byte)| {
            len = len.checked_sub(drop).and_then(|kept| kept.checked_add(1)).ok_or(BAD_TRIE)?;
            Ok(Phrase { len, byte })
        });
        phrases.collect::<Result<_, _>>().map(Dictionary::new)
    }
}

/// The decoder's table. A phrase shares its text with its first extension.
struct Texts {
    /// `start << 8 | length - 1` for each code. One that is not defined looks long.
    places: Box<[u32; CODES]>,
    pool: Vec<u8>,
}

impl Texts {
    fn new(phrases: &[Phrase]) -> Texts {
        let mut places: Box<[u32; CODES]> = bytemuck::zeroed_box();
        places.fill(0xFF);
        let (mut pool, mut start) = (Vec::with_capacity(8 * phrases.len()), 0);
        for (place, phrase) in places.iter_mut().zip(phrases) {
            let parent = start..start + usize::from(phrase.len) - 1;
            if parent.end < pool.len() {
                start = pool.len();
                pool.extend_from_within(parent);
            }
            pool.push(phrase.byte);
            *place = (start as u32) << 8 | u32::from(phrase.len - 1);
        }
        pool.extend([0; STRIDE]);
        Texts { places, pool }
    }

    /// Where a phrase starts in the pool, and how many bytes it has after the first.
    #[inline(always)]
    fn place(&self, code: u16) -> (usize, usize) {
        let place = self.places[usize::from(code)] as usize;
        (place >> 8, place & 0xFF)
    }

    /// The fast loop. It stops at a long phrase or near either end, and returns what is left.
    #[inline(never)]
    fn copy_short<'c, 'o>(
        &self,
        mut codes: &'c [[u8; 2]],
        mut out: &'o mut [u8],
    ) -> (&'c [[u8; 2]], &'o mut [u8]) {
        let pool = &self.pool[..];
        while let Some(group) = codes.first_chunk::<GROUP>()
            && let Some(window) = out.first_chunk_mut::<{ GROUP * STRIDE }>()
        {
            let mut len = 0;
            for (done, &code) in group.iter().enumerate() {
                let (start, more) = self.place(u16::from_le_bytes(code));
                if more >= STRIDE {
                    return (&codes[done..], &mut out[len..]);
                }
                window[len..len + STRIDE].copy_from_slice(&pool[start..start + STRIDE]);
                len += more + 1;
            }
            (codes, out) = (&codes[GROUP..], &mut out[len..]);
        }
        (codes, out)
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

    fn decode(&mut self, stream: &[u8], mut out: &mut [u8]) -> Result<(), DecodeError> {
        let Dictionary { phrases, texts, .. } = &*self.dictionary;
        let texts = texts.get_or_init(|| Texts::new(phrases));
        let (mut codes, []) = stream.as_chunks::<2>() else { return Err(DecodeError::Truncated) };
        loop {
            (codes, out) = texts.copy_short(codes, out);
            let Some(&code) = codes.split_off_first() else { break };
            let code = u16::from_le_bytes(code);
            if usize::from(code) >= phrases.len() {
                return Err(DecodeError::UndefinedCode {
                    code: code.into(),
                    defined: phrases.len() as u32,
                });
            }
            let (start, more) = texts.place(code);
            let target = out.split_off_mut(..=more).ok_or(DecodeError::WrongSize)?;
            target.copy_from_slice(&texts.pool[start..=start + more]);
        }
        if out.is_empty() { Ok(()) } else { Err(DecodeError::WrongSize) }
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
        let (mut codes, mut text) = (HashMap::new(), Vec::new());
        for (code, phrase) in dictionary.phrases.iter().enumerate() {
            text.truncate(usize::from(phrase.len) - 1);
            text.push(phrase.byte);
            codes.insert(text.clone(), code as u16);
        }
        assert!(codes.len() > 5_000 && codes.contains_key(&vec![0; 2 * STRIDE]));

        let input = [prose(2, 20_000), noise(3, 500), vec![0; 900]].concat();
        let (mut expected, mut rest) = (Vec::new(), &input[..]);
        while !rest.is_empty() {
            let len = (1..=rest.len()).take_while(|&len| codes.contains_key(&rest[..len])).count();
            expected.push(codes[rest.split_off(..len).unwrap()]);
        }
        assert!(encode(dictionary, &input) == expected);
    }
}
