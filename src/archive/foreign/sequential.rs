//! Formats that can only be read from start to end: tar and the lab's.

use std::io::Read;

use crate::archive::damage::lost_original;
use crate::archive::input::{Bytes, SharedFile};
use crate::archive::members::{Members, Position};
use crate::archive::receivers::{Restore, Verify, make_links};
use crate::error::Result;
use crate::format::classic::lab::{self, Dialect};
use crate::format::{ArchiveFormat, tar, wrapper};
use crate::member::{Member, Receiver};
use crate::report::Reporter;
use crate::tree::patterns::Selection;
use crate::tree::restore::Restorer;

/// How to read one archive. A member's position is its number.
#[derive(Clone, Copy)]
pub struct Sequential<'a> {
    pub format: ArchiveFormat,
    pub fresh_dictionary: bool,
    pub name: &'a [u8],
}

impl Sequential<'_> {
    fn read(
        &self,
        mut input: impl Read,
        receiver: &mut dyn Receiver,
        reporter: &Reporter,
    ) -> Result<()> {
        let dialect = match self.format {
            ArchiveFormat::LabLzw if self.fresh_dictionary => Dialect::FreshLzw,
            ArchiveFormat::LabLzw => Dialect::Lzw,
            ArchiveFormat::LabRle => Dialect::Rle,
            format => {
                return tar::read(
                    &mut wrapper::unwrap(format, input)?,
                    receiver,
                    self.name,
                    reporter,
                );
            }
        };
        lab::read(&mut input, dialect, receiver).map(drop)
    }

    /// Describes every member. The lab's formats have no sizes, so they are decoded to find them.
    pub fn each(
        &self,
        input: impl Read,
        reporter: &Reporter,
        visit: &mut dyn FnMut(Position, Member) -> Result<()>,
    ) -> Result<()> {
        let counts_sizes = matches!(self.format, ArchiveFormat::LabLzw | ArchiveFormat::LabRle);
        self.read(
            input,
            &mut Describe { visit, reporter, counts_sizes, member: None, position: 0 },
            reporter,
        )
    }

    pub fn test(&self, bytes: Bytes, selection: &Selection, reporter: &Reporter) -> Result<()> {
        self.read(
            bytes.counted(|len| reporter.compressed(len)),
            &mut Verify::new(selection, reporter),
            reporter,
        )
    }

    /// A file is read again for any hard link whose original was not extracted. A pipe cannot be.
    pub fn extract(
        &self,
        bytes: Bytes,
        selection: &Selection,
        restorer: &Restorer<'_>,
    ) -> Result<()> {
        let (reporter, quiet) = (restorer.reporter, Reporter::default());
        let again = match &bytes {
            Bytes::File(file) => {
                Some(Rereadable { how: *self, file: file.clone(), reporter: &quiet })
            }
            Bytes::Stream(_) => None,
        };
        let finish_links =
            || match make_links(restorer, again.as_ref().map(|again| again as _), 0)?.first() {
                Some(link) => Err(lost_original().in_member(&link.name)),
                None => Ok(()),
            };
        let mut position = 0;
        let mut restore = Restore::new(restorer, |member: Member| {
            position += 1;
            if !selection.contains(&member.name) {
                return Ok(None);
            }
            if restorer.is_repeat(&member.name) {
                finish_links()?;
            }
            Ok(restorer.admit(&member.name, position - 1).map(|target| (target, member)))
        });
        let read = self.read(bytes.counted(|len| reporter.compressed(len)), &mut restore, reporter);
        restore.abandon();
        // The links that came before any damage are as sound as the files.
        read.and(finish_links())
    }
}

/// A sequential archive in a file.
pub struct Rereadable<'a> {
    pub how: Sequential<'a>,
    pub file: SharedFile,
    /// Hears what the first of several readings has to say.
    pub reporter: &'a Reporter,
}

impl Members for Rereadable<'_> {
    fn each(&self, visit: &mut dyn FnMut(Position, Member) -> Result<()>) -> Result<()> {
        self.how.each(self.file.clone(), &self.reporter.quiet(), visit)
    }

    /// Reads the archive once for each run of rising positions.
    fn send(&self, positions: &[Position], receiver: &mut dyn Receiver) -> Result<()> {
        let quiet = self.reporter.quiet();
        for (round, wanted) in positions.chunk_by(|a, b| a < b).enumerate() {
            let mut pick = Pick { wanted, receiver, position: 0, is_passing: false };
            self.how.read(
                self.file.clone(),
                &mut pick,
                if round == 0 { self.reporter } else { &quiet },
            )?;
        }
        Ok(())
    }
}

struct Describe<'a> {
    visit: &'a mut dyn FnMut(Position, Member) -> Result<()>,
    reporter: &'a Reporter,
    counts_sizes: bool,
    member: Option<Member>,
    position: Position,
}

impl Receiver for Describe<'_> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.member = Some(member);
        Ok(self.counts_sizes)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.member.iter_mut().for_each(|member| member.size += bytes.len() as u64);
        self.reporter.reserve(bytes.len() as u64)
    }

    fn end(&mut self) -> Result<()> {
        self.position += 1;
        self.member.take().map_or(Ok(()), |member| (self.visit)(self.position - 1, member))
    }
}

/// Passes on the members at the `wanted` positions.
struct Pick<'a> {
    wanted: &'a [Position],
    receiver: &'a mut dyn Receiver,
    position: Position,
    is_passing: bool,
}

impl Receiver for Pick<'_> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.is_passing = self.wanted.binary_search(&self.position).is_ok();
        self.position += 1;
        if self.is_passing { self.receiver.begin(member) } else { Ok(false) }
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_passing { self.receiver.data(bytes) } else { Ok(()) }
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        if self.is_passing { self.receiver.hole(len) } else { Ok(()) }
    }

    fn end(&mut self) -> Result<()> {
        if self.is_passing { self.receiver.end() } else { Ok(()) }
    }
}
