//! Groups the members that are hard links to the same file.

use std::collections::HashMap;

use super::{Position, Snapshot};

/// Some members, grouped by the file that they are names of. Only files with hard links are kept.
#[derive(Default)]
pub struct LinkGroups(HashMap<Position, Vec<Position>>);

impl Snapshot {
    pub fn link_groups(&self, positions: impl Iterator<Item = Position>) -> LinkGroups {
        let mut groups = LinkGroups::default();
        positions.for_each(|position| groups.add(self, position));
        groups
    }

    /// Whether a member is a hard link, or is the original of one.
    pub fn is_linked(&self, position: Position) -> bool {
        self.inode(position).is_some_and(|inode| self.linked.contains(&inode))
    }

    pub fn has_hard_links(&self) -> bool {
        !self.linked.is_empty()
    }
}

impl LinkGroups {
    pub fn add(&mut self, snapshot: &Snapshot, position: Position) {
        if let Some(inode) = snapshot.inode(position).filter(|_| snapshot.is_linked(position)) {
            self.0.entry(inode).or_default().push(position);
        }
    }

    /// The members added so far that are names of the same file as `position`, in the order in
    /// which they were added.
    pub fn names(&self, snapshot: &Snapshot, position: Position) -> &[Position] {
        snapshot.inode(position).and_then(|inode| self.0.get(&inode)).map_or(&[], Vec::as_slice)
    }

    /// The first of [`LinkGroups::names`], unless that is `position` itself.
    pub fn earlier_name(&self, snapshot: &Snapshot, position: Position) -> Option<Position> {
        self.names(snapshot, position).first().copied().filter(|&first| first != position)
    }
}
