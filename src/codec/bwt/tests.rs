//! The worked example, the slow reference, and streams that are wrong in one field.

use proptest::prelude::*;

use super::*;
use crate::codec::cpu::PORTABLE_ONLY;
use crate::codec::testing::{decode, mixed, noise, prose, seeded};

fn encode(input: &[u8]) -> Vec<u8> {
    let mut out = Buffer::default();
    Bwt::default().encode(input, &mut out);
    out.to_vec()
}

#[track_caller]
fn assert_both_decoders_restore(input: &[u8], stream: &[u8]) {
    assert!(reference::decode(stream) == input);
    for is_portable in [true, false] {
        PORTABLE_ONLY.set(is_portable);
        assert!(decode(&mut Bwt::default(), stream, input.len()).unwrap() == input);
    }
}

/// The example of `docs/format.md`.
const EXAMPLE: [u8; 19] =
    [36, 0, 0, 1, 24, 0, 0, 36, 8, 0x06, 0x0E, 0xA1, 0x48, 0x3D, 0xA0, 0x29, 0x7C, 1, 7];

#[test]
fn worked_example() {
    let input = "banana".repeat(6).into_bytes();
    assert_eq!(encode(&input), EXAMPLE);
    assert_both_decoders_restore(&input, &EXAMPLE);
    let steps = Bwt::default().encode_with_steps(b"banana", &mut Buffer::default()).unwrap();
    assert_eq!(steps.sorted.unwrap(), b"annbaa");
    let runs = steps.runs.iter().map(|run| (run.byte, run.rank, run.len));
    assert!(runs.eq([(b'a', None, 1), (b'n', None, 2), (b'b', None, 1), (b'a', Some(2), 2)]));
}

#[test]
fn two_lanes_long_runs_and_a_short_last_chain() {
    let counter = (0..30_000)
        .flat_map(|number| format!("and here comes the line numbered {number:05}\n").into_bytes());
    let input = Vec::from_iter(counter.chain(prose(1, 5000)));
    let stream = encode(&input);
    assert!(stream.len() < input.len() / 20, "{}", stream.len());
    assert_both_decoders_restore(&input, &stream);
    PORTABLE_ONLY.set(true);
    assert!(encode(&input) == stream);
}

#[test]
fn a_block_may_end_anywhere_around_the_end_of_a_chain() {
    let text = prose(2, 33_000);
    let mut coder = Bwt::default();
    for len in (0..70).chain([16_383, 16_384, 16_385, 16_448, 16_449, 32_768, 32_769]) {
        let mut stream = Buffer::default();
        // Two streams, concatenated, are one stream of two blocks.
        coder.encode(&text[..len], &mut stream);
        coder.encode(&text[len..len + 50], &mut stream);
        assert!(decode(&mut coder, &stream, len + 50).unwrap() == text[..len + 50], "{len}");
    }
}

#[test]
fn zeros_short_periods_and_edited_copies_never_reach_the_sort() {
    let edited = (0..200).flat_map(|number| [prose(3, 5000), noise(number, 3)].concat());
    let periods = (1..40).map(|period| noise(period as u64, period).repeat(100_000 / period));
    for input in periods.chain([vec![0; 1 << 20], edited.collect()]) {
        let mut coder = Bwt::default();
        coder.take_repeats_out(&input, MIN_REPEAT);
        assert!(coder.rest.len() < input.len() / 40, "{} of {}", coder.rest.len(), input.len());
        assert_both_decoders_restore(&input, &encode(&input));
    }
}

#[test]
fn the_longest_block_round_trips() {
    let mut text = vec![7; MAX_BLOCK];
    text[1000] = 8;
    let mut coder = Bwt::default();
    let mut stream = Buffer::default();
    let mut sorted = text.clone();
    let starts = coder.sorter.sort(&mut sorted).unwrap();
    put_varint(&mut stream, MAX_BLOCK as u64);
    stream.extend(&[0, 0, SORTED]);
    starts.write(&mut stream);
    coder.runs.encode(&sorted, &mut stream);
    assert!(decode(&mut coder, &stream, MAX_BLOCK).unwrap() == text);
}

#[test]
fn each_field_is_checked() {
    use DecodeError::*;
    let with = |place: usize, byte: u8| {
        let mut stream = EXAMPLE.to_vec();
        stream[place] = byte;
        stream
    };
    let outside = Invalid("a repeat lies outside its block");
    for (stream, error) in [
        (with(0, 0), NumberTooLarge),
        (with(0, 37), WrongSize),
        (vec![0x80, 0x80, 0x80, 8], NumberTooLarge),
        (with(3, 2), Invalid("a bwt block has an unknown mode")),
        (with(4, 0), Invalid("a chain starts outside its block")),
        (with(4, 37), Invalid("a chain starts outside its block")),
        (with(7, 37), WrongSize),
        ([&EXAMPLE[..], &[0]].concat(), TrailingBytes { count: 1 }),
        (vec![36, 3, 3, 1, 0, 2], outside.clone()),
        (vec![36, 3, 3, 1, 0, 0], outside.clone()),
        (vec![36, 3, 3, 1, 4, 1], outside),
    ] {
        assert_eq!(decode(&mut Bwt::default(), &stream, 36), Err(error), "{stream:?}");
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_reference_agrees(input in mixed(9_000)) {
        assert_both_decoders_restore(&input, &encode(&input));
    }
}
