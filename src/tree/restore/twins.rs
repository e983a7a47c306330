//! Twins are names that a file system may take for one, such as `README` and `readme`. Neither member
//! may replace the other, or be passed over in silence because the other is there.

use hashbrown::HashMap;

use super::worker::RestoreWorker;
use crate::escape::Escaped;
use crate::model::{Position, name};
use crate::sys::Symlinks;

/// Only this many more are compared, so that no archive can make that slow. If a file system takes
/// them all for one, the first has the place.
const MAX_LATER: usize = 8;

/// The members so far, by a hash of their folded names.
#[derive(Default)]
pub struct Twins {
    first: HashMap<u64, Position>,
    later: HashMap<u64, Vec<Position>>,
}

impl Twins {
    /// Notes a member. Returns the earlier ones that may be its twins, or may have the very same name.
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

    /// A member has a name that is noted already, so it need not be.
    pub fn forget_last(&mut self, name: &[u8]) {
        self.later.get_mut(&(name::key(&name::folded(name)) as u64)).and_then(Vec::pop);
    }
}

impl RestoreWorker {
    /// If one of the `twins` has the place of `name`, reports that member as skipped and returns true.
    pub fn collides_with_earlier_name(&mut self, name: &[u8], twins: &[Vec<u8>]) -> bool {
        let Some(twin) = twins.iter().find(|twin| self.is_one_file(twin, name)) else {
            return false;
        };
        let why = format_args!("this file system takes its name for that of {}", Escaped(twin));
        self.restorer.reporter.skip(name, why);
        true
    }

    /// Whether two spellings lead to one file in the destination. Its directories tell, since the rules of
    /// file systems differ.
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
