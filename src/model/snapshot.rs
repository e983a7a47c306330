//! What an archive holds, found by replaying its entries. This is the only place that decides which
//! version of a name wins.
//!
//! 1. The last entry for a name wins.
//! 2. One that is not a directory hides all that was beneath its name, for good.
//! 3. An entry beneath a name that was not a directory makes it one. The exception is a symbolic link
//!    of the same segment: an archive that was made from a real tree has nothing beneath one.
//! 4. A hard link or a copy keeps the contents that its original had when it was added.
//! 5. A deletion takes away one member. A name with no member lasts while any is beneath it.
//!
//! A pipe is extracted by acting on each entry as it is applied, so it follows the same rules.

use std::ops::Range;
use std::sync::Arc;

use super::entry::{Entry, Extent};
use super::member::{Body, Member, Meta, Original, Owner, Time, Xattr};
use super::name;
use super::name_tree::{self, NameTree, NodeId, ROOT};
use super::source::{Replay, SegmentTime};
use crate::error::{Error, Result};

/// A member's number among all that an archive has ever held, in the order of their entries.
pub type Position = u32;

const NOWHERE: Position = Position::MAX;

/// What is known of a name.
struct Slot {
    /// The last member to have had it, even if that has been hidden since.
    last: Position,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Absent,
    /// A directory with no member of its own.
    Implied,
    Member,
}

impl Default for Slot {
    fn default() -> Slot {
        Slot { last: NOWHERE, state: State::Absent }
    }
}

/// One member. There may be millions, so what few of them have is kept apart.
struct Row {
    node: NodeId,
    first_extent: u32,
    /// Its place in [`Snapshot::permissions`].
    permissions: u32,
    size: u64,
    seconds: i64,
    nanos: u32,
    has_time: bool,
    is_directory: bool,
    /// Its name is spelt with `./` before it, as most in a tar may be.
    starts_with_dot: bool,
    /// No piece of it is missing.
    is_whole: bool,
    /// Its place in [`Snapshot::rare`], if it has one.
    rare: u32,
}

struct Rare {
    body: Body,
    /// For a hard link, the member that it is another name for. For a copy, the one with its contents.
    origin: Option<Position>,
    xattrs: Vec<Xattr>,
    /// The name as it is stored, if that is not its plain spelling.
    spelling: Option<Vec<u8>>,
}

/// What applying an entry has done.
pub struct Applied {
    pub position: Position,
    /// Where in the file the entry's extent begins.
    pub offset: u64,
    /// The entry starts a member, and is not a later piece of one.
    pub is_first: bool,
}

/// A name that has lost what it held.
pub struct Displaced {
    pub name: Vec<u8>,
    /// There is none for a directory that was only implied.
    pub position: Option<Position>,
    /// Another file takes its place, and neither is a directory.
    pub is_overwritten: bool,
}

/// The file whose next piece is due.
struct OpenFile {
    name: Vec<u8>,
    next_piece: u64,
    has_all_so_far: bool,
}

#[derive(Default)]
pub struct Snapshot {
    names: NameTree<Slot>,
    rows: Vec<Row>,
    rare: Vec<Rare>,
    extents: Vec<Extent>,
    /// Modes and owners. Neighbours mostly share them.
    permissions: Vec<(Option<u32>, Option<Arc<Owner>>)>,
    open: Option<OpenFile>,
    /// The directory of the last entry: as it was stored, its node, and whether that was plain.
    last_directory: Option<(Vec<u8>, NodeId, bool)>,
    segment_start: Position,
    /// Entries are missing before this one, so an earlier original may be the wrong version.
    last_gap: Position,
    /// Where each segment ends, and a time after which all its members were read from their files.
    read_times: Vec<(Position, Option<Time>)>,
    /// What the last entry displaced, each with whether it is only overwritten.
    displaced: Vec<(NodeId, Option<Position>, bool)>,
}

impl Replay for Snapshot {
    fn expect(&mut self, count: usize) {
        self.rows.reserve(count);
        self.extents.reserve(count);
        self.names.reserve(count);
    }

    fn start_segment(&mut self, follows_gap: bool) {
        (self.open, self.last_directory, self.segment_start) = (None, None, self.all().end);
        if follows_gap {
            self.last_gap = self.segment_start;
        }
    }

    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self.apply(entry).map(drop)
    }

    fn end_segment(&mut self, time: Option<SegmentTime>, _: bool) {
        let time = time.filter(|time| time.precedes_reading).map(|time| time.time);
        self.read_times.push((self.all().end, time));
    }
}

/// Replaying.
impl Snapshot {
    pub fn apply(&mut self, entry: &Entry) -> Result<Applied> {
        let Entry { member, piece, extent, .. } = entry;
        self.displaced.clear();
        let open = self.open.take().filter(|open| piece.number > 0 && open.name == member.name);
        let is_first = open.is_none();
        let mut has_all = match open {
            Some(open) => open.has_all_so_far && open.next_piece == piece.number,
            None => self.add_member(member).map(|()| piece.number == 0)?,
        };

        let position = self.all().end - 1;
        let row = &mut self.rows[position as usize];
        let offset = row.size;
        if member.body == Body::File {
            Error::check_limit("the archive", "pieces", self.extents.len() as u64, NOWHERE.into())?;
            self.extents.push(*extent);
            row.size = row.size.saturating_add(extent.span());
            has_all &= i64::try_from(row.size).is_ok();
        }
        row.is_whole = has_all && !piece.has_next;
        if piece.has_next {
            let (name, next_piece) = (member.name.clone(), piece.number + 1);
            self.open = Some(OpenFile { name, next_piece, has_all_so_far: has_all });
        }
        Ok(Applied { position, offset, is_first })
    }

    /// What the last entry displaced, each name before the directory that held it.
    pub fn displaced(&self) -> impl Iterator<Item = Displaced> {
        self.displaced.iter().rev().map(|&(node, position, is_overwritten)| {
            let name = position.map_or_else(|| self.plain_name(node), |at| self.name(at));
            Displaced { name, position, is_overwritten }
        })
    }

    fn add_member(&mut self, member: &Member) -> Result<()> {
        let position = self.all().end;
        Error::check_limit("the archive", "members", u64::from(position) + 1, NOWHERE.into())?;
        if member.body == Body::Deleted {
            self.delete(&member.name);
            self.add_row(member, ROOT, None, false);
            return Ok(());
        }
        let origin = self.find_origin(member);
        let rest = member.name.strip_prefix(b"./").unwrap_or(&member.name);
        let (directory, leaf) = name_tree::split(rest);
        let (parent, is_directory_plain) = self.make_directory(directory)?;
        let node = self.names.insert(parent, leaf)?;

        // tar stores a file that it is given twice as a link to itself, which changes nothing.
        let is_repeat = matches!(member.body, Body::HardLink(_))
            && origin.is_some()
            && self.member_at(node).and_then(|current| self.inode(current)) == origin;
        if !is_repeat {
            self.clear_name(node, member.body == Body::Directory);
            *self.names.value_mut(node) = Slot { last: position, state: State::Member };
        }

        let plain_len = directory.len() + usize::from(!directory.is_empty()) + leaf.len();
        let is_plain = is_directory_plain && rest.len() == plain_len;
        self.add_row(member, node, origin, is_plain);
        Ok(())
    }

    fn add_row(&mut self, member: &Member, node: NodeId, origin: Option<Position>, is_plain: bool) {
        let Meta { modified, xattrs, .. } = &member.meta;
        let is_usual = matches!(member.body, Body::File | Body::Directory) && xattrs.is_empty();
        let rare = (!is_plain || !is_usual).then(|| {
            let spelling = (!is_plain).then(|| member.name.clone());
            self.rare.push(Rare {
                body: member.body.clone(),
                origin,
                xattrs: xattrs.clone(),
                spelling,
            });
            self.rare.len() as u32 - 1
        });
        let Time { seconds, nanos } = modified.unwrap_or_default();
        let permissions = self.find_permissions(&member.meta);
        self.rows.push(Row {
            node,
            first_extent: self.extents.len() as u32,
            permissions,
            size: if member.body == Body::File { 0 } else { member.size },
            seconds,
            nanos,
            has_time: modified.is_some(),
            is_directory: member.body == Body::Directory,
            starts_with_dot: member.name.starts_with(b"./"),
            is_whole: false,
            rare: rare.unwrap_or(NOWHERE),
        });
    }

    fn delete(&mut self, name: &[u8]) {
        let found = self.names.find(name).filter(|&node| self.member_at(node).is_some());
        let Some(mut node) = found else { return };
        let mut position = self.member_at(node);
        self.names.value_mut(node).state = State::Implied;
        self.last_directory = None;
        while node != ROOT
            && self.names.value(node).state == State::Implied
            && !self.names.has_child(node, |slot| slot.state != State::Absent)
        {
            self.names.value_mut(node).state = State::Absent;
            self.displaced.push((node, position.take(), false));
            node = self.names.parent(node);
        }
        self.displaced.reverse();
    }

    fn find_origin(&self, member: &Member) -> Option<Position> {
        let last = match member.body {
            Body::Copy(Original::Back(count @ 1..)) => self.all().end.checked_sub(count)?,
            _ => self.names.value(self.names.find(member.refers_to()?)?).last,
        };
        if last == NOWHERE || last < self.last_gap || self.row(last).is_directory {
            return None;
        }
        match member.body {
            Body::HardLink(_) => self.inode(last),
            _ => self.contents(last).filter(|&contents| {
                self.row(contents).size == member.size || !self.is_whole(contents)
            }),
        }
    }

    /// Makes sure that a directory exists. Returns its node, and whether it was plainly spelt.
    fn make_directory(&mut self, directory: &[u8]) -> Result<(NodeId, bool)> {
        if let Some((last, node, is_plain)) = &self.last_directory
            && last == directory
        {
            return Ok((*node, *is_plain));
        }
        let (mut node, mut len) = (ROOT, 0);
        for part in name::parts(directory) {
            node = self.names.insert(node, part)?;
            len += usize::from(len > 0) + part.len();
            let stays = self.member_at(node).is_some_and(|position| {
                self.row(position).is_directory
                    || (position >= self.segment_start && self.is_symlink(position))
            });
            if !stays {
                if let Some(position) = self.member_at(node) {
                    self.displaced.push((node, Some(position), false));
                }
                self.names.value_mut(node).state = State::Implied;
            }
        }
        let (mut last, ..) = self.last_directory.take().unwrap_or_default();
        directory.clone_into(&mut last);
        self.last_directory = Some((last, node, len == directory.len()));
        Ok((node, len == directory.len()))
    }

    /// Makes room for a new member. A directory that follows another keeps what is in it.
    fn clear_name(&mut self, node: NodeId, for_directory: bool) {
        if self.names.value(node).state == State::Absent {
            return;
        }
        let old = self.member_at(node);
        let was_directory = old.is_none_or(|position| self.row(position).is_directory);
        if !(was_directory && for_directory) {
            self.displaced.push((node, old, !was_directory && !for_directory));
        }
        if !for_directory {
            for hidden in self.names.detach_below(node) {
                self.displaced.push((hidden, self.member_at(hidden), false));
                self.names.value_mut(hidden).state = State::Absent;
            }
        }
    }

    fn find_permissions(&mut self, meta: &Meta) -> u32 {
        let mut recent = self.permissions.iter().enumerate().rev().take(8);
        let found = recent.find(|(_, (mode, owner))| *mode == meta.mode && *owner == meta.owner);
        found.map(|(index, _)| index as u32).unwrap_or_else(|| {
            self.permissions.push((meta.mode, meta.owner.clone()));
            self.permissions.len() as u32 - 1
        })
    }
}

/// Questions.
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

    /// The current member of a name, in any spelling.
    pub fn find(&self, name: &[u8]) -> Option<Position> {
        self.member_at(self.names.find(name)?)
    }

    /// Whether a name is a member's, or is above one.
    pub fn has_name(&self, name: &[u8]) -> bool {
        self.names.find(name).is_some_and(|node| self.names.value(node).state != State::Absent)
    }

    pub fn has_hard_links(&self) -> bool {
        self.rare.iter().any(|rare| matches!(rare.body, Body::HardLink(_)))
    }

    /// Whether a member's name leads through a symbolic link, so that it cannot be restored.
    pub fn is_beneath_link(&self, position: Position) -> bool {
        let parent = |&node: &NodeId| Some(self.names.parent(node)).filter(|&node| node != ROOT);
        std::iter::successors(parent(&self.row(position).node), parent)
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

    /// Visits each current member. This is quicker than asking for each, as neighbours share a directory.
    pub fn each_current(&self, mut visit: impl FnMut(&Member) -> Result<()>) -> Result<()> {
        // `name` starts with so many bytes that spell this directory.
        let (mut name, mut directory) = (Vec::new(), (ROOT, 0));
        for position in self.current() {
            let Row { node, starts_with_dot, rare, .. } = *self.row(position);
            if starts_with_dot || rare != NOWHERE {
                visit(&self.member(position))?;
                continue;
            }
            if directory.0 != self.parent(node) {
                name.clear();
                self.names.write_name(self.parent(node), &mut name);
                directory = (self.parent(node), name.len());
            }
            name.truncate(directory.1);
            name::push(&mut name, self.names.leaf(node));
            let member = self.member_named(position, name);
            visit(&member)?;
            name = member.name;
        }
        Ok(())
    }

    fn member_named(&self, position: Position, name: Vec<u8>) -> Member {
        let row = self.row(position);
        let (mode, owner) = self.permissions[row.permissions as usize].clone();
        let modified = row.has_time.then_some(Time { seconds: row.seconds, nanos: row.nanos });
        let xattrs = self.rare(position).map_or(Vec::new(), |rare| rare.xattrs.clone());
        let body = self.body(position).clone();
        Member { name, body, size: row.size, meta: Meta { mode, modified, owner, xattrs } }
    }

    /// A member as it would be if it had been stored in full, and not as a hard link or a copy.
    /// There is none if its original is not in the archive.
    pub fn standalone(&self, position: Position) -> Option<Member> {
        let inode = self.inode(position)?;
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
            None if self.row(position).is_directory => &Body::Directory,
            None => &Body::File,
        }
    }

    /// The size of a member's contents, wherever those are.
    pub fn size(&self, position: Position) -> u64 {
        self.contents(position).map_or(0, |contents| self.row(contents).size)
    }

    /// The member that all names of one file lead back to. Only a hard link's is another, or none.
    pub fn inode(&self, position: Position) -> Option<Position> {
        match self.body(position) {
            Body::HardLink(_) => self.rare(position)?.origin,
            _ => Some(position),
        }
    }

    /// The member whose extents hold a regular file's contents.
    pub fn contents(&self, position: Position) -> Option<Position> {
        let inode = self.inode(position)?;
        match self.body(inode) {
            Body::File => Some(inode),
            Body::Copy(_) => self.rare(inode)?.origin,
            _ => None,
        }
    }

    pub fn extents(&self, position: Position) -> &[Extent] {
        let next = self.rows.get(position as usize + 1);
        let end = next.map_or(self.extents.len(), |next| next.first_extent as usize);
        &self.extents[self.row(position).first_extent as usize..end]
    }

    /// Whether all of a member's pieces are there.
    pub fn is_whole(&self, position: Position) -> bool {
        self.row(position).is_whole
    }

    /// The stretches of a regular file that are not holes.
    pub fn data_ranges(&self, position: Position) -> impl Iterator<Item = Range<u64>> {
        let extents = self.contents(position).map_or(&[][..], |contents| self.extents(contents));
        let ranges = extents.iter().scan(0u64, |end, extent| {
            let start = end.saturating_add(extent.hole);
            *end = start.saturating_add(extent.len);
            Some(start..*end)
        });
        ranges.filter(|range| !range.is_empty())
    }

    /// A time after which a member was read from its file, if one was recorded.
    pub fn read_time(&self, position: Position) -> Option<Time> {
        self.read_times.get(self.read_times.partition_point(|&(end, _)| end <= position))?.1
    }

    fn row(&self, position: Position) -> &Row {
        &self.rows[position as usize]
    }

    fn rare(&self, position: Position) -> Option<&Rare> {
        self.rare.get(self.row(position).rare as usize)
    }

    fn is_symlink(&self, position: Position) -> bool {
        self.inode(position).is_some_and(|inode| matches!(self.body(inode), Body::Symlink(_)))
    }

    fn plain_name(&self, node: NodeId) -> Vec<u8> {
        let mut name = Vec::new();
        self.names.write_name(node, &mut name);
        name
    }
}

/// The names as a tree. Each has a node, which is the same in all versions.
impl Snapshot {
    pub fn node(&self, position: Position) -> NodeId {
        self.row(position).node
    }

    /// There is none for a directory that is only implied by what is beneath it.
    pub fn member_at(&self, node: NodeId) -> Option<Position> {
        let slot = self.names.value(node);
        (slot.state == State::Member).then_some(slot.last)
    }

    pub fn parent(&self, node: NodeId) -> NodeId {
        self.names.parent(node)
    }

    pub fn child(&self, node: NodeId, leaf: &[u8]) -> Option<NodeId> {
        self.names.child(node, leaf).filter(|&child| self.names.value(child).state != State::Absent)
    }

    /// What is in a directory, each with the last part of its name. It may go on `after` one of them.
    pub fn children(
        &self,
        node: NodeId,
        after: Option<NodeId>,
    ) -> impl Iterator<Item = (NodeId, &[u8])> {
        let all = after.is_none().then(|| self.names.children(node));
        let rest = after.map(|after| self.names.children_after(node, after));
        let children = all.into_iter().flatten().chain(rest.into_iter().flatten());
        let present = children.filter(|&child| self.names.value(child).state != State::Absent);
        present.map(|child| (child, self.names.leaf(child)))
    }
}
