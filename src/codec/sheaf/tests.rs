//! Checks sheaf against a slow, obvious decoder, and its decoder against streams made by hand.

use proptest::prelude::*;

use super::*;
use crate::codec::bytes::Fields;
use crate::codec::cpu::PORTABLE_ONLY;
use crate::codec::testing::{self, SlowBits, SlowCode, encode_batch, mixed, noise, prose, seeded};

/// Reads a block's four columns, as `docs/format.md` specifies them.
fn slow_columns(
    fields: &mut Fields<'_>,
    counts: [usize; 4],
    (lacks_modes, is_short): (bool, bool),
    shared: &[Option<SlowCode>],
) -> [Vec<u8>; 4] {
    let modes = if lacks_modes { 0xFF } else { fields.byte().unwrap() };
    let mut columns = [const { Vec::new() }; 4];
    let mut coded = Vec::new();
    for (k, count) in counts.into_iter().enumerate() {
        match modes >> (2 * k) & 3 {
            _ if lacks_modes && count == 0 => {}
            0 => columns[k] = fields.take(count).unwrap().into(),
            1 => columns[k] = vec![fields.byte().unwrap(); count],
            2 => coded.push((k, SlowCode::read(fields))),
            _ => coded.push((k, shared[k].clone().unwrap())),
        }
    }
    if coded.is_empty() {
        return columns;
    }
    let streams = if is_short { 1 } else { 4 };
    let sizes: Vec<_> = (1..streams).map(|_| Some(fields.varint::<usize>().unwrap())).collect();
    for size in sizes.into_iter().chain([None]) {
        let mut bits = SlowBits(fields.0, 0);
        for (k, code) in &coded {
            for _ in 0..counts[*k].div_ceil(streams).min(counts[*k] - columns[*k].len()) {
                columns[*k].push(code.take(&mut bits));
            }
        }
        assert!(size.is_none_or(|size| size == bits.1.div_ceil(8)));
        fields.take(bits.1.div_ceil(8)).unwrap();
    }
    columns
}

fn slow_primer(stored: &[u8]) -> Vec<u8> {
    let mut fields = Fields(stored);
    let len = fields.varint().unwrap_or(0);
    if fields.0.len() == len { fields.0.into() } else { slow_decode(fields.0, &[], &[], len) }
}

/// Decodes a whole stream, a byte at a time.
fn slow_decode(stream: &[u8], shared_tables: &[u8], primer: &[u8], len: usize) -> Vec<u8> {
    let mut fields = Fields(shared_tables);
    let present = fields.byte().unwrap_or(0);
    let shared = [0, 1, 2, 3].map(|k| (present >> k & 1 == 1).then(|| SlowCode::read(&mut fields)));
    fields.finish().unwrap();

    let primer = if len <= 256 << 10 { primer } else { &[] };
    let is_primed = !primer.is_empty();
    let width = (0..).find(|width| 212 << width >= primer.len()).unwrap();
    let mut fields = Fields(stream);
    let mut out = primer.to_vec();
    let mut entries = Vec::new();
    let mut distance = 1;
    while out.len() < primer.len() + len {
        let [first, matches, repeats] = [(); 3].map(|()| fields.varint::<usize>().unwrap());
        if first % 2 == 1 && !is_primed {
            (entries, distance) = (Vec::new(), 1);
        }
        let counts = [first / 2, matches, matches, matches - repeats];
        let [literals, runs, lengths, backs] = slow_columns(
            &mut fields,
            counts,
            (is_primed && first % 2 == 1, is_primed && counts.iter().sum::<usize>() <= 256),
            &shared,
        );
        let mut bits = SlowBits(fields.0, 0);
        let back = |&symbol: &u8| match usize::from(symbol) {
            symbol @ 44.. => MatchSource::Primer(((symbol - 44) << width) + bits.take(width)),
            symbol => MatchSource::EntriesBack(
                ((2 + symbol % 2) << (symbol / 2)) + bits.take(symbol as u32 / 2) - 1,
            ),
        };
        let mut backs = backs.iter().map(back).collect::<Vec<_>>().into_iter();
        fields.take(bits.1.div_ceil(8)).unwrap();

        let mut literals = literals.into_iter();
        for (run, length) in runs.into_iter().zip(lengths) {
            let mut rest = |is_long| if is_long { fields.varint().unwrap() } else { 0 };
            for _ in 0..usize::from(run % 128) + rest(run % 128 == 127) {
                entries.push(out.len());
                out.push(literals.next().unwrap());
            }
            if run < 128 {
                distance = out.len()
                    - match backs.next().unwrap() {
                        MatchSource::Primer(place) => place,
                        MatchSource::EntriesBack(back) => entries[entries.len() - back],
                        MatchSource::Unnamed => unreachable!(),
                    };
            }
            entries.push(out.len());
            for _ in 0..3 + usize::from(length) + rest(length == 255) {
                out.push(out[out.len() - distance]);
            }
        }
        for literal in literals {
            entries.push(out.len());
            out.push(literal);
        }
    }
    fields.finish().unwrap();
    out.split_off(primer.len())
}

/// The streams of a batch, and their shared tables.
fn encode(coder: &mut Sheaf, inputs: &[Vec<u8>]) -> (Vec<Vec<u8>>, Vec<u8>) {
    (encode_batch(coder, inputs), coder.shared_tables().into())
}

fn take_own_primer(coder: &mut Sheaf) -> Result<(), DecodeError> {
    let primer = Buffer::from(coder.primer());
    coder.set_primer(&primer)
}

fn decode(stream: &[u8], len: usize) -> Result<Vec<u8>, DecodeError> {
    testing::decode(&mut Sheaf::new(1), stream, len)
}

/// At both levels, checks that the portable and the tuned encoder give the same streams, also when
/// the coder is reused, and that the slow, the portable and the tuned decoder restore the inputs.
/// Returns the total size at level 1.
fn check(inputs: &[Vec<u8>]) -> usize {
    [1, 2].map(|level| {
        let mut coder = Sheaf::new(level);
        PORTABLE_ONLY.set(false);
        let (streams, shared) = encode(&mut coder, inputs);
        let stored_primer = coder.primer().to_vec();
        let primer = slow_primer(&stored_primer);
        for (input, stream) in inputs.iter().zip(&streams) {
            assert!(slow_decode(stream, &shared, &primer, input.len()) == *input);
        }
        for is_portable in [true, false] {
            PORTABLE_ONLY.set(is_portable);
            assert!(encode(&mut coder, inputs) == (streams.clone(), shared.clone()));
            assert!(coder.primer() == stored_primer);
            coder.set_shared_tables(&shared).unwrap();
            if !primer.is_empty() {
                coder.set_primer(&stored_primer).unwrap();
            }
            // Backwards, since no stream needs another.
            for (input, stream) in inputs.iter().zip(&streams).rev() {
                let out = testing::decode(&mut coder, stream, input.len()).unwrap();
                assert!(out == *input);
            }
        }
        streams.concat().len() + shared.len() + 2 * stored_primer.len()
    })[0]
}

const EXAMPLE: &[u8] = b"wheat1:wheat2:wheat";
const EXAMPLE_STREAM: &[u8] = b"\x11\x02\x01\x00wheat1:2\x07\x81\x02\x03\x04\x00";

#[test]
fn worked_example() {
    assert_eq!(
        encode(&mut Sheaf::new(1), &[EXAMPLE.into()]),
        (vec![EXAMPLE_STREAM.into()], vec![])
    );
    assert_eq!(slow_decode(EXAMPLE_STREAM, &[], &[], EXAMPLE.len()), EXAMPLE);
    use MatchSource::*;
    let mut seen = Vec::new();
    Sheaf::new(1)
        .steps(EXAMPLE_STREAM, EXAMPLE.len(), &mut |step| {
            seen.push((step.entry, step.len, step.source))
        })
        .unwrap();
    assert_eq!(seen, [(0, 7, Unnamed), (7, 5, EntriesBack(7)), (8, 1, Unnamed), (9, 6, Unnamed)]);
}

#[test]
fn worked_example_with_a_primer() {
    let mut coder = Sheaf::new(1);
    let mut stream = Buffer::default();
    coder.encode_after(b"#include <stdio.h>\n", b"#include <stdlib.h>", &mut stream);
    assert_eq!(coder.primer(), b"\x13#include <stdio.h>\n");
    assert_eq!(*stream, *b"\x0C\x01\x00\x00lib.h>\x00\x0A\x2C");
    assert_eq!(slow_decode(&stream, &[], &slow_primer(coder.primer()), 19), b"#include <stdlib.h>");
}

/// Files of all sizes that start alike, and otherwise share only their words.
fn licensed_files() -> Vec<Vec<u8>> {
    let lens = (0..300).chain([1000, 5000, 40_000, MAX_PRIMED - 900, MAX_PRIMED - 899]);
    let mut files: Vec<_> =
        lens.zip(10..).map(|(len, seed)| [prose(9, 900), prose(seed, len)].concat()).collect();
    files.extend((0..70).map(|len| prose(9, len)));
    files.push([noise(1, 100_000), prose(9, 900)].concat());
    files
}

#[test]
fn files_that_start_alike_gain_from_a_primer_and_others_get_none() {
    let files = &licensed_files()[..300];
    let alone: usize =
        files.chunks(1).map(|file| encode(&mut Sheaf::new(1), file).0[0].len()).sum();
    assert!(check(files) < alone / 4);
    check(&licensed_files());
    let mut coder = Sheaf::new(1);
    encode(&mut coder, &Vec::from_iter((0..300).map(|seed| noise(seed, 3000))));
    assert!(coder.primer().is_empty());
}

#[test]
fn a_primer_may_have_any_length_and_a_match_may_run_out_of_it() {
    let text = prose(1, MAX_PRIMER);
    for (level, len) in [1, 2, 7, 8, 33, 212, 213, 1024, 1025, MAX_PRIMER]
        .into_iter()
        .flat_map(|len| [(1, len), (2, len)])
    {
        let mut coder = Sheaf::new(level);
        let primer = &text[..len];
        for input in [
            primer.repeat(3),
            primer[len / 2..].repeat(2),
            prose(2, 3000),
            vec![primer[len - 1]; 50],
        ] {
            let mut stream = Buffer::default();
            coder.encode_after(primer, &input, &mut stream);
            assert!(slow_decode(&stream, &[], primer, input.len()) == input);
            take_own_primer(&mut coder).unwrap();
            assert!(testing::decode(&mut coder, &stream, input.len()).unwrap() == input);
        }
    }
}

#[test]
fn the_fast_and_the_careful_decoder_agree_on_a_damaged_primed_stream() {
    let mut coder = Sheaf::new(1);
    let mut rng = fastrand::Rng::with_seed(1);
    let files = licensed_files();
    let (streams, shared) = encode(&mut coder, &files);
    coder.set_shared_tables(&shared).and_then(|()| take_own_primer(&mut coder)).unwrap();
    for (file, sound) in files.iter().zip(&streams).take(302).cycle().take(20_000) {
        let mut stream = sound.clone();
        stream[rng.usize(..sound.len())] = rng.u8(..);
        assert_eq!(
            testing::decode(&mut coder, &stream, file.len()).map(drop),
            coder.steps(&stream, file.len(), &mut |_| {})
        );
    }
}

#[test]
fn each_fault_in_a_stream_is_named() {
    let before_start = DecodeError::Invalid("a match reaches back past the start");
    // With enough bytes after it, the example goes through the fast loop too.
    for padding in [0, 100] {
        let tail = if padding > 0 { &b"\xC8\x01\x00\x00\x01x"[..] } else { b"" };
        let sound = [EXAMPLE_STREAM, tail].concat();
        assert!(decode(&sound, EXAMPLE.len() + padding).unwrap().starts_with(EXAMPLE));
        for (at, byte, error) in [
            (0, 0x10, DecodeError::Invalid("the first block starts no dictionary")),
            (2, 3, DecodeError::NumberTooLarge),
            (12, 9, DecodeError::Invalid("a block has too few literals")),
            (12, 6, before_start.clone()),
            (13, 1, DecodeError::Invalid("a block has the wrong number of repeats")),
            (15, 200, DecodeError::WrongSize),
            (16, 5, before_start.clone()),
            (16, 255, before_start.clone()),
        ] {
            let mut stream = sound.clone();
            stream[at] = byte;
            assert_eq!(decode(&stream, EXAMPLE.len() + padding), Err(error), "byte {at}");
        }
    }
    assert_eq!(decode(b"\x01\x01\x01\x00\x80\x61", 100), Err(before_start));
    assert_eq!(decode(b"\x01\x00\x00\x00", 1), Err(DecodeError::WrongSize));
    let missing = DecodeError::Invalid("a shared code is missing");
    assert_eq!(decode(b"\x03\x00\x00\x03\x01\x00\x00\x00", 1), Err(missing));
    assert_eq!(Sheaf::new(1).set_shared_tables(&[0x10]), Err(DecodeError::NumberTooLarge));
    assert_eq!(Sheaf::new(1).set_shared_tables(&[1, 0x21]), Err(DecodeError::Truncated));
}

#[test]
fn inputs_may_end_anywhere_in_a_window_a_run_or_a_match() {
    let text = prose(1, 400);
    let junk = noise(2, 400);
    let mut inputs: Vec<Vec<u8>> = (0..200).map(|len| text[..len].into()).collect();
    for len in 0..400 {
        inputs.push([&junk[..len], &junk[..len]].concat());
        inputs.push([&junk[..len], &junk[..len], &text[..70]].concat());
        inputs.push([junk[..1 + len % 40].repeat(1 + len / 8), text[..len % 90].into()].concat());
    }
    check(&inputs);
}

#[test]
fn long_inputs_cross_sections_blocks_and_skips() {
    let far = noise(3, 900);
    let define = |n| format!("#define REGISTER_{n}_MASK 0x{:08X}L\n", n * 7).into_bytes();
    let table: Vec<u8> = (0..9000).flat_map(define).collect();
    let text = prose(4, 500_000);
    let junk = noise(5, 150_000);
    let zeros = vec![0; 700_000];
    let parts = [text, junk, far.clone(), zeros, far, table, prose(4, 50_000)];
    check(&[parts.concat()]);
    check(&parts);
}

#[test]
fn a_solid_stream_finds_the_header_that_compressed_files_share() {
    for (header_len, body_lens) in [(600, 100..9000), (100, 2000..70_000), (5000, 1..3000)] {
        let header = noise(1, header_len);
        let mut rng = fastrand::Rng::with_seed(2);
        let bodies: Vec<_> =
            (10..110).map(|seed| noise(seed, rng.usize(body_lens.clone()))).collect();
        let files: Vec<_> = bodies.iter().map(|body| [&header[..], body].concat()).collect();
        let starts = crate::codec::file_starts(&Vec::from_iter(files.iter().map(Vec::as_slice)));
        let joined = files.concat();
        let mut stream = Buffer::default();
        Sheaf::new(1).pack_solid(&joined, &starts, &mut stream);
        assert!(decode(&stream, joined.len()).unwrap() == joined);
        let headers_stored = (stream.len() - bodies.concat().len()) / header_len;
        assert!(headers_stored < 30, "{headers_stored} of 100 headers of {header_len} bytes");
    }
}

#[test]
fn packing_stores_just_the_inputs_that_do_not_shrink() {
    let inputs = [noise(1, 300_000), prose(2, 3000), noise(3, 50), vec![], prose(4, 9)];
    let (streams, _) = encode(&mut Sheaf::new(1), &inputs);
    let mut packed = Vec::new();
    let slices = inputs.each_ref().map(Vec::as_slice);
    Sheaf::new(1).pack_each(&slices, &mut Buffer::default(), &mut |_, out| {
        packed.push(out.to_vec());
        out.clear();
    });
    assert!(
        packed == [&inputs[0], &streams[1], &inputs[2], &inputs[3], &inputs[4]].map(Vec::clone)
    );
}

#[test]
fn noise_hardly_grows_and_zeros_all_but_vanish() {
    assert!(check(&[noise(6, 1 << 20)]) < (1 << 20) + 200);
    assert!(check(&[vec![0; 1 << 20]]) < 100);
}

#[test]
fn small_files_gain_from_shared_codes_and_an_odd_one_keeps_its_own() {
    let mut inputs: Vec<Vec<u8>> = (0..200).map(|seed| prose(seed, 500)).collect();
    let alone: usize =
        inputs.chunks(1).map(|input| encode(&mut Sheaf::new(1), input).0[0].len()).sum();
    assert!(check(&inputs) < alone - alone / 20);

    inputs.push(noise(7, 3000).iter().map(|byte| byte % 16).collect());
    let (streams, _) = encode(&mut Sheaf::new(1), &inputs);
    assert!(streams[200].len() < 1650, "{}", streams[200].len());
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn any_batch_round_trips(inputs in prop::collection::vec(mixed(6_000), 0..12)) {
        check(&inputs);
    }

    #[test]
    fn the_fast_and_the_careful_decoder_agree_on_damage(input in mixed(4_000), seed: u64) {
        prop_assume!(!input.is_empty());
        let mut rng = fastrand::Rng::with_seed(seed);
        let sound = encode(&mut Sheaf::new(2), std::slice::from_ref(&input)).0.remove(0);
        for _ in 0..60 {
            let mut stream = sound.clone();
            stream[rng.usize(..sound.len())] ^= 1 << rng.u8(..8);
            prop_assert_eq!(decode(&stream, input.len()).map(drop), Sheaf::new(1).steps(&stream, input.len(), &mut |_| {}));
        }
    }
}
