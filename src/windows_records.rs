//! Names and links as Windows records them, which is also how a 7z holds them.

pub fn with_slashes(name: Vec<u8>) -> Vec<u8> {
    name.into_iter().map(|byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// Converts a UTF-16 name to UTF-8. 7-Zip on Unix stores a byte that is not UTF-8 as a private-use
/// character. If `is_from_unix`, such characters are turned back into bytes.
///
/// An unpaired surrogate is encoded in three bytes like any other code point (WTF-8), so that
/// different names stay different.
pub fn from_utf16(units: impl Iterator<Item = u16>, is_from_unix: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    for character in char::decode_utf16(units) {
        match character.map_err(|error| error.unpaired_surrogate()) {
            Ok(escaped @ '\u{EF80}'..='\u{EFFF}') if is_from_unix => bytes.push(escaped as u8),
            Ok(character) => bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(half) => {
                bytes.extend([0xED, 0x80 | (half >> 6 & 0x3F) as u8, 0x80 | (half & 0x3F) as u8])
            }
        }
    }
    bytes
}

/// The target in the reparse data of a symbolic link, a junction, or a link made by the Windows
/// Subsystem for Linux.
pub fn link_target(record: &[u8]) -> Option<Vec<u8>> {
    let number =
        |at: usize| Some(usize::from(u16::from_le_bytes(*record.get(at..)?.first_chunk()?)));
    let names = match u32::from_le_bytes(*record.first_chunk()?) {
        _ if number(4)? + 8 != record.len() => return None,
        0xA000_000C => record.get(20..)?,
        0xA000_0003 => record.get(16..)?,
        0xA000_001D => return record.get(12..).map(Vec::from),
        _ => return None,
    };
    let (units, _) = names.get(number(8)?..)?.get(..number(10)?)?.as_chunks();
    let target =
        with_slashes(from_utf16(units.iter().map(|&unit| u16::from_le_bytes(unit)), false));
    Some(target.strip_prefix(b"/??/").unwrap_or(&target).into())
}
