//! The flat-array trie against the hash dictionary, in the exact parser, with no output.

mod common;

use std::hint::black_box;
use std::time::Instant;

use stook::internals::{Dictionary, HashDictionary, LZ78, LZW, Learn, Parser, Trie};

const ROUNDS: usize = 5;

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

fn compare<const VARIANT: bool>(title: &str, text: &[u8]) {
    println!("\n| {title}, widest code | hash, MB/s | trie, MB/s |\n|--:|--:|--:|");
    for bits in [9, 12, 16, 20] {
        let mut hash = Vec::new();
        let mut trie = Vec::new();
        for _ in 0..ROUNDS {
            if bits <= HashDictionary::MAX_BITS {
                hash.push(time(|| parse::<_, VARIANT>(HashDictionary::new(bits), bits, text)));
            }
            trie.push(time(|| parse::<_, VARIANT>(Trie::default(), bits, text)));
        }
        let [hash, trie] = [hash, trie].map(|seconds| {
            if seconds.is_empty() {
                return String::new();
            }
            format!("{:.0}", common::median_speed(text.len(), seconds))
        });
        println!("| {bits} | {hash} | {trie} |");
    }
}

fn time(parse: impl FnOnce() -> usize) -> f64 {
    let started = Instant::now();
    black_box(parse());
    started.elapsed().as_secs_f64()
}

fn main() {
    let text = common::text();
    compare::<LZW>("LZW", &text);
    compare::<LZ78>("LZ78", &text);
}
