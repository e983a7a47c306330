//! The flat-array trie against the hash dictionary, in the exact parser, with no output.

mod input;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use stook::internals::{Dictionary, HashDictionary, LZ78, LZW, Learn, Parser, Trie};

/// Parses `text`, starting again whenever the dictionary is full, and counts the phrases.
fn parse<D: Dictionary, const VARIANT: bool>(dictionary: D, bits: u8, text: &[u8]) -> usize {
    let first = if VARIANT == LZW { 256 } else { 1 };
    let mut next = first;
    let mut phrases = 0;
    Parser::<D, VARIANT>::new(dictionary).feed(text, |_| {
        phrases += 1;
        if next == 1 << bits {
            next = first;
            return Learn::Restart;
        }
        next += 1;
        Learn::As(next - 1)
    });
    phrases
}

fn compare<const VARIANT: bool>(criterion: &mut Criterion) {
    let text = input::text();
    let mut group = criterion.benchmark_group(if VARIANT == LZW { "lzw" } else { "lz78" });
    group.throughput(Throughput::BytesDecimal(text.len() as u64)).sampling_mode(SamplingMode::Flat);
    for bits in [9, 12, 16, 20] {
        if bits <= HashDictionary::MAX_BITS {
            group.bench_function(format!("{bits}/hash"), |bencher| {
                bencher.iter(|| parse::<_, VARIANT>(HashDictionary::new(bits), bits, &text));
            });
        }
        group.bench_function(format!("{bits}/trie"), |bencher| {
            bencher.iter(|| parse::<_, VARIANT>(Trie::default(), bits, &text));
        });
    }
    group.finish();
}

criterion_group!(name = benches; config = input::criterion(); targets = compare::<LZW>, compare::<LZ78>);
criterion_main!(benches);
