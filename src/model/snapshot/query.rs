//! What can be asked of a snapshot.

use std::ops::Range;

use super::{MemberRow, NO_TIME, NameState, PlainKind, Position, RareFields, Snapshot};
use crate::error::Result;

use crate::model::member::{Body, Member, Meta, Original, Time};
use crate::model::name;
use crate::model::name_tree::{NodeId, ROOT};

/// The body that is reported for every copy that counts back to its original. The real count is not
/// kept, since [`Snapshot::contents`] gives the original.
static COUNTED_COPY: Body = Body::Copy(Original::Back(0));

impl Snapshot {
    /// Every member so far, replaced ones included.
    pub fn all(&self) -> Range<Position> {
        0..self.rows.len() as Position
    }

    /// The members that have not been replaced or hidden, in the archive's order.
    pub fn current(&self) -> impl Iterator<Item = Position> {
        self.all().filter(|&position| self.is_current(position))
    }

    pub fn is_current(&self, position: Position) -> bool {
        self.member_at(self.row(position).node) == Some(position)
    }

    /// The current member with this name. Empty and `.` parts are ignored, so `./a//b` finds `a/b`.
    pub fn find(&self, name: &[u8]) -> Option<Position> {
        self.member_at(self.names.find(name)?)
    }

    /// How many members are beneath a name.
    pub fn count_beneath(&self, name: &[u8]) -> usize {
        let mut count = 0;
        let mut nodes = Vec::from_iter(self.names.find(name));
        while let Some(node) = nodes.pop() {
            for (child, _) in self.children(node, None) {
                count += usize::from(self.member_at(child).is_some());
                nodes.push(child);
            }
        }
        count
    }

    /// Whether a name belongs to a current member, or to a directory that has a member beneath it.
    pub fn has_name(&self, name: &[u8]) -> bool {
        self.names.find(name).is_some_and(|node| self.names.value(node).state != NameState::Absent)
    }

    /// Whether a member's name leads through a symbolic link, so that it cannot be restored.
    pub fn is_beneath_link(&self, position: Position) -> bool {
        self.up_from(self.parent(self.node(position)))
            .any(|above| self.member_at(above).is_some_and(|above| self.is_symlink(above)))
    }

    /// The name as it is stored.
    pub fn name(&self, position: Position) -> Vec<u8> {
        let row = self.row(position);
        if let Some(spelling) = self.rare(position).and_then(|rare| rare.spelling.as_ref()) {
            return spelling.clone();
        }
        let mut name = Vec::with_capacity(128);
        name.extend(if row.starts_with_dot { &b"./"[..] } else { b"" });
        self.names.write_name(row.node, &mut name);
        name
    }

    pub fn member(&self, position: Position) -> Member {
        self.member_named(position, self.name(position))
    }

    /// Visits each current member. This is quicker than calling [`Snapshot::member`] for each,
    /// since the name of a directory is built only once for neighbours that share it.
    pub fn each_current(
        &self,
        mut visit: impl FnMut(Position, &mut Member) -> Result<()>,
    ) -> Result<()> {
        // `directory` is the last parent's node, and the length of its path at the start of `name`.
        let mut name = Vec::new();
        let mut directory = (ROOT, 0);
        for position in self.current() {
            let MemberRow { node, starts_with_dot, .. } = *self.row(position);
            if starts_with_dot || self.rare(position).is_some() {
                visit(position, &mut self.member(position))?;
                continue;
            }
            if directory.0 != self.parent(node) {
                name.clear();
                self.names.write_name(self.parent(node), &mut name);
                directory = (self.parent(node), name.len());
            }
            name.truncate(directory.1);
            name::push(&mut name, self.names.leaf(node));
            let mut member = self.member_named(position, name);
            visit(position, &mut member)?;
            name = member.name;
        }
        Ok(())
    }

    fn member_named(&self, position: Position, name: Vec<u8>) -> Member {
        let row = self.row(position);
        let (mode, owner) = self.permissions[row.permissions as usize].clone();
        let modified =
            (row.nanos != NO_TIME).then_some(Time { seconds: row.seconds, nanos: row.nanos });
        let xattrs = self.rare(position).map_or(Vec::new(), |rare| rare.xattrs.clone());
        let body = self.body(position).clone();
        Member {
            size: row.size,
            meta: Meta { mode, modified, owner, xattrs },
            ..Member::new(name, body)
        }
    }

    /// A member as it would be if it had been stored in full, and not as a hard link or a copy.
    /// `None` if the archive lacks its original, or any bytes that it refers to.
    pub fn standalone(&self, position: Position) -> Option<Member> {
        let inode = self.inode(position).filter(|_| !self.has_broken_reference(position))?;
        let mut member = self.member(inode);
        if inode != position {
            member.name = self.name(position);
        }
        if let Body::Copy(_) = member.body {
            member.body = self.contents(inode).map(|_| Body::File)?;
        }
        Some(member)
    }

    pub fn body(&self, position: Position) -> &Body {
        match self.rare(position) {
            Some(rare) => &rare.body,
            None => match self.row(position).kind {
                PlainKind::File => &Body::File,
                PlainKind::Directory => &Body::Directory,
                PlainKind::Copy => &COUNTED_COPY,
                PlainKind::Deletion => &Body::Deleted,
            },
        }
    }

    /// The size of a member's contents. For a hard link or a copy, this is the size of the
    /// original.
    pub fn size(&self, position: Position) -> u64 {
        self.contents(position).map_or(0, |contents| self.row(contents).size)
    }

    /// The member that all names of one file lead back to. For a hard link this is its original, or
    /// `None` if the original is missing. Any other member is its own inode.
    pub fn inode(&self, position: Position) -> Option<Position> {
        match self.body(position) {
            Body::HardLink(_) => self.row(position).origin(),
            _ => Some(position),
        }
    }

    /// The member whose extents hold a regular file's contents.
    pub fn contents(&self, position: Position) -> Option<Position> {
        let inode = self.inode(position)?;
        match self.body(inode) {
            Body::File => Some(inode),
            Body::Copy(_) => self.row(inode).origin(),
            _ => None,
        }
    }

    /// Sorts members by where their contents are, so that reading them never goes backwards.
    pub fn sort_for_reading(&self, positions: &mut [Position]) {
        positions.sort_by_cached_key(|&position| self.contents(position).unwrap_or(position));
    }

    /// Whether a member's contents have a reference to bytes that the archive lacks.
    pub fn has_broken_reference(&self, position: Position) -> bool {
        self.contents(position)
            .map(|at| self.row(at))
            .is_some_and(|row| row.has_own_pieces && !row.is_whole)
    }

    /// Whether the archive has all of a member's pieces, and all the bytes that they refer to.
    pub fn is_whole(&self, position: Position) -> bool {
        self.row(position).is_whole
    }

    /// The stretches of a regular file that are not holes.
    pub fn data_ranges(&self, position: Position) -> impl Iterator<Item = Range<u64>> {
        let extents =
            self.contents(position).into_iter().flat_map(|contents| self.extents(contents));
        let ranges = extents.scan(0u64, |end, extent| {
            let start = end.saturating_add(extent.hole);
            *end = start.saturating_add(extent.len);
            Some(start..*end)
        });
        ranges.filter(|range| !range.is_empty())
    }

    /// How many members there are at the end of each segment.
    pub fn segment_ends(&self) -> &[Position] {
        &self.segment_ends
    }

    pub(super) fn row(&self, position: Position) -> &MemberRow {
        &self.rows[position as usize]
    }

    fn rare(&self, position: Position) -> Option<&RareFields> {
        let found = self.rare.binary_search_by_key(&position, |rare| rare.position);
        found.ok().map(|index| &self.rare[index])
    }

    pub(super) fn is_symlink(&self, position: Position) -> bool {
        self.inode(position).is_some_and(|inode| matches!(self.body(inode), Body::Symlink(_)))
    }

    pub fn plain_name(&self, node: NodeId) -> Vec<u8> {
        let mut name = Vec::new();
        self.names.write_name(node, &mut name);
        name
    }
}

/// The names as a tree. Each name has a node, which stays the same in all versions.
impl Snapshot {
    pub fn node(&self, position: Position) -> NodeId {
        self.row(position).node
    }

    /// The current member at a node. `None` if the name is absent, or is a directory that is only
    /// implied by what is beneath it.
    pub fn member_at(&self, node: NodeId) -> Option<Position> {
        let slot = self.names.value(node);
        (slot.state == NameState::Member).then_some(slot.last)
    }

    pub fn parent(&self, node: NodeId) -> NodeId {
        self.names.parent(node)
    }

    /// `node`, and each directory above it but the root.
    pub fn up_from(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let unless_root = |node: NodeId| (node != ROOT).then_some(node);
        std::iter::successors(unless_root(node), move |&node| unless_root(self.parent(node)))
    }

    pub fn child(&self, node: NodeId, leaf: &[u8]) -> Option<NodeId> {
        self.names
            .child(node, leaf)
            .filter(|&child| self.names.value(child).state != NameState::Absent)
    }

    /// The children of a directory, each with the last part of its name. With `after`, the listing
    /// resumes after that child.
    pub fn children(
        &self,
        node: NodeId,
        after: Option<NodeId>,
    ) -> impl Iterator<Item = (NodeId, &[u8])> {
        let all = after.is_none().then(|| self.names.children(node));
        let rest = after.map(|after| self.names.children_after(node, after));
        let children = all.into_iter().flatten().chain(rest.into_iter().flatten());
        let present = children.filter(|&child| self.names.value(child).state != NameState::Absent);
        present.map(|child| (child, self.names.leaf(child)))
    }
}
