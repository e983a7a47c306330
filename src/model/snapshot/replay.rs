//! Applies entries to a snapshot.

use super::{
    Applied, Displaced, MemberRow, NO_TIME, NOWHERE, NameState, PlainKind, Position, RareFields,
    Slot, Snapshot, UnfinishedMember,
};
use crate::error::{Error, Result};
use crate::model::entry::Entry;
use crate::model::member::{Body, Member, Meta, Original, Time};
use crate::model::name;
use crate::model::name_tree::{self, NodeId, ROOT};
use crate::model::source::{EntryListener, Gap};

const MAX_RESERVED: usize = 1 << 20;

impl EntryListener for Snapshot {
    fn expect(&mut self, count: usize) {
        self.rows.reserve(count);
        // Reserve less for these: in an archive with many versions, many entries are deletions or
        // copies, which have no extents, or repeat a name that is known already.
        self.extents.reserve(count.min(MAX_RESERVED));
        self.names.reserve(count.min(MAX_RESERVED));
    }

    fn start_segment(&mut self, gap: Gap) {
        if let Gap::Members(count) = gap {
            // Each lost member gets a nameless row, as a deletion does, so that later members keep
            // their positions.
            let lost = Member::new(Vec::new(), Body::Deleted);
            (0..count).for_each(|_| self.add_row(&lost, ROOT, None, true));
        }
        (self.open, self.last_directory, self.segment_start) = (None, None, self.all().end);
        if gap != Gap::None {
            self.last_gap = self.segment_start;
        }
        if gap == Gap::Unknown {
            self.last_uncounted_gap = self.segment_start;
        }
    }

    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self.apply(entry).map(drop)
    }

    fn end_segment(&mut self, _: Option<Time>, _: bool) {
        self.segment_ends.push(self.all().end);
    }
}

impl Snapshot {
    pub fn apply(&mut self, entry: &Entry) -> Result<Applied> {
        let Entry { member, piece, .. } = entry;
        self.displaced.clear();
        self.ended.clear();
        let open = self.open.take().filter(|open| piece.number > 0 && open.name == member.name);
        let is_first = open.is_none();
        let mut has_broken_reference = open.as_ref().is_some_and(|open| open.has_broken_reference);
        let mut has_all = match open {
            Some(open) => open.has_all_so_far && open.next_piece == piece.number,
            None => self.add_member(member).map(|()| piece.number == 0)?,
        };

        let position = self.all().end - 1;
        let offset = self.row(position).size;
        let mut size = offset;
        if member.body == Body::File {
            Error::check_limit(
                "the archive",
                "pieces",
                self.extents.len() as u64 + 1,
                NOWHERE.into(),
            )?;
            has_broken_reference |= !self.add_piece(entry);
            size = size.saturating_add(entry.span());
            has_all &= i64::try_from(size).is_ok();
        }
        let row = &mut self.rows[position as usize];
        row.size = size;
        row.has_own_pieces = has_all && !piece.has_next;
        row.is_whole = row.has_own_pieces && !has_broken_reference;
        if piece.has_next {
            let name = member.name.clone();
            let next_piece = piece.number + 1;
            self.open = Some(UnfinishedMember {
                name,
                next_piece,
                has_all_so_far: has_all,
                has_broken_reference,
            });
        }
        Ok(Applied { position, offset, is_first })
    }

    /// Frees the hash table that looks up names, which takes an eighth of the snapshot's memory.
    /// After this, members can be asked for only by position, and no entry can be applied.
    pub fn drop_name_lookup(&mut self) {
        self.names.drop_lookup();
    }

    /// What the last entry displaced, each name before the directory that held it.
    pub fn displaced(&self) -> impl Iterator<Item = Displaced> {
        self.displaced.iter().rev().map(|&(node, position, is_overwritten)| {
            let name = position.map_or_else(|| self.plain_name(node), |at| self.name(at));
            Displaced { name, position, is_overwritten }
        })
    }

    /// The members that were current until the last entry.
    pub fn ended(&self) -> &[Position] {
        &self.ended
    }

    fn add_member(&mut self, member: &Member) -> Result<()> {
        let position = self.all().end;
        Error::check_limit("the archive", "members", u64::from(position) + 1, NOWHERE.into())?;
        if member.body == Body::Deleted {
            self.delete(&member.name);
            self.add_row(member, ROOT, None, true);
            return Ok(());
        }
        let origin = self.find_origin(member);
        self.linked.extend(origin.filter(|_| matches!(member.body, Body::HardLink(_))));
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
            *self.names.value_mut(node) = Slot { last: position, state: NameState::Member };
        }

        let plain_len = directory.len() + usize::from(!directory.is_empty()) + leaf.len();
        let is_plain = is_directory_plain && rest.len() == plain_len;
        self.add_row(member, node, origin, is_plain);
        Ok(())
    }

    fn add_row(&mut self, member: &Member, node: NodeId, origin: Option<Position>, is_plain: bool) {
        let Meta { modified, xattrs, .. } = &member.meta;
        let kind = match member.body {
            Body::File => Some(PlainKind::File),
            Body::Directory => Some(PlainKind::Directory),
            Body::Copy(Original::Back(_)) => Some(PlainKind::Copy),
            Body::Deleted => Some(PlainKind::Deletion),
            _ => None,
        };
        if !is_plain || kind.is_none() || !xattrs.is_empty() {
            let spelling = (!is_plain).then(|| member.name.clone());
            let body = member.body.clone();
            let xattrs = xattrs.clone();
            self.rare.push(RareFields { position: self.all().end, body, xattrs, spelling });
        }
        let (seconds, nanos) = modified.map_or((0, NO_TIME), |time| (time.seconds, time.nanos));
        let permissions = self.find_permissions(&member.meta);
        self.rows.push(MemberRow {
            node,
            first_extent: self.extents.len() as u32,
            permissions,
            size: if member.body == Body::File { 0 } else { member.size },
            seconds,
            nanos,
            kind: kind.unwrap_or(PlainKind::File),
            origin: origin.unwrap_or(NOWHERE),
            starts_with_dot: member.name.starts_with(b"./"),
            is_whole: false,
            has_own_pieces: false,
        });
    }

    fn delete(&mut self, name: &[u8]) {
        let found = self.names.find(name).filter(|&node| self.member_at(node).is_some());
        let Some(mut node) = found else { return };
        let mut position = self.member_at(node);
        self.ended.extend(position);
        self.names.value_mut(node).state = NameState::Implied;
        self.last_directory = None;
        while node != ROOT
            && self.names.value(node).state == NameState::Implied
            && !self.names.has_child(node, |slot| slot.state != NameState::Absent)
        {
            self.names.value_mut(node).state = NameState::Absent;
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
        let gap =
            if member.refers_to().is_some() { self.last_gap } else { self.last_uncounted_gap };
        if last == NOWHERE || last < gap || self.row(last).is_directory() {
            return None;
        }
        match member.body {
            Body::HardLink(_) => self.inode(last),
            _ => self.contents(last).filter(|&contents| {
                self.row(contents).size == member.size || !self.is_whole(contents)
            }),
        }
    }

    /// Makes sure that a directory exists. Returns its node, and whether its name had no empty or
    /// `.` parts.
    fn make_directory(&mut self, directory: &[u8]) -> Result<(NodeId, bool)> {
        if let Some((last, node, is_plain)) = &self.last_directory
            && last == directory
        {
            return Ok((*node, *is_plain));
        }
        let mut node = ROOT;
        let mut len = 0;
        for part in name::parts(directory) {
            node = self.names.insert(node, part)?;
            len += usize::from(len > 0) + part.len();
            let stays = self.member_at(node).is_some_and(|position| {
                self.row(position).is_directory()
                    || (position >= self.segment_start && self.is_symlink(position))
            });
            if !stays {
                if let Some(position) = self.member_at(node) {
                    self.displaced.push((node, Some(position), false));
                    self.ended.push(position);
                }
                self.names.value_mut(node).state = NameState::Implied;
            }
        }
        let (mut last, ..) = self.last_directory.take().unwrap_or_default();
        directory.clone_into(&mut last);
        self.last_directory = Some((last, node, len == directory.len()));
        Ok((node, len == directory.len()))
    }

    /// Displaces whatever has a name, to make room for a new member. A directory that replaces a
    /// directory keeps the old one's children.
    fn clear_name(&mut self, node: NodeId, for_directory: bool) {
        if self.names.value(node).state == NameState::Absent {
            return;
        }
        let old = self.member_at(node);
        self.ended.extend(old);
        let was_directory = old.is_none_or(|position| self.row(position).is_directory());
        if !(was_directory && for_directory) {
            self.displaced.push((node, old, !was_directory && !for_directory));
        }
        if !for_directory {
            for hidden in self.names.detach_below(node) {
                self.ended.extend(self.member_at(hidden));
                self.displaced.push((hidden, self.member_at(hidden), false));
                self.names.value_mut(hidden).state = NameState::Absent;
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
