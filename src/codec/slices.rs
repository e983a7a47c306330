//! [`SliceCoder`]: a codec for other programs to use on their own buffers.

use std::fmt;

use super::{Buffer, Codec, Coder, MAX_INPUT};
use crate::error::{Error, Result};

/// Turns slices into the streams that `docs/format.md` specifies, and back. It keeps its tables
/// from one call to the next, so make one for each thread and reuse it. Earlier calls never affect
/// a result.
///
/// A stream records neither its codec nor the length of its input, and has no checksum. Store those
/// beside it, as an archive does.
///
/// ```
/// let text = b"sheaf after sheaf after sheaf after sheaf";
/// let mut coder = stook::Codec::default().slice_coder()?;
/// let stream = coder.encode(text)?.to_vec();
/// assert!(stream.len() < text.len());
///
/// let mut decoded = vec![0; text.len()];
/// coder.decode(&stream, &mut decoded)?;
/// assert_eq!(decoded, text);
/// assert!(coder.decode(&stream[..9], &mut decoded).is_err());
/// # Ok::<(), stook::Error>(())
/// ```
pub struct SliceCoder {
    codec: Codec,
    coder: Box<dyn Coder>,
    stream: Buffer,
}

impl Codec {
    /// Makes a coder for buffers. It fails for `lzw-trained`, whose streams need an archive's
    /// dictionary.
    pub fn slice_coder(&self) -> Result<SliceCoder> {
        if self.is_trained() {
            return Err(Error::usage(format_args!("{self} needs the dictionary of an archive")));
        }
        Ok(SliceCoder { codec: *self, coder: self.coder(), stream: Buffer::default() })
    }
}

impl SliceCoder {
    /// The most bytes that one stream holds: 32 MiB.
    pub const MAX_LEN: usize = MAX_INPUT;

    /// The stream for `input`. It may be a little longer than an input that cannot be compressed.
    pub fn encode(&mut self, input: &[u8]) -> Result<&[u8]> {
        check_len(input)?;
        self.stream.clear();
        self.coder.encode(input, &mut self.stream);
        if self.coder.has_lacked_memory() {
            self.coder = self.codec.coder();
            return Err(Error::out_of_memory());
        }
        Ok(&self.stream)
    }

    /// Decodes `stream` into `out`, which must have the length of the original.
    ///
    /// A stream that breaks a rule of its format, or that does not fill `out` exactly, gives
    /// [`ErrorKind::Damaged`](crate::ErrorKind::Damaged). The contents of `out` are then arbitrary.
    pub fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<()> {
        check_len(out)?;
        Ok(self.coder.decode(stream, out)?)
    }
}

fn check_len(original: &[u8]) -> Result<()> {
    Error::check_limit("the input of a stream", "bytes", original.len() as u64, MAX_INPUT as u64)
}

impl fmt::Debug for SliceCoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SliceCoder").field(&self.codec).finish()
    }
}
