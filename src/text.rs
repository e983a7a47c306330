//! Reads a small text file, such as a list of names or of keys, however an editor has saved it.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, ErrorKind, Result};

/// Removes any byte-order mark, and converts UTF-16 to UTF-8. Text in any other encoding is left as
/// it is.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    match (Encoding::for_bom(bytes), unmarked_utf16(bytes)) {
        (None, Some(encoding)) => from_utf16(bytes, encoding),
        _ => decode_marked(bytes),
    }
}

/// Like [`decode`], but recognises UTF-16 only by its byte-order mark. This is for text that may
/// contain zero bytes, such as a list of names that end in them.
pub fn decode_marked(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(Error::new(ErrorKind::UnknownFormat, "it is UTF-32; save it as UTF-8"));
    }
    match Encoding::for_bom(bytes) {
        None => Ok(bytes.into()),
        Some((encoding, mark_len)) if encoding == UTF_8 => Ok(bytes[mark_len..].into()),
        Some((encoding, mark_len)) => from_utf16(&bytes[mark_len..], encoding),
    }
}

fn from_utf16(bytes: &[u8], encoding: &'static Encoding) -> Result<Cow<'static, [u8]>> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    let text =
        text.ok_or_else(|| Error::new(ErrorKind::UnknownFormat, "it is not valid UTF-16"))?;
    Ok(text.into_owned().into_bytes().into())
}

/// Detects UTF-16 that has no byte-order mark, by the zero byte beside a CR or an LF.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (units, []) = bytes.as_chunks::<2>() else { return None };
    units.iter().find_map(|unit| match unit {
        [b'\n' | b'\r', 0] => Some(UTF_16LE),
        [0, b'\n' | b'\r'] => Some(UTF_16BE),
        _ => None,
    })
}

/// Splits `text` into lines, each of which may end in LF, CR or CRLF.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    // DOS may end a text file with Ctrl-Z.
    let lines = text.strip_suffix(b"\x1A").unwrap_or(text).split(|&byte| byte == b'\n');
    lines.flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
}

/// The lines of a file of keys that are neither blank nor comments, trimmed, each with its number.
pub fn key_lines(text: &str) -> impl Iterator<Item = (&str, usize)> {
    let lines = text.lines().map(str::trim).zip(1..);
    lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
}
