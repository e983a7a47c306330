//! Reads the list of `--files-from`, however an editor or a shell has saved it.

use std::borrow::Cow;
use std::path::PathBuf;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, ErrorKind, Result};
use crate::model::name;

/// The paths in a list: one a line, or each ended by a zero byte.
pub fn parse(bytes: &[u8], is_null_separated: bool) -> Result<Vec<PathBuf>> {
    let unreadable = |why| Error::new(ErrorKind::UnknownFormat, why);
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(unreadable("the list is UTF-32; save it as UTF-8"));
    }
    let unmarked =
        || unmarked_utf16(bytes).filter(|_| !is_null_separated).map(|encoding| (encoding, 0));
    let text: Cow<'_, [u8]> = match Encoding::for_bom(bytes).or_else(unmarked) {
        None => bytes.into(),
        Some((encoding, mark_len)) if encoding == UTF_8 => bytes[mark_len..].into(),
        Some((encoding, mark_len)) => {
            let text =
                encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_len..]);
            let text = text.ok_or_else(|| unreadable("the list is not valid UTF-16"))?;
            text.into_owned().into_bytes().into()
        }
    };
    let names: Vec<&[u8]> = if is_null_separated {
        text.split(|&byte| byte == 0).filter(|name| !name.is_empty()).collect()
    } else if text.contains(&0) {
        return Err(unreadable("the list holds zero bytes; give -0 if they separate the names"));
    } else {
        // DOS may end a text file with Ctrl-Z.
        let lines =
            text.strip_suffix(b"\x1A").unwrap_or(&text).split(|byte| b"\r\n".contains(byte));
        lines.filter(|line| !line.trim_ascii().is_empty()).collect()
    };
    Ok(names.into_iter().map(|line| name::path(line).into()).collect())
}

/// Without a byte-order mark, UTF-16 shows by its line ends.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (units, []) = bytes.as_chunks::<2>() else { return None };
    units.iter().find_map(|unit| match unit {
        [b'\n' | b'\r', 0] => Some(UTF_16LE),
        [0, b'\n' | b'\r'] => Some(UTF_16BE),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_names() {
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
        };
        for saved in [
            "a b\né\n".into(),
            "\u{FEFF}a b\r\n\r\n  \r\né".into(),
            "a b\ré\r\x1A".into(),
            utf16("\u{FEFF}a b\r\né\r\n", u16::to_le_bytes),
            utf16("\u{FEFF}a b\né", u16::to_be_bytes),
            utf16("a b\r\né\r\n", u16::to_le_bytes),
            utf16("a b\r\né\r\n", u16::to_be_bytes),
        ] {
            assert_eq!(parse(&saved, false).unwrap(), [Path::new("a b"), Path::new("é")]);
        }
    }

    #[test]
    fn zero_bytes_need_the_flag() {
        assert!(parse(b"a\0b\0", false).unwrap_err().to_string().contains("-0"));
        assert_eq!(parse(b"a\r\n\0 \0", true).unwrap(), [Path::new("a\r\n"), Path::new(" ")]);
    }
}
