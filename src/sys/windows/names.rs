//! Paths as bytes, and the names that Windows cannot hold.
//!
//! A name's bytes are UTF-8, except that an unpaired surrogate, which Windows allows, is encoded in
//! three bytes like any other code point. That is known as WTF-8.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf, Prefix};
use std::sync::Mutex;

use crate::glob::{Folding, Globs};
use crate::sync::lock;

pub const NAME_FOLDING: Folding = Folding { case: true, accents: false };

/// A byte that is not UTF-8 becomes the private-use character at this base plus the byte, as in
/// 7-Zip.
const ESCAPED_BYTES: u16 = 0xEF00;

pub fn bytes_of_path(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// The path for `bytes`. The result is a reference, so the rare names that are not UTF-8 are
/// converted once, and kept until the process ends.
pub fn path_of_bytes(bytes: &[u8]) -> &Path {
    static CONVERTED: Mutex<BTreeMap<Vec<u8>, &'static Path>> = Mutex::new(BTreeMap::new());
    match str::from_utf8(bytes) {
        Ok(text) => Path::new(text),
        Err(_) => lock(&CONVERTED).entry(bytes.into()).or_insert_with(|| convert(bytes).leak()),
    }
}

fn convert(mut bytes: &[u8]) -> PathBuf {
    let mut units = Vec::new();
    while let Some(chunk) = bytes.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        let (unit, rest) = match &bytes[chunk.valid().len()..] {
            [] => break,
            [0xED, high @ 0xA0..=0xBF, low @ 0x80..=0xBF, rest @ ..] => {
                (0xD000 | u16::from(high & 0x3F) << 6 | u16::from(low & 0x3F), rest)
            }
            [byte, rest @ ..] => (ESCAPED_BYTES | u16::from(*byte), rest),
        };
        units.push(unit);
        bytes = rest;
    }
    OsString::from_wide(&units).into()
}

fn replace(bytes: &[u8], old: u8, new: u8) -> Vec<u8> {
    bytes.iter().map(|&byte| if byte == old { new } else { byte }).collect()
}

pub(super) fn with_backslashes(bytes: &[u8]) -> PathBuf {
    convert(&replace(bytes, b'/', b'\\'))
}

/// A path's bytes, with `/` between its parts. A path with a drive or a share is made absolute, and
/// loses any `\\?\` prefix.
pub fn with_slashes(path: &Path) -> Cow<'_, [u8]> {
    let Some(Component::Prefix(prefix)) = path.components().next() else {
        return replace(bytes_of_path(path), b'\\', b'/').into();
    };
    // `C:name` is in the current directory of that drive.
    let whole = if path.has_root() {
        path.into()
    } else {
        std::path::absolute(path).unwrap_or(path.into())
    };
    let mut bytes = replace(bytes_of_path(&whole), b'\\', b'/');
    match prefix.kind() {
        Prefix::VerbatimDisk(_) => drop(bytes.drain(.."//?/".len())),
        Prefix::VerbatimUNC(..) => drop(bytes.drain(2.."//?/UNC/".len())),
        _ => {}
    }
    if whole.parent().is_none() {
        bytes.extend(if bytes.ends_with(b"/") { &b"."[..] } else { b"/." });
    }
    bytes.into()
}

pub fn without_drive(path: &[u8]) -> &[u8] {
    match path {
        [letter, b':', rest @ ..] if letter.is_ascii_alphabetic() => rest,
        _ => path,
    }
}

/// The absolute path in the verbatim form, `\\?\…`. In that form a path may be of any length, and
/// names such as `NUL` do not stand for devices.
pub(super) fn verbatim(path: &Path) -> io::Result<PathBuf> {
    // A bare `C:` is what is left of `C:/name` without its last part, so it means the root.
    let path = if path.parent().is_none() && !path.has_root() {
        convert(&[bytes_of_path(path), b"\\"].concat())
    } else {
        path.into()
    };
    let whole = std::path::absolute(path)?;
    let Some(Component::Prefix(prefix)) = whole.components().next() else { return Ok(whole) };
    let bytes = bytes_of_path(&whole);
    Ok(match prefix.kind() {
        Prefix::Disk(_) => convert(&[br"\\?\", bytes].concat()),
        Prefix::UNC(..) => convert(&[br"\\?\UNC", &bytes[1..]].concat()),
        Prefix::DeviceNS(_) => convert(&[br"\\?", &bytes[3..]].concat()),
        _ => whole,
    })
}

/// The path of `name` in the directory `base`, in the verbatim form. In any other form, Windows
/// would drop a final dot from each part, and so take `v1.` for `v1`.
pub fn join_exactly(base: &Path, name: &[u8]) -> PathBuf {
    let name = with_backslashes(name);
    let is_root = |part: &Component<'_>| matches!(part, Component::Prefix(_) | Component::RootDir);
    let root: PathBuf = name.components().take_while(is_root).collect();
    let base = if base.as_os_str().is_empty() { Path::new(".") } else { base };
    let start = if root.as_os_str().is_empty() { base.into() } else { base.join(root) };
    let mut path = verbatim(&start).unwrap_or(start);
    path.extend(name.components().skip_while(is_root));
    path
}

/// Whether a path names a network share, as `//host/share` does.
pub fn is_on_share(path: &[u8]) -> bool {
    path.starts_with(b"//")
}

/// Why the system cannot hold a name, if it cannot. Its parts are separated by `/`.
pub fn check_name(name: &[u8]) -> Result<(), &'static str> {
    let mut parts = name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"." | b".."));
    parts.try_for_each(|part| match part {
        _ if part.iter().any(|byte| *byte < b' ' || br#"<>:"\|?*"#.contains(byte)) => {
            Err(r#"on Windows, a name cannot have a control character, or any of <>:"\|?*"#)
        }
        [.., b'.' | b' '] => Err("on Windows, a name cannot end in a dot or a space"),
        _ if is_device(part) => Err("on Windows, its name is that of a device"),
        _ if !part.is_ascii() && bytes_of_path(&convert(part)) != part => {
            Err("on Windows, a name must be Unicode, and its name is not")
        }
        _ => Ok(()),
    })
}

/// Whether `part` is a reserved device name, such as `NUL`. An extension makes no difference.
fn is_device(part: &[u8]) -> bool {
    let stem = part.split(|&byte| byte == b'.').next().unwrap_or_default().trim_ascii_end();
    match &stem.to_ascii_uppercase()[..] {
        b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$" => true,
        // The digit may be a superscript.
        [b'C', b'O', b'M', digit @ ..] | [b'L', b'P', b'T', digit @ ..] => {
            matches!(digit, [b'0'..=b'9'] | [0xC2, 0xB2 | 0xB3 | 0xB9])
        }
        _ => false,
    }
}

/// Expands `*` and `?` as a Unix shell does, relative to the directory `base`. This is unambiguous,
/// since no Windows file has those characters in its name. A path that matches nothing stays as it
/// is.
pub fn expand_wildcards(paths: Vec<PathBuf>, base: &Path) -> Vec<PathBuf> {
    let expand = |path: PathBuf| {
        let step = |found: Vec<PathBuf>, part| {
            found.iter().flat_map(|dir| matches_in(base, dir, part)).collect()
        };
        let mut found = path.components().fold(vec![PathBuf::new()], step);
        found.retain(|found| base.join(found).symlink_metadata().is_ok());
        found.sort();
        if found.is_empty() { vec![path] } else { found }
    };
    let has_wildcard = |path: &PathBuf| bytes_of_path(path).iter().any(|byte| b"*?".contains(byte));
    paths
        .into_iter()
        .flat_map(|path| if has_wildcard(&path) { expand(path) } else { vec![path] })
        .collect()
}

fn matches_in(base: &Path, dir: &Path, part: Component<'_>) -> Vec<PathBuf> {
    let text = part
        .as_os_str()
        .to_str()
        .filter(|text| matches!(part, Component::Normal(_)) && text.contains(['*', '?']));
    let pattern = text.map(|text| globset::escape(text).replace("[*]", "*").replace("[?]", "?"));
    let Some(Ok(glob)) = pattern.map(|pattern| Globs::new([pattern], NAME_FOLDING)) else {
        return vec![dir.join(part)];
    };
    let entries = base.join(dir).join(".").read_dir();
    let names = entries.into_iter().flatten().flatten().map(|entry| entry.file_name());
    let is_match = |name: &OsString| glob.is_match(name.as_encoded_bytes());
    names.filter(is_match).map(|name| dir.join(name)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_final_dot_survives_with_and_without_a_drive() {
        for (name, path) in [("t/v1.", r"\\?\C:\base\t\v1."), ("D:/t./../v1.", r"\\?\D:\v1.")] {
            assert_eq!(join_exactly(Path::new(r"C:\base"), name.as_bytes()).as_os_str(), path);
        }
    }

    #[test]
    fn typed_paths_get_slashes_and_a_plain_drive() {
        for (typed, bytes) in [
            (r"a\b/c", "a/b/c"),
            (r"C:\a", "C:/a"),
            (r"C:\", "C:/."),
            (r"\\?\C:\a", "C:/a"),
            (r"\\host\share", "//host/share/."),
            (r"\\?\UNC\host\share\a", "//host/share/a"),
        ] {
            assert_eq!(*with_slashes(Path::new(typed)), *bytes.as_bytes());
        }
        assert_eq!(
            verbatim(Path::new("//host/share/a/../b")).unwrap().as_os_str(),
            r"\\?\UNC\host\share\b"
        );
    }
}
