//! Compresses one DEFLATE stream in parts that different threads can make, for gzip and zip.

use flate2::{Compress, Compression, FlushCompress, Status};

/// The most bytes in one of DEFLATE's stored (uncompressed) blocks.
const MAX_STORED: usize = u16::MAX as usize;
const STORED_HEADER: usize = 5;

/// An upper bound on the compressed size of `len` bytes, if they are compressed in parts of 4 KiB
/// or more.
pub fn bound(len: u64) -> u64 {
    len.saturating_add(len / 512 + 64)
}

pub struct Deflater(Compress);

impl Deflater {
    pub fn new(level: u32) -> Deflater {
        Deflater(Compress::new(Compression::new(level), false))
    }

    /// Compresses `input` as one part of a stream, and appends it to `out`. The part refers to no
    /// earlier part and is byte-aligned, so parts can be concatenated. It is never longer than
    /// stored blocks would be.
    pub fn compress(&mut self, input: &[u8], is_last: bool, out: &mut Vec<u8>) {
        let start = out.len();
        let stored_len = input.len() + STORED_HEADER * input.len().div_ceil(MAX_STORED).max(1);
        out.resize(start + stored_len, 0);
        self.0.reset();
        let flush = if is_last { FlushCompress::Finish } else { FlushCompress::Sync };
        let status = self.0.compress(input, &mut out[start..], flush);
        let len = self.0.total_out() as usize;
        // The flush is known to be complete only if the output buffer has room left.
        if matches!(status, Ok(Status::Ok | Status::StreamEnd)) && len < stored_len {
            out.truncate(start + len);
        } else {
            out.truncate(start);
            store(input, is_last, out);
        }
    }
}

/// Appends `input` to `out` as one part of a stream, in stored (uncompressed) blocks.
pub fn store(mut input: &[u8], is_last: bool, out: &mut Vec<u8>) {
    loop {
        let block;
        (block, input) = input.split_at(input.len().min(MAX_STORED));
        let len = block.len() as u16;
        out.push((is_last && input.is_empty()).into());
        out.extend([len, !len].map(u16::to_le_bytes).as_flattened());
        out.extend(block);
        if input.is_empty() {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn parts_join_into_one_stream_and_noise_barely_grows() {
        let mut rng = fastrand::Rng::with_seed(1);
        let noise: Vec<u8> = (0..200_000).map(|_| rng.u8(..)).collect();
        let parts: [&[u8]; 4] = [&[7; 5000], &noise, b"", b"end"];
        for level in [1, 6] {
            let mut deflater = Deflater::new(level);
            let mut stream = Vec::new();
            for (index, part) in parts.iter().enumerate() {
                deflater.compress(part, index == 3, &mut stream);
            }
            let mut decoded = Vec::new();
            flate2::read::DeflateDecoder::new(&stream[..]).read_to_end(&mut decoded).unwrap();
            assert!(decoded == parts.concat() && stream.len() < noise.len() + 200);
        }
    }
}
