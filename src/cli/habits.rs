//! Recognises command lines meant for tar, zip or 7z, and suggests the stook equivalent.

use std::ffi::OsString;
use std::path::Path;

use super::hints::is_archive;
use crate::ArchiveFormat;

/// Advice for a command line that could not be parsed. `words` come after the program's name.
pub fn advice(words: &[OsString]) -> Option<String> {
    let words: Vec<String> = words.iter().map(|word| word.to_string_lossy().into()).collect();
    let (first, rest) = words.split_first()?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let command = |words: &[&str]| Some(format!("try: stook {}", words.join(" ")));

    if let Some(verb) = tar_verb(first) {
        return command(&[&[verb], &words[1..]].concat());
    }
    if is_archive(Path::new(first)) || ArchiveFormat::from_path(Path::new(first)).is_some() {
        return match rest {
            [_, ..] if !Path::new(first).exists() => command(&[&["create"], &words[..]].concat()),
            _ => Some(format!("name a command: stook extract {first}, or stook list {first}")),
        };
    }
    let is_extract = matches!(words[0], "extract" | "x");
    // Suggests the same command with one word replaced, or removed if `new` is empty.
    let replace = |index: usize, new: &str| {
        let mut words = words.clone();
        words.splice(index..=index, Some(new).filter(|new| !new.is_empty()));
        command(&words)
    };
    words.iter().enumerate().skip(1).find_map(|(index, word)| match word.as_bytes() {
        [b'-', digits @ ..] if digits.iter().all(u8::is_ascii_digit) && !digits.is_empty() => {
            replace(index, &format!("--level {}", &word[1..]))
        }
        [b'-', b'o' | b'd', ..] if is_extract => {
            replace(index, format!("-C {}", &word[2..]).trim_end())
        }
        b"--output" | b"--dest" if is_extract => replace(index, "-C"),
        b"-o" if matches!(words[0], "create" | "c") => {
            let archive = words.get(index + 1)?;
            command(&[&["create", archive], &words[1..index], &words[index + 2..]].concat())
        }
        b"-z" | b"-J" | b"-zf" | b"-xf" | b"-cf" | b"-xzf" | b"-czf" => replace(index, ""),
        _ => None,
    })
}

/// The command that a bundle of tar's letters stands for, such as `czf` or `-xf`.
fn tar_verb(word: &str) -> Option<&'static str> {
    let letters = word.strip_prefix('-').unwrap_or(word);
    let mut verbs = letters.chars().filter_map(|letter| match letter {
        'c' => Some("create"),
        'x' => Some("extract"),
        't' => Some("list"),
        'r' | 'u' => Some("add"),
        _ => None,
    });
    let is_tar = word.len() > 1 && letters.chars().all(|letter| "cxtruvfzjJZap".contains(letter));
    verbs.next().filter(|_| is_tar && word != "cat")
}
