//! Which names are excluded, and which are chosen. As in tar, a `*` may match a `/`.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use globset::{Glob, GlobSet, GlobSetBuilder};
use hashbrown::HashMap;

use crate::error::{Cause, Error, Result};
use crate::model::name;

/// Globs that leave out a name, and all beneath it, wherever they match its last parts. One
/// that starts with `/` or `./` must match from the first.
#[derive(Clone, Default)]
pub struct Excludes(GlobSet);

impl Excludes {
    pub fn new(patterns: &[String]) -> Result<Excludes> {
        let mut set = GlobSetBuilder::new();
        for typed in patterns {
            let slashed = name::with_slashes(typed.as_ref());
            let pattern = String::from_utf8_lossy(&name::for_storing(&slashed)).into_owned();
            let is_anchored =
                ["/", "./", "../"].iter().any(|start| slashed.starts_with(start.as_bytes()));
            let start = if is_anchored { "" } else { "**/" };
            // Whatever else it looks like, a pattern also matches the name that it spells.
            let literal = globset::escape(&pattern).replace('\\', r"\\");
            for pattern in [literal, pattern].iter().filter(|pattern| !pattern.is_empty()) {
                for end in ["", "/**"] {
                    let glob = Glob::new(&format!("{start}{pattern}{end}"));
                    set.add(glob.map_err(|error| Cause::BadExclude {
                        pattern: typed.clone(),
                        why: error.kind().to_string(),
                    })?);
                }
            }
        }
        set.build().map(Excludes).map_err(Error::usage)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        !self.is_empty() && self.0.is_match(name::path(name))
    }
}

/// The members that a user asked for: names, directories and globs. None at all means every one.
pub struct Selection {
    typed: Vec<(PathBuf, AtomicBool)>,
    literals: HashMap<Vec<u8>, Vec<usize>>,
    /// Bit n says that the length of some literal is n, modulo 64. Few names need to be hashed then.
    literal_lens: u64,
    globs: GlobSet,
    /// The place in `typed` of each glob.
    glob_places: Vec<usize>,
    /// The patterns that are known to spell a member's name, and so are no globs.
    is_spelt: Vec<AtomicBool>,
    excludes: Excludes,
}

impl Selection {
    pub fn new(members: &[PathBuf], excludes: &[String]) -> Result<Selection> {
        let (mut literals, mut globs) = (HashMap::<_, Vec<_>>::default(), GlobSetBuilder::new());
        let mut glob_places = Vec::new();
        for (place, member) in members.iter().enumerate() {
            let plain = name::join(name::parts(&name::with_slashes(member)));
            // Whatever else it looks like, a pattern also matches the name that it spells.
            let text =
                str::from_utf8(&plain).ok().filter(|text| text.contains(['*', '?', '[', '{']));
            if let Some(Ok(glob)) = text.map(Glob::new) {
                globs.add(glob);
                glob_places.push(place);
            }
            literals.entry(plain).or_default().push(place);
        }
        Ok(Selection {
            typed: members.iter().map(|member| (member.clone(), false.into())).collect(),
            is_spelt: members.iter().map(|_| false.into()).collect(),
            literal_lens: literals.keys().fold(0, |lens, name| lens | 1 << (name.len() % 64)),
            literals,
            globs: globs.build().map_err(Error::usage)?,
            glob_places,
            excludes: Excludes::new(excludes)?,
        })
    }

    pub fn is_everything(&self) -> bool {
        self.typed.is_empty() && self.excludes.is_empty()
    }

    /// Makes a pattern that spells a name for which `exists` is true mean that name alone.
    pub fn prefer_names(&self, exists: impl Fn(&[u8]) -> bool) {
        for (_, places) in self.literals.iter().filter(|(name, _)| exists(name)) {
            places.iter().for_each(|&place| self.is_spelt[place].store(true, Relaxed));
        }
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.first_match(name).is_some()
    }

    /// The place among the user's patterns of the first that chooses `name`.
    pub fn first_match(&self, name: &[u8]) -> Option<usize> {
        self.find_match(name, |place| self.typed[place].1.store(true, Relaxed))
    }

    /// Like [`Selection::contains`], for a name that is no member and so does not count as a match.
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
            let matches = (!self.globs.is_empty()).then(|| self.globs.matches(name::path(prefix)));
            let globs = matches.into_iter().flatten().map(|glob| self.glob_places[glob]);
            let globs = globs.filter(|&place| !self.is_spelt[place].load(Relaxed));
            for place in self.literals.get(prefix).into_iter().flatten().copied().chain(globs) {
                on_match(place);
                first = Some(first.map_or(place, |first: usize| first.min(place)));
            }
        }
        first.filter(|_| !self.excludes.matches(&name))
    }

    /// For a job whose matches so far may have been members that were deleted later.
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
