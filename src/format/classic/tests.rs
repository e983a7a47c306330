//! The worked examples of each format in both directions, what each refuses, and round trips.

use proptest::prelude::*;

use super::lab::{self, Dialect, LabEncoder, MemberSink};
use super::*;
use crate::codec::bits::{LSB, MSB};
use crate::codec::testing::{mixed, noise, prose, seeded};

fn hex(text: &str) -> Vec<u8> {
    text.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// Feeds the encoder in slices of `step` bytes.
fn pack_in_steps(format: FileFormat, bits: Option<u8>, input: &[u8], step: usize) -> Vec<u8> {
    let mut encoder = encoder(format, bits, || huf::count(&mut { input })).unwrap();
    let mut out = Buffer::default();
    let trace = &mut Trace::default();
    encoder.start(&mut out, trace);
    input.chunks(step).for_each(|chunk| encoder.feed(chunk, &mut out, trace).unwrap());
    while encoder.finish(&mut out, trace).unwrap() {}
    out.to_vec()
}

fn pack(format: FileFormat, bits: Option<u8>, input: &[u8]) -> Vec<u8> {
    pack_in_steps(format, bits, input, usize::MAX)
}

fn unpack_with(format: FileFormat, ties: Ties, mut packed: &[u8]) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    decode(format, ties, &mut packed, &mut |bytes| {
        out.extend_from_slice(bytes);
        Ok(())
    })?;
    Ok(out)
}

fn unpack(format: FileFormat, packed: &[u8]) -> Result<Vec<u8>> {
    unpack_with(format, Ties::Heap, packed)
}

#[track_caller]
fn example(format: FileFormat, bits: Option<u8>, plain: &[u8], packed: &[u8]) {
    assert_eq!(pack(format, bits, plain), packed);
    assert_eq!(unpack(format, packed).unwrap(), plain);
}

#[track_caller]
fn refuses(format: FileFormat, packed: &[u8], why: &str) {
    let message = unpack(format, packed).unwrap_err().to_string();
    assert!(message.contains(why), "{message}");
}

fn bits<const ORDER: bool>(values: impl IntoIterator<Item = (u64, u32)>) -> Vec<u8> {
    let mut out = Buffer::default();
    let mut carry = Carry::default();
    for (value, width) in values {
        write_value::<ORDER>(&mut out, &mut carry, value, width);
    }
    pad::<ORDER>(&mut out, carry);
    out.to_vec()
}

type LabMembers = Vec<(Vec<u8>, Vec<u8>)>;

impl MemberSink for LabMembers {
    fn begin(&mut self, name: Vec<u8>) -> Result<()> {
        self.push((name, Vec::new()));
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.last_mut().unwrap().1.extend(bytes);
        Ok(())
    }
}

fn pack_lab(dialect: Dialect, members: &LabMembers) -> Vec<u8> {
    let mut out = Buffer::from(&lab::header(members.iter().map(|(name, _)| &name[..]))[..]);
    let mut lab = LabEncoder::new(dialect);
    let trace = &mut Trace::default();
    for (_, contents) in members {
        contents.chunks(1000).for_each(|chunk| lab.feed(chunk, &mut out, trace).unwrap());
        lab.end_member(&mut out, trace);
    }
    lab.finish(&mut out, trace).unwrap();
    out.to_vec()
}

fn unpack_lab(dialect: Dialect, mut packed: &[u8]) -> Result<LabMembers> {
    let mut members = LabMembers::new();
    lab::read(&mut packed, dialect, &mut members).map(|_| members)
}

#[test]
fn lz78() {
    let format = FileFormat::Lz78;
    let text = b"aabaacabcabcbaa";
    example(format, Some(4), text, &hex("4C 5A 37 38 23 0D 89 61 18 D3 1D 62 2C 20"));
    let with_resets = hex("4C 5A 37 38 13 0D 89 61 18 D8 4C 43 1A C4 C6 62 18 46 10");
    example(format, Some(2), text, &with_resets);
    example(format, Some(4), b"", &hex("4C 5A 37 38 20"));
    refuses(format, b"LZ78\x00", "maxbits is 0");
    refuses(format, b"LZ78\xF8", "maxbits is 31");
    refuses(format, b"LZ78\x21", "neither a pair nor padding");
    let undefined = bits::<MSB>([(4, 5), (97, 8), (98, 9), (3 << 8, 10)]);
    refuses(format, &[b"LZ78", &undefined[..]].concat(), "code 3 is used");
}

#[test]
fn z78() {
    let format = FileFormat::Z78;
    example(format, None, b"", &hex("00 00 00 00"));
    example(format, None, b"a", &hex("00 00 00 00 61"));
    example(format, None, b"aa", &hex("01 00 00 00 00 61 00 61"));
    let every_byte: Vec<u8> = (0..=255).chain([0]).collect();
    assert_eq!([256, 257].map(|pairs| pack(format, None, &every_byte[..pairs])[0]), [1, 2]);
    assert_eq!(unpack(format, &hex("04 00 00 00 00 00 00 00 61")).unwrap(), b"a");
    refuses(format, &hex("05 00 00 00"), "at most 4");
    refuses(format, &hex("01 00 00 00 00 61 01"), "incomplete");
    refuses(format, &hex("01 00 00 00 01 61"), "code 1 is used");
}

#[test]
fn lzwzip() {
    let format = FileFormat::Lzwzip;
    let codes = |codes: &[u64]| {
        bits::<MSB>([(7, 3)].into_iter().chain(codes.iter().map(|&code| (code, 9))))
    };
    example(format, None, b"ABABC\n", &hex("E4 12 14 04 86 0A"));
    example(format, None, b"", b"");
    assert_eq!(unpack(format, &codes(&[256, 256, 65, 257, 256, 66])).unwrap(), b"AAAB");
    refuses(format, &codes(&[65, 256, 257]), "code 257 is used");
    refuses(format, &codes(&[256]), "no data");
    refuses(format, &hex("E4 11"), "neither a code nor padding");
    refuses(format, &hex("E4 12 14 04 86 0A 00"), "neither a code nor padding");
}

#[test]
fn huf() {
    let format = FileFormat::Huf;
    let header = b"{32:2, 97:3, 98:3, 99:1, 256:1}";
    example(format, None, b"ab ab cab", &[header, &hex("4D A3 36")[..]].concat());
    example(format, None, b"", b"{256:1}");
    example(format, None, b"a", b"{97:1, 256:1}\x02");
    example(format, None, b"aaa", b"{97:3, 256:1}\x07");
    assert_eq!(unpack(format, b"{-1:3,256:1}\x07 and more").unwrap(), [255; 3]);
    refuses(format, b"{97:1, 97:1, 256:1}", "repeats a key");
    refuses(format, b"{97:0, 256:1}", "not a key and a count");
    refuses(format, b"{97:1}", "lacks 256:1");
    refuses(format, b"{97:2, 256:1}\x07", "does not have the counts");
    refuses(format, b"{97:9999999999999, 256:1}\xFF", "ends before");
    refuses(format, b"{97:18446744073709551615, 256:1}", "too large");
}

#[test]
fn the_huf_example_tree_spells_bac_aca() {
    let leaves = [(32, 2), (97, 3), (98, 3), (99, 1), (256, 1)];
    for ties in [Ties::Heap, Ties::Fifo] {
        let paths = Tree::new(&leaves, ties).paths();
        let code = |symbol: u16| {
            let path = paths[leaves.iter().position(|leaf| leaf.0 == symbol).unwrap()];
            (0..path.len).map(move |place| char::from(b'0' + (path.bits >> place & 1) as u8))
        };
        let symbols = "bac aca".bytes().map(u16::from).chain([256]);
        assert_eq!(symbols.flat_map(code).collect::<String>(), "1110010001001010011");
    }
}

#[test]
fn huf_says_when_both_tie_rules_fit() {
    let fifo = [b"{97:1, 98:1, 99:1, 256:1}", &[0b1101_1000][..]].concat();
    assert_eq!(unpack_with(FileFormat::Huf, Ties::Fifo, &fifo).unwrap(), b"abc");
    assert_eq!(unpack_with(FileFormat::Huf, Ties::Heap, &fifo).unwrap(), b"acb");
    assert!(huf::choose_ties(|| &fifo[..]).unwrap().1.unwrap().contains("both"));
}

#[test]
fn z() {
    let format = FileFormat::Z;
    let file = |flags: u8, codes: Vec<(u64, u32)>| {
        [&[0x1F, 0x9D, flags][..], &bits::<LSB>(codes)].concat()
    };
    example(format, None, b"", &hex("1F 9D 90"));
    example(format, Some(12), b"aaa", &file(0x8C, vec![(97, 9), (257, 9)]));

    // A clear code is followed by padding, up to the end of its group of eight codes.
    let cleared = [vec![(97, 9), (256, 9)], vec![(511, 9); 6], vec![(98, 9)]].concat();
    assert_eq!(unpack(format, &file(0x90, cleared)).unwrap(), b"ab");
    // With no clear code, phrases start at 256, and the width changes in the middle of a group.
    let unblocked = [vec![(97, 9); 257], vec![(511, 9); 7], vec![(256, 10), (98, 10)]].concat();
    assert_eq!(unpack(format, &file(0x10, unblocked)).unwrap(), [&[b'a'; 259][..], b"b"].concat());

    assert_eq!(unpack(format, &file(0x89, vec![(97, 9); 256])).unwrap(), [b'a'; 256]);
    refuses(format, &file(0x89, vec![(97, 9); 300]), "three incompatible ways");
    refuses(format, &file(0x91, vec![]), "no width from 9 to 16");
    refuses(format, &file(0x90, vec![(257, 9)]), "code 257 is used");
    refuses(format, &hex("1F 9D 90 61"), "incomplete");
}

#[test]
fn lab() {
    for (dialect, contents, packed) in [
        (Dialect::Lzw, "AB", "66 0A 0A 04 10 42 FF F0"),
        (Dialect::Lzw, "A", "66 0A 0A 04 1F FF 00"),
        (Dialect::Lzw, "", "66 0A 0A FF F0"),
        (Dialect::FreshLzw, "AB", "66 0A 0A 04 10 42 FF FF FF"),
        (Dialect::Rle, "AAAB", "66 0A 0A 04 10 03 04 20 01 FF"),
        (Dialect::Rle, "", "66 0A 0A FF"),
    ] {
        let members = vec![(b"f".to_vec(), contents.into())];
        assert_eq!(pack_lab(dialect, &members), hex(packed));
        assert_eq!(unpack_lab(dialect, &hex(packed)).unwrap(), members);
    }
    for (dialect, packed, why) in [
        (Dialect::Lzw, "0A", "names no member"),
        (Dialect::Lzw, "66 00 0A 0A FF F0", "zero byte"),
        (Dialect::Lzw, "66 0A 67 0A 0A 04 10 42 FF F0", "nothing for an empty file"),
        (Dialect::Lzw, "66 0A 0A 04 10 42", "no end code"),
        (Dialect::Lzw, "66 0A 0A 04 1F FF 00 00 00", "more data follows"),
        (Dialect::Rle, "66 0A 0A 10 00 01 FF", "is not a run"),
        (Dialect::Rle, "66 0A 0A 04 10 00 FF", "is not a run"),
        (Dialect::Rle, "66 0A 0A 04 1F FF", "is not a run"),
    ] {
        let message = unpack_lab(dialect, &hex(packed)).unwrap_err().to_string();
        assert!(message.contains(why), "{message}");
    }
}

/// The input positions at which an encoder resets, clears or changes its width.
fn turning_points(classic: Classic, input: &[u8]) -> Vec<usize> {
    let mut points = Vec::new();
    let mut position = 0;
    let mut listen = |step: EncoderEvent<'_>| match step {
        EncoderEvent::Code { end, .. } => position = end as usize,
        EncoderEvent::Pair { end, defined, .. } => {
            position = end as usize;
            points.extend(defined.filter(|code| code.is_power_of_two()).map(|_| position));
        }
        EncoderEvent::Widen { .. } | EncoderEvent::Clear { .. } | EncoderEvent::Reset => {
            points.push(position)
        }
        _ => {}
    };
    classic.encode(input, &mut Buffer::default(), &mut Trace(Some(&mut listen))).unwrap();
    points
}

#[test]
fn long_phrases_and_full_dictionaries_round_trip() {
    let input =
        [vec![0; 700_000], prose(1, 600_000), noise(2, 200_000), b"ab".repeat(300_000)].concat();
    let wide =
        [(FileFormat::Lz78, Some(30)), (FileFormat::Z, Some(12)), (FileFormat::Lzwzip, Some(11))];
    for (format, bits) in FileFormat::classic().map(|format| (format, None)).chain(wide) {
        assert!(unpack(format, &pack(format, bits, &input)).unwrap() == input, "{format} {bits:?}");
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_input_round_trips_however_it_is_sliced(input in mixed(9_000), step in 1..500usize, pick: u8) {
        for format in FileFormat::classic() {
            let bits = format.bits_range().and_then(|range| range.cycle().nth(pick.into()));
            let packed = pack(format, bits, &input);
            prop_assert!(pack_in_steps(format, bits, &input, step) == packed, "{}", format);
            prop_assert!(unpack(format, &packed).unwrap() == input, "{}", format);
        }
    }

    #[test]
    fn input_may_end_at_any_reset_or_change_of_width(seed: u64) {
        let input = [prose(seed, 9_000), noise(seed, 4_000)].concat();
        for (format, bits) in [
            (FileFormat::Lz78, Some(8)),
            (FileFormat::Z78, None),
            (FileFormat::Lzwzip, Some(11)),
            (FileFormat::Z, Some(10)),
        ] {
            let points = turning_points(Classic::File(format, bits), &input);
            prop_assert!(points.len() >= 2, "{}", format);
            for point in points.into_iter().rev().step_by(if format == FileFormat::Lz78 { 7 } else { 1 }) {
                for len in point.saturating_sub(1)..input.len().min(point + 3) {
                    let packed = pack(format, bits, &input[..len]);
                    prop_assert!(unpack(format, &packed).unwrap() == input[..len], "{} {}", format, len);
                }
            }
        }
    }

    #[test]
    fn lab_members_may_be_empty_or_end_at_a_reset(seed: u64, others in prop::collection::vec(mixed(6_000), 0..3)) {
        let text = prose(seed, 20_000);
        for dialect in [Dialect::Lzw, Dialect::FreshLzw, Dialect::Rle] {
            let reset = turning_points(Classic::Lab(dialect), &text).first().copied().unwrap_or(9);
            for len in reset - 6..reset + 3 {
                let contents = [text[..len].to_vec(), vec![]].into_iter().chain(others.clone());
                let members: LabMembers = contents.map(|bytes| (b"a/b".to_vec(), bytes)).collect();
                prop_assert!(unpack_lab(dialect, &pack_lab(dialect, &members)).unwrap() == members);
            }
        }
    }

    #[test]
    fn damage_never_panics(input in mixed(3_000), seed: u64) {
        let mut rng = fastrand::Rng::with_seed(seed);
        for name in Classic::names() {
            let mut classic = Classic::new(name, None).unwrap().unwrap();
            let mut packed = Buffer::default();
            let mut out = vec![0; input.len()];
            classic.encode(&input, &mut packed, &mut Trace::default()).unwrap();
            crate::codec::Coder::decode(&mut classic, &packed, &mut out).unwrap();
            prop_assert!(out == input, "{}", name);
            for _ in 0..20.min(packed.len()) {
                let at = rng.usize(..packed.len());
                packed[at] = rng.u8(..);
                let _ = crate::codec::Coder::decode(&mut classic, &packed, &mut out);
            }
        }
    }
}
