//! Properties that every codec in the registry has, and checks against slow, obvious decoders.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use proptest::prelude::*;

use super::bytes::Fields;
use super::dict::{Dictionary, HashDictionary, Trie};
use super::lz::parse::{Learn, Parser};
use super::lz::{LZ78, LZW};
use super::testing::{SlowBits, SlowCode, decode, encode_batch, mixed, noise, prose, seeded};
use super::*;

/// A coder for every codec, with its default and with its lowest parameter. Also `lz78:17`, which
/// uses the trie, and `sheaf:2`.
fn coders() -> Vec<(String, Box<dyn Coder>)> {
    let lowest = |c: Codec| Some(format!("{}:{}", c.name(), c.parameter_range()?.start()));
    let names = Codec::all().map(|c| c.to_string()).chain(Codec::all().filter_map(lowest));
    let names = names.chain(["lz78:17".into(), "sheaf:2".into()]);
    names.map(|name| (name.clone(), coder(&name))).collect()
}

fn coder(name: &str) -> Box<dyn Coder> {
    static TRAINED: LazyLock<Arc<trained::Dictionary>> =
        LazyLock::new(|| Arc::new(trained::Dictionary::train(&prose(0, 100_000))));
    let codec: Codec = name.parse().unwrap();
    Method { codec, dictionary: codec.is_trained().then(|| TRAINED.clone()) }.coder()
}

fn encode(coder: &mut dyn Coder, input: &[u8]) -> Vec<u8> {
    let mut out = Buffer::default();
    out.spare(input.len()).fill(0xEE);
    coder.encode(input, &mut out);
    out.to_vec()
}

/// Reads a run of `len` phased-in codes, a bit at a time. The first code is below `limit`.
fn slow_run(bits: &mut SlowBits<'_>, limit: usize, len: usize) -> Vec<usize> {
    let half = |i: usize| 1 << (limit + i).ilog2();
    let is_long = |i: usize, fixed: usize| fixed >= 2 * half(i) - (limit + i);
    let mut codes = vec![0; len];
    let width = limit.ilog2() as usize;
    if len < 256 || limit >= 1 << 16 {
        for (i, code) in codes.iter_mut().enumerate() {
            *code = bits.take((limit + i).ilog2());
            if is_long(i, *code) {
                *code += bits.take(1) * (limit + i - half(i));
            }
        }
        return codes;
    }
    for (word, column) in (0..width).flat_map(|word| (0..16).map(move |column| (word, column))) {
        for place in 16 * word..16 * word + 16 {
            codes[place / width * 16 + column] |= bits.take(1) << (place % width);
        }
    }
    for i in (0..16).flat_map(|column| (column..256).step_by(16).rev()) {
        if is_long(i, codes[i]) {
            codes[i] += bits.take(1) * (limit + i - half(i));
        }
    }
    codes
}

/// Decodes `lzw` or `lz78` as `docs/format.md` specifies them, with a dictionary of strings.
fn slow_lz(variant: bool, stream: &[u8], len: usize) -> Vec<u8> {
    let mut fields = Fields(stream);
    let mut out = Vec::new();
    while out.len() < len {
        let header: usize = fields.varint().unwrap();
        if header % 2 == 1 {
            let stored = if header == 1 { len - out.len() } else { header / 2 };
            out.extend(fields.take(stored).unwrap());
            continue;
        }
        let mut phrases: Vec<Vec<u8>> = match variant {
            LZW => (0..=255).map(|byte| vec![byte]).collect(),
            LZ78 => vec![vec![]],
        };
        let end = phrases.len() + header / 2;
        while phrases.len() < end {
            let mut bits = SlowBits(fields.0, 0);
            let limit = phrases.len();
            let codes = slow_run(&mut bits, limit, (256 - limit % 256).min(end - limit));
            fields.take(bits.1.div_ceil(8)).unwrap();
            for code in codes {
                if variant == LZW && phrases.len() > 256 {
                    let first = phrases[code][0];
                    phrases.last_mut().unwrap().push(first);
                }
                let mut phrase = phrases[code].clone();
                phrase.extend((variant == LZ78).then(|| fields.byte().unwrap()));
                out.extend(&phrase);
                phrases.push(phrase);
            }
        }
    }
    fields.finish().unwrap();
    out
}

/// Decodes one coded Huffman block as `docs/format.md` specifies it, a bit at a time.
fn slow_huffman(stream: &[u8], len: usize) -> Vec<u8> {
    assert_eq!(stream[0], 2);
    let mut fields = Fields(&stream[1..]);
    let mut out = Vec::new();
    let code = SlowCode::read(&mut fields);
    for size in [(); 4].map(|()| fields.varint().unwrap()) {
        let mut bits = SlowBits(fields.take(size).unwrap(), 0);
        for _ in 0..len.div_ceil(4).min(len - out.len()) {
            out.push(code.take(&mut bits));
        }
    }
    out
}

fn parse<D: Dictionary, const VARIANT: bool>(dictionary: D, input: &[u8]) -> Vec<u32> {
    let mut parser = Parser::<D, VARIANT>::new(dictionary);
    let mut codes = Vec::new();
    for slice in input.chunks(7) {
        parser.feed(slice, |miss| {
            codes.push(miss.code);
            Learn::As(255 + codes.len() as u32)
        });
    }
    codes.extend(parser.finish().map(|tail| tail.code));
    codes
}

fn slow_parse(variant: bool, input: &[u8]) -> Vec<u32> {
    let mut known: HashMap<Vec<u8>, u32> = match variant {
        LZW => (0..=255).map(|byte| (vec![byte], byte.into())).collect(),
        LZ78 => [(vec![], 0)].into(),
    };
    let mut codes = Vec::new();
    let mut rest = input;
    while !rest.is_empty() {
        let len = (1..=rest.len()).take_while(|&len| known.contains_key(&rest[..len])).count();
        codes.push(known[&rest[..len]]);
        let longer = &rest[..rest.len().min(len + 1)];
        known.insert(longer.to_vec(), 255 + codes.len() as u32);
        rest = &rest[if variant == LZW { len } else { longer.len() }..];
    }
    codes
}

#[test]
fn worked_examples() {
    assert_eq!(parse::<_, LZW>(Trie::default(), b"abababa"), [97, 98, 256, 258]);
    assert_eq!(encode(&mut *coder("lzw"), b"abababa"), [8, 0x61, 0x62, 0xFE, 0xFF, 0x03]);
    assert_eq!(encode(&mut *coder("lz78"), b"abababa"), [8, 0x1A, 0x61, 0x62, 0x62, 0x61]);
    assert_eq!(encode(&mut *coder("rle"), b"abcccccd"), b"\x04ab\x0Bc\x02d");
    let huffman = [2, 0xFF, 0x0F, 0x21, 0x33, 1, 1, 1, 1, 0x00, 0x00, 0x05, 0x3B];
    assert_eq!(decode(&mut *coder("huffman"), &huffman, 8).unwrap(), b"aaaabbcd");
}

#[test]
fn long_inputs_round_trip_across_sections_and_resets() {
    let input = [prose(1, 900_000), noise(2, 90_000), vec![7; 300_000], prose(3, 9_000)].concat();
    for (name, mut coder) in coders() {
        let stream = encode(&mut *coder, &input);
        for portable in [true, false] {
            cpu::PORTABLE_ONLY.set(portable);
            assert!(encode(&mut *coder, &input) == stream, "{name}");
            assert!(decode(&mut *coder, &stream, input.len()).unwrap() == input, "{name}");
        }
    }
    for (variant, name) in [(LZW, "lzw"), (LZ78, "lz78"), (LZ78, "lz78:17")] {
        assert!(
            slow_lz(variant, &encode(&mut *coder(name), &input), input.len()) == input,
            "{name}"
        );
    }
}

#[test]
fn inputs_may_end_anywhere_around_a_reset_or_a_checkpoint() {
    let resets = [("lzw:9", 0..1500), ("lz78:9", 0..2500)];
    let checkpoints = [("lzw", 8_500..11_500), ("lz78", 12_000..15_500)];
    for (name, lengths) in [resets, checkpoints].concat() {
        let mut coder = coder(name);
        let text = prose(4, lengths.end);
        for len in lengths {
            let stream = encode(&mut *coder, &text[..len]);
            assert!(decode(&mut *coder, &stream, len).unwrap() == text[..len], "{name} {len}");
        }
    }
}

#[test]
fn a_dictionary_that_stops_paying_is_dropped() {
    let text = prose(5, 100_000);
    let junk = noise(6, 200_000);
    let mut coder = coder("lzw");
    let apart = 2 * encode(&mut *coder, &text).len() + junk.len();
    let together = encode(&mut *coder, &[&text[..], &junk, &text].concat()).len();
    assert!(together < apart + apart / 20, "{together} against {apart}");
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn streams_do_not_depend_on_their_batch_or_the_cpu(
        inputs in prop::collection::vec(mixed(12_000), 0..6),
    ) {
        // Sheaf's streams do depend on their batch, whose codes they share. It has its own test.
        for (name, mut coder) in coders().into_iter().filter(|(name, _)| !name.starts_with("sheaf")) {
            let streams = encode_batch(&mut *coder, &inputs);
            prop_assert_eq!(streams.len(), inputs.len());
            for (input, stream) in inputs.iter().zip(streams) {
                for portable in [true, false] {
                    cpu::PORTABLE_ONLY.set(portable);
                    prop_assert!(encode(&mut *coder, input) == stream, "{}", name);
                    let output = decode(&mut *coder, &stream, input.len()).unwrap();
                    prop_assert!(output == *input, "{}", name);
                }
            }
        }
    }

    #[test]
    fn slow_decoders_agree(input in mixed(9_000), seed: u64, len in 300..20_000usize) {
        for (variant, name) in [(LZW, "lzw"), (LZW, "lzw:9"), (LZ78, "lz78"), (LZ78, "lz78:20")] {
            let stream = encode(&mut *coder(name), &input);
            prop_assert!(slow_lz(variant, &stream, input.len()) == input, "{}", name);
        }
        let text = prose(seed, len);
        prop_assert!(slow_huffman(&encode(&mut *coder("huffman"), &text), len) == text);
    }

    #[test]
    fn both_dictionaries_parse_as_a_map_of_strings_does(input in mixed(3_000)) {
        let lzw = slow_parse(LZW, &input);
        let lz78 = slow_parse(LZ78, &input);
        prop_assert_eq!(&parse::<_, LZW>(HashDictionary::new(16), &input), &lzw);
        prop_assert_eq!(&parse::<_, LZW>(Trie::default(), &input), &lzw);
        prop_assert_eq!(&parse::<_, LZ78>(HashDictionary::new(16), &input), &lz78);
        prop_assert_eq!(&parse::<_, LZ78>(Trie::default(), &input), &lz78);
    }

    #[test]
    fn damaged_streams_never_panic_and_cut_ones_are_refused(input in mixed(6_000), seed: u64) {
        prop_assume!(!input.is_empty());
        let mut rng = fastrand::Rng::with_seed(seed);
        for (name, mut coder) in coders() {
            let mut stream = encode(&mut *coder, &input);
            let cut = &stream[..rng.usize(..stream.len())];
            prop_assert!(decode(&mut *coder, cut, input.len()).is_err(), "{}", name);
            for _ in 0..20 {
                let at = rng.usize(..stream.len());
                stream[at] = rng.u8(..);
                let _ = decode(&mut *coder, &stream, input.len());
            }
        }
    }
}
