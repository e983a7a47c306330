//! Our codecs beside weezl, huff0 and `memcpy`, in memory and on one thread.

mod common;

use std::time::Instant;

use stook::internals::{Buffer, Coder, Method};

const ROUNDS: usize = 21;
const PIECE: usize = 4 << 20;

/// Compresses and decompresses one piece.
trait Contender {
    fn encode(&mut self, input: &[u8], out: &mut Buffer);
    fn decode(&mut self, stream: &[u8], out: &mut [u8]);
}

impl Contender for Box<dyn Coder> {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        Coder::encode(&mut **self, input, out);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) {
        Coder::decode(&mut **self, stream, out).unwrap();
    }
}

/// GIF's LZW, with codes of up to 12 bits.
struct Weezl;

impl Contender for Weezl {
    fn encode(&mut self, mut input: &[u8], out: &mut Buffer) {
        let mut encoder = weezl::encode::Encoder::new(weezl::BitOrder::Lsb, 8);
        encoder.finish();
        loop {
            let result = encoder.encode_bytes(input, out.spare(2 * PIECE));
            input = &input[result.consumed_in..];
            out.advance(result.consumed_out);
            if matches!(result.status.unwrap(), weezl::LzwStatus::Done) {
                break;
            }
        }
    }

    fn decode(&mut self, mut stream: &[u8], mut out: &mut [u8]) {
        let mut decoder = weezl::decode::Decoder::new(weezl::BitOrder::Lsb, 8);
        while !out.is_empty() {
            let result = decoder.decode_bytes(stream, out);
            result.status.unwrap();
            (stream, out) = (&stream[result.consumed_in..], &mut out[result.consumed_out..]);
        }
    }
}

/// zstd's Huffman stage, called as zstd calls it: on blocks of 128 KiB, with BMI2 where available.
#[allow(unsafe_code)]
mod huff0 {
    use std::ffi::{c_int, c_uint};
    use std::ptr::null_mut;

    use super::{Buffer, Contender};

    const BLOCK: usize = 128 << 10;
    const TABLE_LOG: u32 = 12;

    unsafe extern "C" {
        fn HUF_compress4X_repeat(
            out: *mut u8,
            room: usize,
            input: *const u8,
            len: usize,
            max_symbol: c_uint,
            table_log: c_uint,
            scratch: *mut u64,
            scratch_len: usize,
            table: *mut u64,
            repeat: *mut c_int,
            flags: c_int,
        ) -> usize;
        fn HUF_decompress4X_hufOnly_wksp(
            table: *mut u32,
            out: *mut u8,
            len: usize,
            stream: *const u8,
            stream_len: usize,
            scratch: *mut u64,
            scratch_len: usize,
            flags: c_int,
        ) -> usize;
    }

    pub struct Huff0 {
        scratch: Vec<u64>,
        table: Vec<u32>,
        flags: c_int,
    }

    impl Huff0 {
        pub fn new() -> Huff0 {
            let has_bmi2 = cfg_select! { target_arch = "x86_64" => { is_x86_feature_detected!("bmi2") } _ => { false } };
            Huff0 {
                scratch: vec![0; 4096],
                table: vec![0; 1 + (1 << TABLE_LOG)],
                flags: has_bmi2.into(),
            }
        }
    }

    impl Contender for Huff0 {
        fn encode(&mut self, input: &[u8], out: &mut Buffer) {
            for block in input.chunks(BLOCK) {
                let (header, room) = out.spare(4 + 2 * BLOCK).split_at_mut(4);
                let scratch = self.scratch.as_mut_ptr();
                let scratch_len = 8 * self.scratch.len();
                // SAFETY: each pointer comes with the length of its own slice. The last two may be null.
                let len = unsafe {
                    HUF_compress4X_repeat(
                        room.as_mut_ptr(),
                        room.len(),
                        block.as_ptr(),
                        block.len(),
                        255,
                        11,
                        scratch,
                        scratch_len,
                        null_mut(),
                        null_mut(),
                        self.flags,
                    )
                };
                assert!(
                    (2..BLOCK).contains(&len),
                    "huff0 is measured only on text that it shrinks"
                );
                header.copy_from_slice(&(len as u32).to_le_bytes());
                out.advance(4 + len);
            }
        }

        fn decode(&mut self, mut stream: &[u8], out: &mut [u8]) {
            for block in out.chunks_mut(BLOCK) {
                let len = u32::from_le_bytes(*stream.split_off(..4).unwrap().as_array().unwrap());
                let packed = stream.split_off(..len as usize).unwrap();
                self.table[0] = TABLE_LOG * 0x0100_0001;
                let scratch = self.scratch.as_mut_ptr();
                let scratch_len = 8 * self.scratch.len();
                // SAFETY: each pointer comes with the length of its own slice, and the table's
                // first word gives its size.
                let len = unsafe {
                    HUF_decompress4X_hufOnly_wksp(
                        self.table.as_mut_ptr(),
                        block.as_mut_ptr(),
                        block.len(),
                        packed.as_ptr(),
                        packed.len(),
                        scratch,
                        scratch_len,
                        self.flags,
                    )
                };
                assert_eq!(len, block.len());
            }
        }
    }
}

type Named = (&'static str, Box<dyn Contender>);

fn ours(name: &'static str) -> Named {
    (name, Box::new(Method::plain(name.parse().unwrap()).coder()))
}

fn race(title: &str, input: &[u8], mut contenders: Vec<Named>) {
    // An argument picks the tables whose titles contain it.
    if !std::env::args().skip(1).all(|word| word.starts_with('-') || title.contains(&word)) {
        return;
    }
    let mut streams: Vec<Buffer> = input.chunks(PIECE).map(|_| Buffer::default()).collect();
    let mut decoded = vec![0; PIECE];
    let mut results = vec![(0, Vec::new(), Vec::new()); contenders.len()];
    for _ in 0..ROUNDS {
        for ((_, contender), (size, encode, decode)) in contenders.iter_mut().zip(&mut results) {
            let started = Instant::now();
            for (piece, stream) in input.chunks(PIECE).zip(&mut streams) {
                stream.clear();
                contender.encode(piece, stream);
            }
            encode.push(started.elapsed().as_secs_f64());
            let mut seconds = 0.0;
            for (piece, stream) in input.chunks(PIECE).zip(&streams) {
                decoded.fill(0xEE);
                let started = Instant::now();
                contender.decode(stream, &mut decoded[..piece.len()]);
                seconds += started.elapsed().as_secs_f64();
                assert!(decoded[..piece.len()] == *piece);
            }
            decode.push(seconds);
            *size = streams.iter().map(|stream| stream.len()).sum();
        }
    }
    println!("\n| {title} | bytes | encode, MB/s | decode, MB/s |\n|---|--:|--:|--:|");
    for ((name, _), (size, encode, decode)) in contenders.iter().zip(results) {
        let [encode, decode] =
            [encode, decode].map(|seconds| common::median_speed(input.len(), seconds));
        println!("| {name} | {size} | {encode:.0} | {decode:.0} |");
    }
}

fn main() {
    let text = common::text();
    race("LZW", &text, vec![ours("lzw"), ours("lzw:12"), ("weezl", Box::new(Weezl))]);
    race("Huffman", &text, vec![ours("huffman"), ("huff0", Box::new(huff0::Huff0::new()))]);

    let mut rng = fastrand::Rng::with_seed(1);
    let runs: Vec<u8> =
        (0..).flat_map(|_| vec![rng.u8(..); rng.usize(1000..9000)]).take(PIECE).collect();
    let no_runs: Vec<u8> = (0..PIECE).map(|i| rng.u8(..) & 0xFE | (i % 2) as u8).collect();
    for (title, input) in [("4 MiB of long runs", runs), ("4 MiB with no runs", no_runs)] {
        race(title, &input, vec![ours("rle"), ("memcpy", ours("store").1)]);
    }
}
