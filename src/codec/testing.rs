//! Inputs for the tests of codecs and formats, and the parts that slow reference decoders share.

use std::collections::HashMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Buffer, Coder, DecodeError, bytes::Fields};

/// The configuration for property tests that try the same `cases` on every run. Without
/// `STOOK_SEEDS`, they try only the first half of them.
pub fn seeded(cases: u32) -> Config {
    let cases = if std::env::var_os("STOOK_SEEDS").is_some() { cases } else { cases.div_ceil(2) };
    let rng_seed = RngSeed::Fixed(0x57_00C);
    Config { cases, rng_seed, failure_persistence: None, ..Config::default() }
}

/// Bytes that no codec can shrink.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Made-up words, a few of them common and most of them rare.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut text = Vec::new();
    while text.len() < len {
        let mut word = fastrand::Rng::with_seed(rng.u64(..3000) * rng.u64(..3000) / 3000);
        text.extend((0..word.usize(1..9)).map(|_| word.lowercase() as u8));
        text.push(b' ');
    }
    text.truncate(len);
    text
}

/// A strategy for inputs of up to four parts, each shorter than `max_stretch` bytes. A part is
/// noise, prose, a run of one byte, or random bytes from an alphabet of three.
pub fn mixed(max_stretch: usize) -> impl Strategy<Value = Vec<u8>> {
    let stretch = (0..4u8, any::<u64>(), 0..max_stretch).prop_map(|(kind, seed, len)| match kind {
        0 => noise(seed, len),
        1 => prose(seed, len),
        2 => vec![seed as u8; len],
        _ => noise(seed, len).iter().map(|byte| byte % 3).collect(),
    });
    prop::collection::vec(stretch, 0..5).prop_map(|stretches| stretches.concat())
}

/// Encodes `inputs` as one batch, and returns their streams.
pub fn encode_batch(coder: &mut dyn Coder, inputs: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let inputs: Vec<&[u8]> = inputs.iter().map(Vec::as_slice).collect();
    let mut streams = Vec::new();
    coder.encode_each(&inputs, &mut Buffer::default(), &mut |index, out| {
        assert_eq!(index, streams.len());
        streams.push(out.to_vec());
        out.clear();
    });
    streams
}

/// Decodes into a buffer that is not zeroed.
pub fn decode(coder: &mut dyn Coder, stream: &[u8], len: usize) -> Result<Vec<u8>, DecodeError> {
    let mut out = vec![0xEE; len];
    coder.decode(stream, &mut out).map(|()| out)
}

/// Reads one bit at a time, lowest first. The fields are the input, and the position in bits.
pub struct SlowBits<'a>(pub &'a [u8], pub usize);

impl SlowBits<'_> {
    pub fn take(&mut self, width: u32) -> usize {
        (0..width).fold(0, |value, place| {
            self.1 += 1;
            value | usize::from(self.0[(self.1 - 1) / 8] >> ((self.1 - 1) % 8) & 1) << place
        })
    }
}

/// A Huffman code as `docs/format.md` specifies it: a map from a codeword's length and value to its
/// byte.
#[derive(Clone)]
pub struct SlowCode(HashMap<(usize, usize), u8>);

impl SlowCode {
    pub fn read(fields: &mut Fields<'_>) -> SlowCode {
        let mut bits = SlowBits(fields.0, 0);
        let mut lengths = Vec::new();
        while lengths.iter().filter(|&&n| n > 0).map(|&n| 2048usize >> n).sum::<usize>() < 2048 {
            match bits.take(4) {
                n @ 0..12 => lengths.push(n),
                gap => lengths.extend(vec![0; [2, 4, 8, 32][gap - 12]]),
            }
        }
        fields.take(bits.1.div_ceil(8)).unwrap();
        let mut symbols = HashMap::new();
        let mut next = 0;
        for length in 1..=11 {
            next *= 2;
            for byte in (0..lengths.len()).filter(|&byte| lengths[byte] == length) {
                symbols.insert((length, next), byte as u8);
                next += 1;
            }
        }
        SlowCode(symbols)
    }

    pub fn take(&self, bits: &mut SlowBits<'_>) -> u8 {
        let mut code = (0, 0);
        while !self.0.contains_key(&code) {
            code = (code.0 + 1, 2 * code.1 + bits.take(1));
        }
        self.0[&code]
    }
}
