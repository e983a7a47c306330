//! Recognises command lines meant for tar, zip or 7z, and suggests the stook equivalent.

use std::ffi::OsString;
use std::path::Path;

use clap::FromArgMatches;

use super::command::Cli;
use super::help::definition;
use super::hints::is_archive;
use crate::ArchiveFormat;

/// Advice for a command line that could not be parsed. `words` come after the program's name.
pub fn advice(words: &[OsString]) -> Option<String> {
    let words: Vec<String> = words.iter().map(|word| word.to_string_lossy().into()).collect();
    let (first, rest) = words.split_first()?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();

    if let Some(verb) = tar_verb(first) {
        return suggest(&[&[verb], &words[1..]].concat());
    }
    if is_archive(Path::new(first)) || ArchiveFormat::from_path(Path::new(first)).is_some() {
        return match rest {
            [_, ..] if !Path::new(first).exists() => suggest(&[&["create"], &words[..]].concat()),
            _ => {
                Some(format!("name a command: stook extract {0}, or stook list {0}", quote(first)))
            }
        };
    }
    if definition().find_subcommand(first).is_none() && Path::new(first).is_dir() {
        // Suggest `create DIR` only if no second name follows: `DIR` would then be the archive.
        let has_one_name = rest.first().is_none_or(|word| word.starts_with('-'));
        return has_one_name.then(|| suggest(&[&["create"], &words[..]].concat()))?;
    }
    let is_extract = matches!(words[0], "extract" | "x");
    // Suggests the same command line, with the word at `index` replaced by the words in `new`.
    let replace =
        |index: usize, new: &[&str]| suggest(&[&words[..index], new, &words[index + 1..]].concat());
    words.iter().enumerate().skip(1).find_map(|(index, word)| match word.as_bytes() {
        b"-0" if matches!(words[0], "list" | "l") => replace(index, &["--print0"]),
        // To zip, `-0` is a level. To stook it means `--null`, so `--level 0` is not suggested.
        b"-0" => None,
        [b'-', digits @ ..] if digits.iter().all(u8::is_ascii_digit) && !digits.is_empty() => {
            replace(index, &["--level", &word[1..]])
        }
        [b'-', b'o' | b'd', _, ..] if is_extract => replace(index, &["-C", &word[2..]]),
        b"-o" | b"-d" | b"--output" | b"--dest" if is_extract => replace(index, &["-C"]),
        b"-o" if matches!(words[0], "create" | "c") => {
            let archive = words.get(index + 1)?;
            suggest(&[&["create", archive], &words[1..index], &words[index + 2..]].concat())
        }
        b"-z" | b"-J" | b"-zf" | b"-xf" | b"-cf" | b"-xzf" | b"-czf" => replace(index, &[]),
        _ => None,
    })
}

/// Suggests `words` as a command line, or returns `None` if stook could not parse it either. If
/// only its level is wrong, the advice explains that instead.
fn suggest(words: &[&str]) -> Option<String> {
    let found = definition().try_get_matches_from([&["stook"], words].concat()).ok()?;
    Some(match Cli::from_arg_matches(&found).ok()?.command.check_level() {
        Ok(()) => {
            format!("try: stook {}", Vec::from_iter(words.iter().map(|word| quote(word))).join(" "))
        }
        Err(error) if words.contains(&"--level") => {
            format!("a level is given with --level, and {error}")
        }
        Err(error) => error.to_string(),
    })
}

/// Quotes a word for the shell, if it needs quoting.
fn quote(word: &str) -> String {
    match !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:=,+@%".contains(c))
    {
        true => word.into(),
        false if cfg!(windows) => format!("\"{word}\""),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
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
