//! Tells whether a name that an archive has, and that a walk did not find, has really left the
//! tree.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::Dirs;
use super::walk::{Tree, stat_input};
use crate::error::Result;
use crate::model::name;
use crate::sys::{Status, Symlinks, errors};

pub struct AbsenceTest<'a> {
    tree: &'a Tree,
    dirs: Dirs,
    /// The inputs that exist, by the name that each is stored under.
    inputs: HashMap<Vec<u8>, Vec<&'a Path>>,
    /// The same inputs, by the folded form of that name, which ignores case and normalisation.
    folded_inputs: HashMap<Vec<u8>, (&'a Path, Status)>,
    /// For each depth beneath an input, the directory that was listed last, and the names in it.
    listings: Vec<(Vec<u8>, Listing)>,
}

/// The names in a directory, or `None` if it cannot be listed.
type Listing = Option<HashSet<Vec<u8>>>;

impl<'a> AbsenceTest<'a> {
    pub fn new(tree: &'a Tree) -> Result<AbsenceTest<'a>> {
        let mut inputs = HashMap::<_, Vec<_>>::new();
        let mut folded_inputs = HashMap::new();
        for (input, status) in tree.present_inputs()?.into_iter().filter(|_| !tree.no_recursion) {
            let stored = name::for_storing(name::bytes(input));
            folded_inputs.insert(name::folded(&stored), (input, status));
            inputs.entry(stored).or_default().push(input);
        }
        Ok(AbsenceTest { tree, dirs: tree.dirs()?, inputs, folded_inputs, listings: Vec::new() })
    }

    /// True only if the name is beneath an input, and the system confirms that it does not exist. A
    /// name that is excluded, or that is in a directory that cannot be searched, is not absent.
    pub fn is_absent(&mut self, name: &[u8]) -> bool {
        if self.tree.excludes.matches(name) {
            return false;
        }
        let mut is_beneath_input = false;
        for root in [&b""[..]].into_iter().chain(name::ancestors(name)) {
            let rest = &name[root.len() + usize::from(!root.is_empty())..];
            for input in self.inputs.get(root).cloned().unwrap_or_default() {
                if self.may_have(input, rest) {
                    return false;
                }
                is_beneath_input = true;
            }
        }
        is_beneath_input || name::ancestors(name).chain([name]).any(|root| self.is_respelt(root))
    }

    /// Whether an input that was stored as `root` has now been typed with another spelling, such as
    /// `docs` for `Docs` on a file system that ignores case. The walk has then found all its
    /// members under the new spelling, so the old names are absent.
    fn is_respelt(&mut self, root: &[u8]) -> bool {
        let Some(&(input, status)) = self.folded_inputs.get(&name::folded(root)) else {
            return false;
        };
        let Some(start) = input.ancestors().nth(name::parts(root).count()) else { return false };
        let old_spelling = start.join(name::path(root));
        !self.inputs.contains_key(root)
            && stat_input(&mut self.dirs, &old_spelling, self.tree.links)
                .is_ok_and(|old| old.may_be_same_file(&status))
            // The two spellings could also be two hard links to one file. The directory then lists
            // both.
            && !(self.may_list(start, root) && self.may_list(start, &name::for_storing(name::bytes(input))))
    }

    fn may_have(&mut self, input: &Path, rest: &[u8]) -> bool {
        let found = stat_input(&mut self.dirs, &input.join(name::path(rest)), Symlinks::Stop);
        match found {
            Err(error) => !errors::is_not_there(&error),
            // A file system that ignores case finds `Notes` after it has been renamed to `notes`.
            Ok(_) => self.may_list(input, rest),
        }
    }

    /// Whether `rest` may exist beneath `input` with exactly this spelling: each directory on the
    /// way either lists the next part, or cannot be listed.
    fn may_list(&mut self, input: &Path, rest: &[u8]) -> bool {
        let mut directory = name::bytes(input).to_vec();
        for (depth, part) in name::parts(rest).enumerate() {
            if self.listings.get(depth).is_none_or(|(listed, _)| *listed != directory) {
                let names = self.dirs.open(&directory, None).and_then(|dir| dir.list());
                self.listings.truncate(depth);
                self.listings.push((directory.clone(), names.ok().map(HashSet::from_iter)));
            }
            if self.listings[depth].1.as_ref().is_some_and(|names| !names.contains(part)) {
                return false;
            }
            name::push(&mut directory, part);
        }
        true
    }
}
