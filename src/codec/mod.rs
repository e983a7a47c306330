//! Codecs: slice in, slice out. Nothing here knows of files, threads or formats.
//!
//! To add a codec, implement [`Coder`] in a file of its own and give it a row in `registry.rs`.
//!
//! | file | job |
//! |---|---|
//! | `registry`, `method` | the table of codecs, and a codec together with its trained dictionary |
//! | `slices` | the public interface to a codec |
//! | `level` | the levels of an archive, and the codec of each |
//! | `sheaf`, `bwt`, `lz`, `trained`, `huffman`, `rle`, `store` | stook's own codecs |
//! | `library`, `lzma` | the codecs from other libraries: `zstd`, `lz4`, `deflate` and `lzma` |
//! | `mixed`, `glance` | filters and a codec for each kind of data, and how kinds are told apart |
//! | `dict` | exact dictionaries for LZW and LZ78 |
//! | `schedule`, `cpu` | run a kernel on several inputs at once, and with the best instructions |
//! | `bits`, `bytes` | bit streams and byte-aligned fields |
//! | `buffer`, `large`, `error` | output buffers, large tables and errors |
//! | `tests`, `testing` | properties of every codec, and the inputs that tests share |

pub mod bits;
mod buffer;
pub mod bwt;
pub mod bytes;
pub mod cpu;
pub mod dict;
mod error;
mod glance;
pub mod huffman;
mod large;
mod level;
mod library;
pub mod lz;
#[cfg(feature = "xz")]
mod lzma;
mod method;
mod mixed;
mod registry;
pub mod rle;
mod schedule;
pub mod sheaf;
mod slices;
pub mod store;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
pub mod trained;

pub use buffer::{Buffer, BufferPool, fill};
pub use error::DecodeError;
pub use level::Level;
pub use method::Method;
#[cfg(feature = "unstable-internals")]
pub use mixed::filter_undoes_itself;
pub use registry::Codec;
pub use slices::SliceCoder;

/// No input to a [`Coder`] is longer than this, so kernels keep positions in 32 bits.
pub const MAX_INPUT: usize = 32 << 20;

/// How many times an archive stores a dictionary or shared tables. With two copies, damage to one
/// loses no data.
pub const SHARED_COPIES: usize = 2;

/// One thread's reusable state for one codec. Earlier inputs never affect a later stream.
pub trait Coder: Send {
    /// Appends the stream for `input` to `out`. A stream does not record the length of its input.
    fn encode(&mut self, input: &[u8], out: &mut Buffer);

    /// Appends a stream for each of `inputs`, and calls `done` with the input's index after each.
    ///
    /// Some codecs encode several inputs at once (see `schedule`). Each stream decodes without the
    /// others, given the [`Coder::shared_tables`] and the [`Coder::primer`].
    fn encode_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        for (index, input) in inputs.iter().enumerate() {
            self.encode(input, out);
            done(index, out);
        }
    }

    /// Like [`Coder::encode_each`], but in the form that an archive stores: an input whose stream
    /// would be no shorter is appended uncompressed instead.
    fn pack_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        let mut start = out.len();
        self.encode_each(inputs, out, &mut |index, out| {
            store::if_no_smaller(inputs[index], out, start);
            done(index, out);
            start = out.len();
        });
    }

    /// Like [`Coder::pack_each`], for a single input that is several files concatenated.
    /// `file_starts` has each file's offset, in ascending order. It is only a hint to the encoder.
    fn pack_solid(&mut self, joined: &[u8], _file_starts: &[usize], out: &mut Buffer) {
        self.pack_each(&[joined], out, &mut |_, _| {});
    }

    /// Whether a library has run out of memory. The streams so far are then invalid.
    fn has_lacked_memory(&self) -> bool {
        false
    }

    /// The tables, such as Huffman codes, that the streams of the last call to
    /// [`Coder::encode_each`] share. They are stored once beside the streams. The slice is empty
    /// for a single input, and for most codecs.
    fn shared_tables(&self) -> &[u8] {
        &[]
    }

    /// Loads `tables` from [`Coder::shared_tables`], to decode the streams that they came with.
    fn set_shared_tables(&mut self, tables: &[u8]) -> Result<(), DecodeError> {
        bytes::Fields(tables).finish()
    }

    /// The *primer* of the last call to [`Coder::encode_each`], in its stored form, or an empty
    /// slice if there is none. A primer is a preset dictionary: the small inputs are coded as if
    /// they followed it, so their matches can copy from it.
    fn primer(&self) -> &[u8] {
        &[]
    }

    /// Loads a [`Coder::primer`], to decode the streams that it came with. Call this after
    /// [`Coder::set_shared_tables`], which clears the primer.
    fn set_primer(&mut self, _stored: &[u8]) -> Result<(), DecodeError> {
        Err(DecodeError::Invalid("its codec takes no primer"))
    }

    /// Decodes `stream`, which must fill `out` exactly.
    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError>;
}

/// Called with an input's index and the output buffer, once that input's stream has been appended.
/// The callback may change the buffer, for example to drain it.
pub type StreamEnd<'a> = dyn FnMut(usize, &mut Buffer) + 'a;

/// The offset of each of `files` in their concatenation.
pub fn file_starts(files: &[&[u8]]) -> Vec<usize> {
    let mut end = 0;
    let mut start_of = |file: &&[u8]| {
        end += file.len();
        end - file.len()
    };
    files.iter().map(&mut start_of).collect()
}
