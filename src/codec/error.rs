//! Why bytes could not be decoded.

/// Why a codec's stream, or a table of fields such as an archive's, could not be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// `OutOfMemory` and `UnknownCodec` are the only variants that do not mean a bad stream.
    #[error("out of memory")]
    OutOfMemory,
    #[error("this build has no codec {number}")]
    UnknownCodec { number: u8 },
    #[error("the data ends too soon")]
    Truncated,
    #[error("{count} bytes follow the end of the data")]
    TrailingBytes { count: usize },
    #[error("the data does not decode to its recorded size")]
    WrongSize,
    #[error("a number is out of range")]
    NumberTooLarge,
    #[error("code {code} is used where only {defined} are defined")]
    UndefinedCode { code: u32, defined: u32 },
    #[error("the code lengths do not form a Huffman code")]
    BadCodeLengths,
    #[error("{0}")]
    Invalid(&'static str),
}
