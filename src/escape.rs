//! Shows any bytes safely in a message.

use std::fmt::{self, Write};
use std::path::Path;

/// Shows a name on one line, with control characters and invalid UTF-8 as escapes.
pub struct Escaped<'a>(pub &'a [u8]);

impl<'a> Escaped<'a> {
    pub fn path(path: &'a Path) -> Escaped<'a> {
        Escaped(crate::sys::bytes_of_path(path))
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                if c.is_control() { write!(f, "{}", c.escape_default()) } else { f.write_char(c) }?;
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_keep_a_name_on_one_line() {
        assert_eq!(Escaped(b"\xC3\xA9\n\x1B\xFF\\").to_string(), r"é\n\u{1b}\xff\");
    }
}
