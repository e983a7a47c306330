//! Tells whether entries come in the order of a sorted, depth-first walk of a tree. If they do, no
//! entry replaces or hides another, so a listing can save the memory of a
//! [`Snapshot`](super::Snapshot).

use super::entry::Entry;
use super::member::Body;
use super::name;
use super::source::{EntryListener, Gap};
use crate::error::Result;

#[derive(Default)]
pub struct WalkOrder {
    last_name: Vec<u8>,
    last_is_directory: bool,
    /// The number of the piece that must come next, if the last entry said that another follows.
    next_piece: Option<u64>,
    is_broken: bool,
}

impl WalkOrder {
    pub fn holds(&self) -> bool {
        !self.is_broken && self.next_piece.is_none()
    }

    /// Whether a name has no empty or `.` parts, and follows the last name in walk order: it is
    /// either inside that directory, or sorts after the last name and all that is beneath it.
    fn follows(&self, name: &[u8]) -> bool {
        let last = &self.last_name[..];
        let same = common_prefix(last, name);
        let is_later = match (last.get(same), name.get(same)) {
            (_, None) => false,
            (None, Some(b'/')) => self.last_is_directory,
            (Some(_), Some(b'/')) => false,
            (None | Some(b'/'), Some(_)) => true,
            (Some(old), Some(new)) => old < new,
        };
        // The common prefix has been checked already, except for a last `/` or `/.` in it.
        is_later && (name::looks_plain(name, same.saturating_sub(2)) || name::plain(name) == name)
    }
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (&a, &b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        let differences = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if differences != 0 {
            return len + differences.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

impl EntryListener for WalkOrder {
    fn start_segment(&mut self, _: Gap) {
        self.is_broken = !self.holds();
    }

    fn entry(&mut self, Entry { member, piece, .. }: &Entry) -> Result<()> {
        self.is_broken = self.is_broken
            || match self.next_piece {
                Some(number) => number != piece.number || member.name != self.last_name,
                None => {
                    piece.number != 0
                        || matches!(member.body, Body::Deleted)
                        || !self.follows(&member.name)
                }
            };
        self.next_piece = piece.has_next.then_some(piece.number + 1);
        self.last_name.clone_from(&member.name);
        self.last_is_directory = matches!(member.body, Body::Directory);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Snapshot;
    use crate::model::member::Member;

    #[test]
    fn if_the_order_holds_then_every_member_is_current() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut held = 0;
        for _ in 0..50_000 {
            let mut order = WalkOrder::default();
            let mut snapshot = Snapshot::default();
            for _ in 0..3 {
                let name = (0..rng.usize(..5)).map(|_| b"aab./-"[rng.usize(..6)]).collect();
                let body = if rng.bool() { Body::File } else { Body::Directory };
                let entry = Entry::new(Member::new(name, body));
                order.entry(&entry).and(snapshot.entry(&entry)).unwrap();
            }
            held += usize::from(order.holds());
            assert!(!order.holds() || snapshot.current().count() == 3);
        }
        assert!(held > 500);
    }
}
