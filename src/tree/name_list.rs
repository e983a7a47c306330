//! Parses the list for `--files-from`, in whatever encoding and line endings an editor or a shell
//! has saved it.

use std::path::PathBuf;

use crate::error::{Error, ErrorKind, Result};
use crate::model::name;
use crate::text;

/// The paths in a list: one a line, or each ended by a zero byte.
pub fn parse(bytes: &[u8], is_null_separated: bool) -> Result<Vec<PathBuf>> {
    let text = if is_null_separated { text::decode_marked(bytes) } else { text::decode(bytes) }?;
    let names: Vec<&[u8]> = if is_null_separated {
        text.split(|&byte| byte == 0).filter(|name| !name.is_empty()).collect()
    } else if text.contains(&0) {
        let why = "the list holds zero bytes; give -0 if they separate the names";
        return Err(Error::new(ErrorKind::UnknownFormat, why));
    } else {
        text::lines(&text).filter(|line| !line.trim_ascii().is_empty()).collect()
    };
    Ok(names.into_iter().map(|line| name::path(line).into()).collect())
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
