//! What becomes of members that arrive one after another: restored, or printed.

use std::collections::BTreeMap;
use std::io::Write;

use super::members::{Members, Position, find_originals};
use crate::error::Result;
use crate::member::{Body, Member, Receiver, zeros};
use crate::report::Reporter;
use crate::tree::patterns::Selection;
use crate::tree::restore::{Hand, NewFile, Orphan, Restorer, Target};

/// Writes the contents of files to a stream.
pub struct Print<'a> {
    pub out: &'a mut dyn Write,
    pub reporter: &'a Reporter,
}

impl Receiver for Print<'_> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.reporter.member(&member);
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.reporter.reserve(bytes.len() as u64)?;
        self.reporter.original(bytes.len() as u64);
        Ok(self.out.write_all(bytes)?)
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        self.reporter.reserve(len)?;
        self.reporter.original(len);
        Ok(zeros(len).try_for_each(|zeros| self.out.write_all(zeros))?)
    }

    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Counts the selected members, whose reader verifies them.
pub struct Verify<'a> {
    selection: &'a Selection,
    reporter: &'a Reporter,
    current: Option<Member>,
}

impl<'a> Verify<'a> {
    pub fn new(selection: &'a Selection, reporter: &'a Reporter) -> Verify<'a> {
        Verify { selection, reporter, current: None }
    }
}

impl Receiver for Verify<'_> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.current = self.selection.contains(&member.name).then_some(member);
        Ok(self.current.is_some())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.hole(bytes.len() as u64)
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        self.current.iter().for_each(|_| self.reporter.original(len));
        self.reporter.reserve(len)
    }

    fn end(&mut self) -> Result<()> {
        self.current.take().inspect(|member| self.reporter.member(member));
        Ok(())
    }
}

/// Restores each member at the target that `choose` gives it, with the metadata that it gives.
pub struct Restore<'a, F> {
    choose: F,
    hand: Hand<'a>,
    reporter: &'a Reporter,
    /// The file being written. Its member's size is the size so far.
    current: Option<(NewFile<'a>, Member)>,
    ends_in_hole: bool,
}

impl<'a, F: FnMut(Member) -> Result<Option<(Target, Member)>>> Restore<'a, F> {
    pub fn new(restorer: &'a Restorer<'a>, choose: F) -> Self {
        let (hand, reporter) = (restorer.hand(), restorer.reporter);
        Restore { choose, hand, reporter, current: None, ends_in_hole: false }
    }

    /// Gives up on any file that has not ended.
    pub fn abandon(self) {
        self.current.inspect(|(file, _)| file.abandon());
    }
}

impl<F: FnMut(Member) -> Result<Option<(Target, Member)>>> Receiver for Restore<'_, F> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.current = None;
        let Some((target, member)) = (self.choose)(member)? else { return Ok(false) };
        if member.body != Body::File {
            return self.hand.place(target, member).map(|()| false);
        }
        let file = self.hand.begin_file(target, &member)?;
        (self.current, self.ends_in_hole) =
            (file.map(|file| (file, Member { size: 0, ..member })), false);
        Ok(self.current.is_some())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.reporter.reserve(bytes.len() as u64)?;
        let Some((file, member)) = &mut self.current else { return Ok(()) };
        file.write_at(member.size, bytes)?;
        member.size += bytes.len() as u64;
        self.ends_in_hole &= bytes.is_empty();
        self.reporter.original(bytes.len() as u64);
        Ok(())
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        let Some((_, member)) = &mut self.current else { return Ok(()) };
        self.reporter.reserve(len)?;
        member.size = member.size.saturating_add(len);
        self.ends_in_hole |= len > 0;
        self.reporter.original(len);
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        let Some((file, member)) = self.current.take() else { return Ok(()) };
        if self.ends_in_hole {
            file.set_len(member.size)?;
        }
        file.commit(&member)
    }
}

/// Makes the links that are waiting. Where the original was not extracted, the first of its links
/// gets its contents from `archive`. Returns the links whose contents turned out to be damaged.
///
/// Originals before `floor` are out of reach, because part of the archive is missing after them.
pub fn make_links(
    restorer: &Restorer<'_>,
    archive: Option<&dyn Members>,
    floor: Position,
) -> Result<Vec<Member>> {
    let orphans = restorer.make_links(floor == 0)?;
    let references: Vec<_> =
        orphans.iter().map(|orphan| (orphan.target.position, &orphan.member)).collect();
    let originals = match archive {
        Some(archive) => find_originals(archive, &references, floor)?,
        None => vec![None; orphans.len()],
    };
    // Links with one original, apart from copies, which must stay separate files.
    let mut families = BTreeMap::<_, Vec<&Orphan>>::new();
    for (orphan, original) in orphans.iter().zip(originals) {
        let is_copy = matches!(orphan.member.body, Body::Copy(_));
        match original {
            Some(original) => families.entry((original, is_copy)).or_default().push(orphan),
            None => restorer.reporter.skip(&orphan.member.name, "its original is out of reach"),
        }
    }
    let Some(archive) = archive else { return Ok(Vec::new()) };

    let families: Vec<_> = families.into_iter().collect();
    let (mut next, mut lost) = (0, Vec::new());
    while next < families.len() {
        let (first, positions) =
            (next, families[next..].iter().map(|((at, _), _)| *at).collect::<Vec<_>>());
        let mut restore = Restore::new(restorer, |original: Member| {
            let Orphan { target, member } = families[next].1[0];
            next += 1;
            restorer.adopt(target);
            let meta =
                if let Body::Copy(_) = member.body { member.meta.clone() } else { original.meta };
            Ok(Some((target.clone(), Member { name: member.name.clone(), meta, ..original })))
        });
        let sent = archive.send(&positions, &mut restore);
        restore.abandon();
        match sent {
            Err(error) if error.is_damage() && next > first => {
                lost.extend(families[next - 1].1.iter().map(|orphan| orphan.member.clone()));
            }
            sent => sent?,
        }
    }
    // An original may itself have been a symbolic link.
    restorer.make_links(true)?;
    for (_, family) in &families {
        for orphan in &family[1..] {
            if !restorer.link_to_sibling(orphan, &family[0].target)?
                && !lost.contains(&orphan.member)
            {
                restorer.reporter.skip(&orphan.member.name, "its original was not restored");
            }
        }
    }
    Ok(lost)
}
