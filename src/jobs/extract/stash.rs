//! Keeps the contents of files that an extraction from a pipe has replaced or removed. A later
//! version may copy them or refer to them, and the pipe cannot be read again.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;

use crate::codec::Buffer;
use crate::error::{Error, Result};
use crate::format::bytes::{SharedFile, Spool};
use crate::model::Position;
use crate::sys::OpenFile;

#[derive(Default)]
pub struct Stash {
    spool: Spool,
    /// For each stashed member, where its contents start in the spool.
    starts: HashMap<Position, u64>,
    buffer: Buffer,
    is_full: bool,
}

impl Stash {
    /// Stashes these `ranges` of `file` as the contents of the member at `contents`. A failure is
    /// not reported here: it matters only if a later copy needs these contents, and that copy is
    /// then skipped with a message.
    pub fn keep(
        &mut self,
        contents: Position,
        file: &File,
        mut ranges: impl Iterator<Item = Range<u64>>,
    ) {
        let start = self.spool.len();
        if !self.is_full && ranges.try_for_each(|range| self.append(file, range)).is_ok() {
            self.starts.insert(contents, start);
        }
    }

    /// A reader that starts at a member's stashed ranges, which lie end to end.
    pub fn find(&self, contents: Position) -> Option<SharedFile> {
        Some(self.spool.contents().at(*self.starts.get(&contents)?))
    }

    fn append(&mut self, file: &File, range: Range<u64>) -> Result<()> {
        let bytes = self.buffer.spare((range.end - range.start) as usize);
        if file.fill_at(bytes, range.start)? < bytes.len() {
            return Err(Error::truncated("the file has shrunk"));
        }
        self.spool.append(bytes).map(drop).inspect_err(|_| self.is_full = true)
    }
}
