//! Which names are excluded, and which are chosen. As in tar, a `*` may match a `/`.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashMap;

use crate::error::{Cause, Error, Result};
use crate::glob::{Folding, Globs};
use crate::model::name;
use crate::sys::{NAME_FOLDING, without_drive};

/// The characters that make a pattern a glob. A pattern with none of them is a literal name.
const WILDCARDS: [char; 4] = ['*', '?', '[', '{'];

/// Globs that leave out a name, and everything beneath it. A glob may match at any depth: `b/c`
/// excludes `a/b/c`. One that starts with `/`, `./` or `../` is *anchored*, and must match from the
/// start of the name.
#[derive(Clone, Default)]
pub struct Excludes(Globs);

impl Excludes {
    /// Compiles `patterns`. They ignore the same differences between names as this operating system
    /// does, such as case.
    pub fn new(patterns: &[String]) -> Result<Excludes> {
        Excludes::with_folding(patterns, NAME_FOLDING)
    }

    pub fn with_folding(patterns: &[String], folding: Folding) -> Result<Excludes> {
        let mut globs = Vec::new();
        for typed in patterns {
            let (pattern, is_anchored) = parse_exclude(typed);
            if pattern.is_empty() {
                continue;
            }
            Globs::check(&pattern)
                .map_err(|why| Cause::BadExclude { pattern: typed.clone(), why })?;
            let start = if is_anchored { "" } else { "**/" };
            // A pattern also matches literally, so `a[1]` excludes a file of that very name.
            let literal = globset::escape(&pattern).replace('\\', r"\\");
            for pattern in [literal, pattern] {
                globs.extend(["", "/**"].map(|end| format!("{start}{pattern}{end}")));
            }
        }
        Globs::new(globs, folding).map(Excludes).map_err(Error::usage)
    }

    /// Whether a pattern could match any name at all. If the `inputs` of a walk are given, the name
    /// must be at or beneath one of those.
    pub fn can_match(typed: &str, inputs: Option<&[PathBuf]>) -> bool {
        let (pattern, is_anchored) = parse_exclude(typed);
        let literal_parts =
            pattern.split('/').take_while(|part| !part.contains(WILDCARDS) && !part.contains('\\'));
        let starts_alike = |input: &PathBuf| {
            let stored = name::for_storing(&name::with_slashes(input));
            let mut pairs = name::parts(&stored).zip(literal_parts.clone());
            pairs.all(|(ours, theirs)| name::folded(ours) == name::folded(theirs.as_bytes()))
        };
        !pattern.is_empty()
            && (!is_anchored || inputs.is_none_or(|inputs| inputs.iter().any(starts_alike)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.0.is_match(name)
    }
}

/// Converts a pattern to the form of stored names, and returns whether it is anchored.
fn parse_exclude(typed: &str) -> (String, bool) {
    let slashed = name::with_slashes(typed.as_ref());
    let is_start = |start: &&str| without_drive(&slashed).starts_with(start.as_bytes());
    let pattern = String::from_utf8_lossy(&name::for_storing(&slashed)).into_owned();
    (pattern, ["/", "./", "../"].iter().any(is_start))
}

/// The members that a user asked for: names, directories and globs. With no patterns, every member
/// is selected.
pub struct Selection {
    typed: Vec<(PathBuf, AtomicBool)>,
    literals: HashMap<Vec<u8>, Vec<usize>>,
    /// A quick filter: bit n is set if some literal's length is n, modulo 64. Most names then need
    /// no lookup in `literals`.
    literal_lens: u64,
    globs: Globs,
    /// For each glob, its index in `typed`.
    glob_places: Vec<usize>,
    /// For each pattern, whether it is the exact name of a member, and so is not used as a glob.
    is_spelt: Vec<AtomicBool>,
    excludes: Excludes,
}

impl Selection {
    pub fn new(members: &[PathBuf], excludes: &[String]) -> Result<Selection> {
        let mut literals = HashMap::<_, Vec<_>>::default();
        let mut globs = Vec::new();
        let mut glob_places = Vec::new();
        for (place, member) in members.iter().enumerate() {
            let plain = name::join(name::parts(without_drive(&name::with_slashes(member))));
            // A pattern also matches literally, so `a[1]` selects a member of that very name.
            if let Ok(text) = str::from_utf8(&plain)
                && text.contains(WILDCARDS)
                && Globs::check(text).is_ok()
            {
                globs.push(text.to_owned());
                glob_places.push(place);
            }
            literals.entry(plain).or_default().push(place);
        }
        Ok(Selection {
            typed: members.iter().map(|member| (member.clone(), false.into())).collect(),
            is_spelt: members.iter().map(|_| false.into()).collect(),
            literal_lens: literals.keys().fold(0, |lens, name| lens | 1 << (name.len() % 64)),
            literals,
            globs: Globs::new(globs, Folding::default()).map_err(Error::usage)?,
            glob_places,
            excludes: Excludes::new(excludes)?,
        })
    }

    pub fn is_everything(&self) -> bool {
        self.typed.is_empty() && self.excludes.is_empty()
    }

    /// Stops using a pattern as a glob if it is the exact name of a member, according to `exists`.
    /// So `a[1]` then selects only `a[1]`, and not `a1` too.
    pub fn prefer_names(&self, exists: impl Fn(&[u8]) -> bool) {
        for (_, places) in self.literals.iter().filter(|(name, _)| exists(name)) {
            places.iter().for_each(|&place| self.is_spelt[place].store(true, Relaxed));
        }
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.first_match(name).is_some()
    }

    /// The index of the first of the user's patterns that selects `name`. Every pattern that
    /// matches is marked as having matched.
    pub fn first_match(&self, name: &[u8]) -> Option<usize> {
        self.find_match(name, |place| self.typed[place].1.store(true, Relaxed))
    }

    /// Like [`Selection::contains`], but marks no pattern as having matched. Use it for a name that
    /// is not a current member.
    pub fn covers(&self, name: &[u8]) -> bool {
        self.find_match(name, drop).is_some()
    }

    fn find_match(&self, name: &[u8], on_match: impl Fn(usize)) -> Option<usize> {
        if self.is_everything() {
            return Some(0);
        }
        let name =
            if name::looks_plain(name, 0) { Cow::from(name) } else { name::plain(name).into() };
        let mut first = self.typed.is_empty().then_some(0);
        for prefix in [&[][..]].into_iter().chain(name::ancestors(&name)).chain([&name[..]]) {
            if self.globs.is_empty() && self.literal_lens >> (prefix.len() % 64) & 1 == 0 {
                continue;
            }
            let globs = self.globs.matches(prefix).into_iter().map(|glob| self.glob_places[glob]);
            let globs = globs.filter(|&place| !self.is_spelt[place].load(Relaxed));
            for place in self.literals.get(prefix).into_iter().flatten().copied().chain(globs) {
                on_match(place);
                first = Some(first.map_or(place, |first: usize| first.min(place)));
            }
        }
        first.filter(|_| !self.excludes.matches(&name))
    }

    /// Marks every pattern as unmatched again, for a job whose matches so far may have been members
    /// that a later version deleted.
    pub fn forget_matches(&self) {
        self.typed.iter().for_each(|(_, has_matched)| has_matched.store(false, Relaxed));
    }

    /// Fails if any pattern has matched nothing.
    pub fn check_all_matched(&self) -> Result<()> {
        let unmatched = self.typed.iter().filter(|(_, has_matched)| !has_matched.load(Relaxed));
        let patterns: Vec<_> = unmatched.map(|(typed, _)| typed.clone()).collect();
        if patterns.is_empty() { Ok(()) } else { Err(Cause::NoMatch { patterns }.into()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_that_can_match_nothing_are_known() {
        let inputs = [PathBuf::from("../work/site")];
        for pattern in ["", ".", "./", "..", "/", "/home/work/site/cache", "./site/*"] {
            assert!(!Excludes::can_match(pattern, Some(&inputs)), "{pattern}");
        }
        for pattern in ["cache", "./work", "/work/site/cache", "./*/cache"] {
            assert!(Excludes::can_match(pattern, Some(&inputs)), "{pattern}");
        }
        assert!(
            Excludes::can_match("/any", None) && Excludes::can_match("/any", Some(&[".".into()]))
        );
    }
}
