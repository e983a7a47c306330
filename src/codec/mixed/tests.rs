//! Checks that each kind of data gets its filter, that filters can be undone, and that invalid
//! streams are refused.

#[path = "../../../tests/common/kinds.rs"]
mod kinds;

use proptest::prelude::*;

use super::planes::Layout;
use super::survey::Surveyor;
use super::*;
use crate::codec::file_starts;
use crate::codec::testing::{decode, noise, prose, seeded};

fn planes(record_len: u8, width: u8) -> Filter {
    Filter::Planes(Layout { record_len, width })
}

fn run(filter: Filter, direction: Direction, from: &[u8]) -> Vec<u8> {
    let mut to = vec![0xEE; from.len()];
    filter.run(direction, from, &mut to);
    to
}

#[test]
fn worked_examples() {
    let apply = |filter, from: &[u8]| run(filter, Direction::Apply, from);
    assert_eq!(apply(planes(2, 2), &[0xE8, 3, 0xEB, 3, 0xE9, 3, 9]), [0xD0, 6, 3, 7, 0, 0, 9]);
    let calls = [0xE8, 0x10, 0, 0, 0, 0x8D, 0x05, 0xFA, 0xFF, 0xFF, 0xFF, 0xE8, 1, 2, 3, 4];
    let absolute = [0xE8, 0x15, 1, 0, 0, 0x8D, 0x05, 0x05, 1, 0, 0, 0xE8, 1, 2, 3, 4];
    assert_eq!(apply(Filter::X86 { origin: 256 }, &calls), absolute);
    let words = |words: [u32; 2]| words.map(u32::to_le_bytes).concat();
    let converted = apply(Filter::Arm64 { origin: 0x5000 }, &words([0x97FF_FFFF, 0x9000_0001]));
    assert_eq!(converted, words([0x9400_13FF, 0xB000_0021]));
}

#[test]
fn each_kind_of_data_gets_its_part_and_its_filter() {
    for (bytes, part, filter) in [
        (prose(1, 200_000), Part::Text, Filter::None),
        (noise(1, 200_000), Part::Noise, Filter::None),
        (kinds::x86_code(9000), Part::Binary, Filter::X86 { origin: 0 }),
        (kinds::arm64_code(9000), Part::Binary, Filter::Arm64 { origin: 0 }),
        (kinds::series(50_000, 1, 4), Part::Numbers, planes(4, 4)),
        (kinds::series(30_000, 1, 8), Part::Numbers, planes(8, 8)),
        (kinds::series(50_000, 2, 2), Part::Numbers, planes(4, 2)),
        (kinds::series(9000, 3, 8), Part::Numbers, planes(24, 8)),
    ] {
        assert_eq!(Surveyor::new().spans(&bytes, &[]), [Span { len: bytes.len(), part, filter }]);
    }
}

#[test]
fn an_array_is_found_after_a_header_of_any_length() {
    let file = [&b"hdr"[..], &kinds::series(50_000, 1, 4)].concat();
    let array = Span { len: 200_000, part: Part::Numbers, filter: planes(4, 4) };
    assert_eq!(Surveyor::new().spans(&file, &[]), [Span::plain(Part::Text, 3), array]);
}

#[test]
fn filters_pay_and_no_level_loses_to_the_one_before() {
    let files = [
        prose(1, 40_000),
        kinds::x86_code(3000),
        noise(1, 3000),
        b"tiny".to_vec(),
        Vec::new(),
        kinds::series(9000, 1, 4),
        kinds::arm64_code(3000),
    ];
    let starts = file_starts(&files.each_ref().map(Vec::as_slice));
    let input = files.concat();
    let mut plain = Buffer::default();
    crate::codec::library::Zstd::new(9).encode(&input, &mut plain);
    let mut limit = plain.len() * 2 / 3;
    for level in [5, 7, 9] {
        let mut stream = Buffer::default();
        Mixed::new(level).pack_solid(&input, &starts, &mut stream);
        assert!(stream.len() <= limit, "level {level}: {} against {limit}", stream.len());
        assert!(decode(&mut Mixed::new(5), &stream, input.len()).unwrap() == input);
        limit = stream.len();
    }
}

#[test]
fn each_field_is_checked() {
    use DecodeError::*;
    assert_eq!(decode(&mut Mixed::new(5), b"\x03\x03\x02\x00\x00\x06\x02ab", 2).unwrap(), b"ab");
    for (stream, error) in [
        (&[3, 3, 3, 0, 0][..], WrongSize),
        (&[3, 3, 2, 4, 0], NumberTooLarge),
        (&[3, 3, 2, 0, 4], Invalid("a span has an unknown filter")),
        (&[5, 5, 2, 0, 3, 0, 1], Invalid("a record is not made of whole numbers")),
        (&[5, 5, 2, 0, 3, 6, 3], Invalid("a record is not made of whole numbers")),
        (&[3, 3, 2, 0, 0, 12, 1, 0], Invalid("a part has a codec that none may have")),
        (&[3, 3, 2, 0, 0], Truncated),
    ] {
        assert_eq!(decode(&mut Mixed::new(5), stream, 2), Err(error), "{stream:?}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The bytes are mostly those that filters look for, so that candidates overlap.
    #[test]
    fn every_filter_undoes_itself(
        bytes in prop::collection::vec(prop::sample::select(&[0, 0xFF, 0xE8, 0x8B, 5, 0x15, 0x90, 0x97, 0x42][..]), 0..200),
        origin: u32,
        fields in 1..5u8,
    ) {
        let arrays = [1, 2, 4, 8].map(|width| planes(fields * width, width));
        for filter in [Filter::X86 { origin }, Filter::Arm64 { origin }].into_iter().chain(arrays) {
            prop_assert_eq!(&run(filter, Direction::Undo, &run(filter, Direction::Apply, &bytes)), &bytes);
        }
    }
}
