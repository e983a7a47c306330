//! Member names: any bytes, with `/` between the parts.

use unicode_normalization::UnicodeNormalization;

pub use crate::sys::{bytes_of_path as bytes, path_of_bytes as path, with_slashes};

/// The longest name that is stored or read, in any format.
pub const MAX_LEN: usize = 64 << 10;
/// The most parts in a name. Creating a name's directories takes time quadratic in their number.
const MAX_PARTS: usize = 8192;

/// Fails, with the reason, if a name is too long or too deep to be stored or restored.
pub fn check_limits(name: &[u8]) -> Result<(), &'static str> {
    match name.len() {
        ..=MAX_PARTS => Ok(()),
        ..=MAX_LEN if parts(name).count() <= MAX_PARTS => Ok(()),
        _ => Err("its name is over 64 KiB long, or 8192 directories deep"),
    }
}

/// The parts of a name, without empty ones and `.`.
pub fn parts(name: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

/// Joins parts into a name, with `/` between them.
pub fn join<'a>(parts: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut name = Vec::with_capacity(64);
    parts.for_each(|part| push(&mut name, part));
    name
}

/// Adds a part to a name, which may be empty.
pub fn push(name: &mut Vec<u8>, part: &[u8]) {
    if !matches!(name.last(), None | Some(b'/')) && !part.is_empty() {
        name.push(b'/');
    }
    name.extend_from_slice(part);
}

/// The name under which a path is stored: what follows its last `..`, and never absolute.
pub fn for_storing(path: &[u8]) -> Vec<u8> {
    let path = crate::sys::without_drive(path);
    let kept = parts(path).rev().take_while(|part| *part != b"..").count();
    join(parts(path).skip(parts(path).count() - kept))
}

/// A name from DOS or Windows, with `/` for `\` and no drive letter.
pub fn from_dos(name: &[u8]) -> Vec<u8> {
    let name = match name {
        [letter, b':', rest @ ..] if letter.is_ascii_alphabetic() => rest,
        _ => name,
    };
    name.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// A name's directory, which may be empty, and its last part.
pub fn split(name: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', name) {
        Some(slash) => (&name[..slash.max(1)], &name[slash + 1..]),
        None => (b"", name),
    }
}

/// The directories above a name, outermost first.
pub fn ancestors(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', name).map(|slash| &name[..slash])
}

/// A 128-bit hash that stands in for a name, in sets that may have to hold millions.
pub fn key(name: &[u8]) -> u128 {
    twox_hash::XxHash3_128::oneshot(name)
}

/// Folds a name, so that any two that a file system might confuse give the same result: names that
/// differ only in case, in Unicode normalisation, or in dots and spaces at the end of a part.
pub fn folded(name: &[u8]) -> Vec<u8> {
    let trim = |part: &[u8]| {
        part.iter().rposition(|byte| !b". ".contains(byte)).map_or(0, |last| last + 1)
    };
    let mut folded = join(parts(name).map(|part| &part[..trim(part)]));
    if folded.is_ascii() {
        folded.make_ascii_lowercase();
        return folded;
    }
    let text = String::from_utf8_lossy(&folded);
    text.nfd()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
        .nfd()
        .collect::<String>()
        .into()
}

/// The *plain* spelling of a name, with no `.` and no empty part: `./a//b` gives `a/b`.
pub fn plain(name: &[u8]) -> Vec<u8> {
    if looks_plain(name, 0) { name.into() } else { join(parts(name)) }
}

/// The plain name without its first `count` parts. As in tar, a leading `.` counts as one.
pub fn strip(name: &[u8], count: usize) -> Vec<u8> {
    let parts = name.split(|&byte| byte == b'/').filter(|part| !part.is_empty());
    join(parts.skip(count).filter(|part| *part != b"."))
}

/// A quick test that accepts most plain names, and never a name that is not plain. It assumes that
/// the bytes before `from` are plain.
#[inline]
pub fn looks_plain(name: &[u8], from: usize) -> bool {
    let rest = &name[from..];
    let is_odd = |slash: usize| matches!(rest.get(slash + 1), None | Some(b'/' | b'.'));
    !matches!(name, [b'/' | b'.', ..]) && !memchr::memchr_iter(b'/', rest).any(is_odd)
}

/// Fails, with the reason, if a name would lead out of the directory that it is restored in, or if
/// no file can have it.
pub fn check_safe(name: &[u8]) -> Result<(), &'static str> {
    check_limits(name)?;
    if parts(name).any(|part| part == b"..") {
        Err("its name leads out through '..'")
    } else if name.contains(&0) {
        Err("its name holds a zero byte")
    } else {
        Ok(())
    }
}

/// Like [`check_safe`], but also fails for a name that this operating system does not allow.
pub fn check_restorable(name: &[u8]) -> Result<(), &'static str> {
    check_safe(name).and_then(|()| crate::sys::check_name(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_names_are_relative_and_plain() {
        for (typed, stored) in
            [("/a/b/", "a/b"), ("./a//./b", "a/b"), ("../../a", "a"), ("a/../b", "b"), ("..", "")]
        {
            assert_eq!(for_storing(typed.as_bytes()), stored.as_bytes());
        }
        assert_eq!(from_dos(br"C:\a\b"), b"/a/b");
    }

    #[test]
    fn names_that_a_file_system_may_confuse_fold_alike() {
        for (a, b) in [
            ("Dir./README", "dir/readme "),
            ("Caf\u{E9}", "cafe\u{301}"),
            ("ΟΔΟΣ", "οδος"),
            ("\u{212A}", "k"),
        ] {
            assert_eq!(folded(a.as_bytes()), folded(b.as_bytes()));
        }
        assert_ne!(folded("café".as_bytes()), folded(b"cafe"));
    }

    #[test]
    fn limits() {
        assert!(check_limits(&b"a/".repeat(MAX_PARTS)).is_ok());
        assert!(check_limits(&[b'a'; MAX_LEN]).is_ok());
        assert!(check_limits(&b"a/".repeat(MAX_PARTS + 1)).is_err());
        assert!(check_limits(&[b'a'; MAX_LEN + 1]).is_err());
    }
}
