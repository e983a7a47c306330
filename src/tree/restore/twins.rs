//! Twins are names that a file system may treat as the same, such as `README` and `readme`. Neither
//! member may replace the other, or be skipped with no message because the other exists.

use hashbrown::HashMap;

use super::worker::RestoreWorker;
use crate::escape::Escaped;
use crate::model::{Position, name};
use crate::sys::Symlinks;

/// A name is compared with the first of its possible twins, and with at most this many of the
/// latest, so that no archive can make the check slow. If the file system treats them all as the
/// same, the first is the one that was restored.
const MAX_LATER: usize = 8;

/// The members so far, by a hash of their folded names.
#[derive(Default)]
pub struct Twins {
    first: HashMap<u64, Position>,
    later: HashMap<u64, Vec<Position>>,
}

impl Twins {
    /// Records a member. Returns the earlier members that may be its twins, or may have exactly the
    /// same name.
    pub fn add(&mut self, name: &[u8], position: Position) -> Vec<Position> {
        let key = name::key(&name::folded(name)) as u64;
        let first = *self.first.entry(key).or_insert(position);
        if first == position {
            return Vec::new();
        }
        let later = self.later.entry(key).or_default();
        let earlier = [&[first], &later[later.len().saturating_sub(MAX_LATER)..]].concat();
        later.push(position);
        earlier
    }

    /// Undoes the last [`Twins::add`] of `name`, when exactly that name was already recorded.
    pub fn forget_last(&mut self, name: &[u8]) {
        self.later.get_mut(&(name::key(&name::folded(name)) as u64)).and_then(Vec::pop);
    }
}

impl RestoreWorker {
    /// If one of the `twins` already occupies the place of `name`, reports `name` as skipped and
    /// returns true.
    pub fn collides_with_earlier_name(&mut self, name: &[u8], twins: &[Vec<u8>]) -> bool {
        let Some(twin) = twins.iter().find(|twin| self.is_one_file(twin, name)) else {
            return false;
        };
        let why = format_args!("this file system takes its name for that of {}", Escaped(twin));
        self.restorer.reporter.skip(name, why);
        true
    }

    /// Whether two spellings lead to the same file in the destination. The rules of file systems
    /// differ, so this looks at the directories: the spellings are one file if both exist, but no
    /// directory lists both.
    fn is_one_file(&mut self, a: &[u8], b: &[u8]) -> bool {
        if [a, b].iter().any(|name| self.dirs.status(name, Symlinks::Stop).is_err()) {
            return false;
        }
        let mut dir = Vec::new();
        name::parts(a).zip(name::parts(b)).all(|(a, b)| {
            let has_both = |names: Vec<Vec<u8>>| {
                [a, b].iter().all(|part| names.iter().any(|name| name == part))
            };
            let is_one = a == b
                || !self.dirs.open(&dir, None).and_then(|dir| dir.list()).is_ok_and(has_both);
            name::push(&mut dir, a);
            is_one
        })
    }
}
