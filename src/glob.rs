//! Sets of globs, in which `?` and `[…]` each stand for one character.
//!
//! `globset` parses the globs, and is quick at the common ones such as `*.log`. But it matches
//! bytes, so its `men?` does not match `menú`, whose `ú` takes two. A glob for which that matters
//! is therefore matched as a regular expression over characters.

use std::borrow::Cow;

use globset::{Glob, GlobSet, GlobSetBuilder};
use regex_automata::meta::Regex;
use regex_automata::util::syntax;
use regex_automata::{Input, MatchKind, PatternSet};
use unicode_normalization::UnicodeNormalization;

use crate::sys::path_of_bytes;

/// Which differences between a glob and a name are ignored.
#[derive(Clone, Copy, Default)]
pub struct Folding {
    pub case: bool,
    /// Ignore Unicode normalization: an `é` may be one character, or an `e` and a combining accent.
    pub accents: bool,
}

impl Folding {
    fn apply(self, name: &[u8]) -> Cow<'_, [u8]> {
        if !self.case && (!self.accents || name.is_ascii()) {
            return name.into();
        }
        let mut text = String::from_utf8_lossy(name).into_owned();
        if self.accents {
            text = text.nfc().collect();
        }
        if self.case {
            text = text.chars().flat_map(char::to_lowercase).collect();
        }
        text.into_bytes().into()
    }
}

/// Globs, numbered from 0 in the order in which they were given.
#[derive(Clone, Default)]
pub struct Globs {
    by_bytes: GlobSet,
    by_characters: Option<Regex>,
    /// The number of each glob in `by_bytes`. `character_numbers` is the same for `by_characters`.
    byte_numbers: Vec<usize>,
    character_numbers: Vec<usize>,
    folding: Folding,
}

impl Globs {
    /// Checks that `pattern` is a valid glob. The error says why it is not.
    pub fn check(pattern: &str) -> Result<(), String> {
        parse(pattern).map(drop)
    }

    pub fn new(
        patterns: impl IntoIterator<Item = String>,
        folding: Folding,
    ) -> Result<Globs, String> {
        let mut globs = Globs { folding, ..Globs::default() };
        let mut by_bytes = GlobSetBuilder::new();
        let mut expressions = Vec::new();
        for (number, pattern) in patterns.into_iter().enumerate() {
            let glob = parse(&String::from_utf8_lossy(&folding.apply(pattern.as_bytes())))?;
            if counts_characters(&pattern) {
                globs.character_numbers.push(number);
                expressions.push(expression_over_characters(&glob));
            } else {
                globs.byte_numbers.push(number);
                by_bytes.add(glob);
            }
        }
        globs.by_bytes = by_bytes.build().map_err(|error| error.to_string())?;
        if !expressions.is_empty() {
            let regex = Regex::builder()
                .configure(Regex::config().match_kind(MatchKind::All).nfa_size_limit(None))
                .syntax(syntax::Config::new().dot_matches_new_line(true))
                .build_many(&expressions);
            globs.by_characters = Some(regex.map_err(|error| error.to_string())?);
        }
        Ok(globs)
    }

    pub fn is_empty(&self) -> bool {
        self.byte_numbers.is_empty() && self.character_numbers.is_empty()
    }

    pub fn is_match(&self, name: &[u8]) -> bool {
        if self.is_empty() {
            return false;
        }
        let name = self.folding.apply(name);
        // A byte that is not UTF-8 counts as one character.
        let matches = |regex: &Regex| regex.is_match(&*String::from_utf8_lossy(&name));
        self.by_bytes.is_match(path_of_bytes(&name))
            || self.by_characters.as_ref().is_some_and(matches)
    }

    /// The numbers of all the globs that match, in no fixed order.
    pub fn matches(&self, name: &[u8]) -> Vec<usize> {
        if self.is_empty() {
            return Vec::new();
        }
        let name = self.folding.apply(name);
        let by_bytes = self.by_bytes.matches(path_of_bytes(&name));
        let mut numbers =
            Vec::from_iter(by_bytes.into_iter().map(|index| self.byte_numbers[index]));
        if let Some(regex) = &self.by_characters {
            let mut found = PatternSet::new(regex.pattern_len());
            regex.which_overlapping_matches(
                &Input::new(&*String::from_utf8_lossy(&name)),
                &mut found,
            );
            numbers.extend(found.iter().map(|index| self.character_numbers[index]));
        }
        numbers
    }
}

/// Whether a glob may have a `?` or a class that can match a character of several bytes.
fn counts_characters(pattern: &str) -> bool {
    ["?", "[!", "[^"].iter().any(|wildcard| pattern.contains(wildcard))
        || (pattern.contains('[') && !pattern.is_ascii())
}

fn parse(pattern: &str) -> Result<Glob, String> {
    Glob::new(pattern).map_err(|error| error.kind().to_string())
}

/// Converts a glob to a regular expression over characters. `globset`'s own expression turns
/// Unicode off, and spells `ú` as `\xc3\xba`. This undoes both.
fn expression_over_characters(glob: &Glob) -> String {
    let mut rest = glob.regex().trim_start_matches("(?-u)");
    let mut bytes = Vec::new();
    while let Some((before, escaped)) = rest.split_once('\\') {
        bytes.extend(before.as_bytes());
        let digits = escaped.strip_prefix('x').and_then(|digits| digits.get(..2));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        let escape;
        (escape, rest) = escaped.split_at(if byte.is_some() { 3 } else { 1 });
        match byte {
            Some(byte) => bytes.push(byte),
            None => bytes.extend([b"\\", escape.as_bytes()].concat()),
        }
    }
    bytes.extend(rest.as_bytes());
    String::from_utf8_lossy(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_match(pattern: &str, name: impl AsRef<[u8]>, folding: Folding) -> bool {
        Globs::new([pattern.into()], folding).unwrap().is_match(name.as_ref())
    }

    #[test]
    fn a_wildcard_stands_for_one_character() {
        let exact = Folding::default();
        for pattern in ["men?", "men[úu]", "men[!u]", "men[à-ÿ]", "{x,m?n}ú", "**/men?"] {
            assert!(is_match(pattern, "menú", exact), "{pattern}");
        }
        for pattern in ["men??", "men[!ú]", "men[ù]?", "men?.", "MEN?"] {
            assert!(!is_match(pattern, "menú", exact), "{pattern}");
        }
        assert!(is_match("men?", b"men\xFA", exact) && is_match("a?b", "a\nb", exact));
    }

    #[test]
    fn folding_ignores_only_what_it_names() {
        let case = Folding { case: true, accents: false };
        let accents = Folding { case: false, accents: true };
        assert!(is_match("*.tmp", "X.TMP", case) && is_match("[É]*", "été", case));
        assert!(is_match("Privé", "Prive\u{301}", accents) && is_match("?", "e\u{301}", accents));
        assert!(!is_match("*.tmp", "X.TMP", accents) && !is_match("é", "e\u{301}", case));
    }

    #[test]
    fn globs_keep_their_numbers() {
        let globs =
            Globs::new(["?", "b", "*", "[!a]", "[!b]"].map(String::from), Folding::default())
                .unwrap();
        let mut numbers = globs.matches(b"a");
        numbers.sort();
        assert_eq!(numbers, [0, 2, 4]);
    }
}
