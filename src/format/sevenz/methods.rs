//! Makes the decoder of a block.

use std::io::{BufReader, Read};

use lzma_rust2::filter::bcj::BcjReader;
use lzma_rust2::filter::bcj2::Bcj2Reader;
use lzma_rust2::filter::delta::DeltaReader;
use lzma_rust2::{Lzma2Reader, Lzma2ReaderMt, LzmaReader};
use ppmd_rust::Ppmd7Decoder;

use super::header::{Block, Coder, CoderInput};
use crate::error::{Error, Result};
use crate::format::bytes::{CHUNK, SharedFile, Stream, as_damage};
use crate::format::filter::{BZIP2, Filter, LZ4, ZSTD};
use crate::format::{MAX_DECODER_MEMORY, ReadConfig, needs_too_much_memory};

/// The longest LZMA2 stream that is decoded on several threads, since `lzma_rust2` then holds the
/// threads' output in memory.
const MAX_THREADED: u64 = 256 << 20;
const MIN_DICTIONARY: u64 = 4 << 10;

#[derive(Clone, Copy)]
enum Method {
    Copy,
    Delta,
    /// A BCJ filter, which converts the branch addresses in one processor's machine code. The
    /// function makes its decoder, from the input and the address of the first byte.
    Branches(fn(Stream, usize) -> BcjReader<Stream>),
    Bcj2,
    Lzma,
    Lzma2,
    Ppmd,
    Deflate,
    Deflate64,
    Filter(&'static Filter),
    Aes,
    Unsupported,
}

static METHODS: &[(&[u8], &str, Method)] = &[
    (&[0], "copy", Method::Copy),
    // A method's id is a number, and some programs write 0 with no bytes at all.
    (&[], "copy", Method::Copy),
    (&[3], "delta", Method::Delta),
    (&[4], "bcj_x86", Method::Branches(BcjReader::new_x86)),
    (&[0x0A], "bcj_arm64", Method::Branches(BcjReader::new_arm64)),
    (&[0x0B], "bcj_riscv", Method::Branches(BcjReader::new_riscv)),
    (&[0x21], "lzma2", Method::Lzma2),
    (&[2, 3, 2], "swap2", Method::Unsupported),
    (&[2, 3, 4], "swap4", Method::Unsupported),
    (&[3, 1, 1], "lzma", Method::Lzma),
    (&[3, 3, 1, 3], "bcj_x86", Method::Branches(BcjReader::new_x86)),
    (&[3, 3, 1, 0x1B], "bcj2", Method::Bcj2),
    (&[3, 3, 2, 5], "bcj_ppc", Method::Branches(BcjReader::new_ppc)),
    (&[3, 3, 4, 1], "bcj_ia64", Method::Branches(BcjReader::new_ia64)),
    (&[3, 3, 5, 1], "bcj_arm", Method::Branches(BcjReader::new_arm)),
    (&[3, 3, 7, 1], "bcj_arm_thumb", Method::Branches(BcjReader::new_arm_thumb)),
    (&[3, 3, 8, 5], "bcj_sparc", Method::Branches(BcjReader::new_sparc)),
    (&[3, 4, 1], "ppmd", Method::Ppmd),
    (&[4, 1, 8], "deflate", Method::Deflate),
    (&[4, 1, 9], "deflate64", Method::Deflate64),
    (&[4, 2, 2], "bzip2", Method::Filter(&BZIP2)),
    (&[4, 0xF7, 0x11, 1], "zstd", Method::Filter(&ZSTD)),
    (&[4, 0xF7, 0x11, 2], "brotli", Method::Unsupported),
    (&[4, 0xF7, 0x11, 4], "lz4", Method::Filter(&LZ4)),
    (&[4, 0xF7, 0x11, 5], "lz5", Method::Unsupported),
    (&[4, 0xF7, 0x11, 6], "lizard", Method::Unsupported),
    (&[6, 0xF1, 7, 1], "aes256sha256", Method::Aes),
];

impl Coder {
    fn kind(&self) -> Method {
        METHODS.iter().find(|row| row.0 == self.method).map_or(Method::Unsupported, |row| row.2)
    }

    pub fn name(&self) -> String {
        let row = METHODS.iter().find(|row| row.0 == self.method);
        row.map_or_else(|| format!("unknown method {:02X?}", self.method), |row| row.1.into())
    }

    /// The dictionary size to allocate: the `recorded` one, but no more than the coder's output
    /// needs.
    fn dictionary(&self, recorded: u64) -> Result<u32> {
        match recorded.min(self.len).max(MIN_DICTIONARY) {
            len @ ..=MAX_DECODER_MEMORY => Ok(len as u32),
            _ => Err(needs_too_much_memory()),
        }
    }
}

impl Block {
    pub fn len(&self) -> u64 {
        self.coders[self.root].len
    }

    pub fn is_encrypted(&self) -> bool {
        self.coders.iter().any(|coder| matches!(coder.kind(), Method::Aes))
    }

    /// Whether one of the block's methods would soon fail on random bytes, which is what decrypting
    /// with a wrong passphrase gives.
    pub fn rejects_noise(&self) -> bool {
        use Method::*;
        self.coders
            .iter()
            .any(|coder| matches!(coder.kind(), Lzma | Lzma2 | Deflate | Deflate64 | Filter(_)))
    }
}

pub struct Decoders {
    /// The archive's bytes after the start header, from where stored ranges are counted.
    stored: SharedFile,
    #[cfg(feature = "encryption")]
    keys: super::decrypt::KeyCache,
}

impl Decoders {
    #[cfg_attr(not(feature = "encryption"), allow(unused_variables))]
    pub fn new(stored: SharedFile, config: &ReadConfig) -> Decoders {
        Decoders {
            stored,
            #[cfg(feature = "encryption")]
            keys: super::decrypt::KeyCache::new(config.keys.clone()),
        }
    }

    /// Opens a stream of a block's decoded contents.
    pub fn open(&self, block: &Block, threads: usize) -> Result<Stream> {
        self.open_input(block, &CoderInput::Coder(block.root), threads)
    }

    fn open_input(&self, block: &Block, input: &CoderInput, threads: usize) -> Result<Stream> {
        let coder = match input {
            CoderInput::Stored(range) => return Ok(Box::new(self.stored.slice(range.clone()))),
            CoderInput::Coder(number) => &block.coders[*number],
        };
        let inputs = coder.inputs.iter().map(|input| self.open_input(block, input, threads));
        let mut inputs = inputs.collect::<Result<Vec<_>>>()?;
        let decoder = match (coder.kind(), inputs.len()) {
            (Method::Bcj2, 4) => {
                Box::new(Bcj2Reader::try_new(inputs, coder.len).map_err(as_damage)?)
            }
            (_, 1) => self.decoder(coder, inputs.remove(0), threads)?,
            _ => return Err(unsupported(coder)),
        };
        Ok(Box::new(decoder.take(coder.len)))
    }

    fn decoder(&self, coder: &Coder, input: Stream, threads: usize) -> Result<Stream> {
        let buffered =
            |input| BufReader::with_capacity(coder.len.clamp(64, CHUNK as u64) as usize, input);
        let word = |bytes: [u8; 4]| u32::from_le_bytes(bytes);
        Ok(match (coder.kind(), &coder.properties[..]) {
            (Method::Copy, _) => input,
            (Method::Delta, &[distance]) => {
                Box::new(DeltaReader::new(input, usize::from(distance) + 1))
            }
            (Method::Branches(new), []) => Box::new(new(input, 0)),
            (Method::Branches(new), &[a, b, c, d]) => {
                Box::new(new(input, word([a, b, c, d]) as usize))
            }
            (Method::Lzma, &[bits, a, b, c, d, ..]) => {
                let dictionary = coder.dictionary(word([a, b, c, d]).into())?;
                Box::new(
                    LzmaReader::new_with_props(buffered(input), coder.len, bits, dictionary, None)
                        .map_err(as_damage)?,
                )
            }
            (Method::Lzma2, &[code @ ..=40, ..]) => {
                let dictionary = coder.dictionary((2 | u64::from(code & 1)) << (code / 2 + 11))?;
                match self.lzma2_threads(coder, threads) {
                    threads @ 2.. => Box::new(Lzma2ReaderMt::new(
                        buffered(input),
                        dictionary,
                        None,
                        threads as u32,
                    )),
                    _ => Box::new(Lzma2Reader::new(buffered(input), dictionary, None)),
                }
            }
            (Method::Ppmd, &[order, a, b, c, d, ..]) => {
                if u64::from(word([a, b, c, d])) > MAX_DECODER_MEMORY {
                    return Err(needs_too_much_memory());
                }
                match Ppmd7Decoder::new(buffered(input), order.into(), word([a, b, c, d])) {
                    Ok(decoder) => Box::new(decoder),
                    Err(ppmd_rust::Error::MemoryAllocation) => return Err(Error::out_of_memory()),
                    Err(ppmd_rust::Error::IoError(error)) => return Err(as_damage(error)),
                    Err(_) => return Err(Error::damaged("its PPMd header is malformed")),
                }
            }
            (Method::Deflate, _) => Box::new(flate2::bufread::DeflateDecoder::new(buffered(input))),
            (Method::Deflate64, _) => {
                Box::new(deflate64::Deflate64Decoder::with_buffer(buffered(input)))
            }
            (Method::Filter(filter), _) => {
                filter.decode(input, &ReadConfig { threads, ..ReadConfig::default() })?
            }
            #[cfg(feature = "encryption")]
            (Method::Aes, properties) => self.keys.decrypt(input, properties)?,
            #[cfg(not(feature = "encryption"))]
            (Method::Aes, _) => return Err(Error::not_built("encryption", "encryption")),
            (Method::Unsupported, _) => return Err(unsupported(coder)),
            _ => {
                return Err(Error::damaged(format_args!(
                    "the settings of its {} are malformed",
                    coder.name()
                )));
            }
        })
    }

    /// How many threads, up to `max_threads`, could decode an LZMA2 stream in parallel. This walks
    /// the stream's chunk headers, and adds up their sizes, so that the length in the 7z header
    /// need not be trusted.
    fn lzma2_threads(&self, coder: &Coder, max_threads: usize) -> usize {
        let ([CoderInput::Stored(range)], 2.., ..=MAX_THREADED) =
            (&coder.inputs[..], max_threads, coder.len)
        else {
            return 1;
        };
        let mut offset = range.start;
        let mut total = 0;
        let mut parts = 0;
        let mut head = [0; 5];
        while total <= coder.len && self.stored.at(offset).read_exact(&mut head).is_ok() {
            let size = |at: usize| u64::from(u16::from_be_bytes([head[at], head[at + 1]])) + 1;
            let (decoded, stored) = match head[0] {
                0 => return max_threads.min(parts),
                1 | 2 => (size(1), 3 + size(1)),
                control => (
                    (u64::from(control & 0x1F) << 16) + size(1),
                    5 + u64::from(control >= 0xC0) + size(3),
                ),
            };
            // Another thread can start only at a chunk that resets the dictionary.
            parts += usize::from(matches!(head[0], 1 | 0xE0..));
            (total, offset) = (total + decoded, offset + stored);
        }
        1
    }
}

fn unsupported(coder: &Coder) -> Error {
    Error::unreadable(format_args!("stook does not read its compression method, {}", coder.name()))
}
