//! Inputs for the tests of codecs and formats.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Quick property tests that try the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x57_00C),
        failure_persistence: None,
        ..<_>::default()
    }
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

/// Stretches of noise, prose, runs and short alphabets, each of up to `max_stretch` bytes.
pub fn mixed(max_stretch: usize) -> impl Strategy<Value = Vec<u8>> {
    let stretch = (0..4u8, any::<u64>(), 0..max_stretch).prop_map(|(kind, seed, len)| match kind {
        0 => noise(seed, len),
        1 => prose(seed, len),
        2 => vec![seed as u8; len],
        _ => noise(seed, len).iter().map(|byte| byte % 3).collect(),
    });
    prop::collection::vec(stretch, 0..5).prop_map(|stretches| stretches.concat())
}
