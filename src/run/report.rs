//! How a job tells its caller what is happening. The library itself never prints.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::error::{Cause, Remedy, Result};
use crate::escape::Escaped;
use crate::model::{Body, Member, MemberKind, name};

/// Watches a job. Its methods may be called from any thread, and by default do nothing.
pub trait Observer: Send + Sync {
    /// Something about one member needs the user's attention. The job goes on.
    fn notice(&self, _notice: &Notice) {}

    /// A member has been archived, extracted or tested.
    fn member(&self, _member: &Member) {}

    /// This many more bytes of contents have been dealt with.
    fn progress(&self, _bytes: u64) {}

    /// Whether the job should call [`Observer::total`]. Working out the total may take a second
    /// walk of the tree.
    fn wants_total(&self) -> bool {
        false
    }

    /// The number of bytes that the progress will add up to. It may be called late, or never.
    fn total(&self, _bytes: u64) {}
}

impl fmt::Debug for dyn Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

/// How much a [`Notice`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// Nothing that could have been kept was lost.
    Note,
    /// A member was left out, changed while it was read, or lost some metadata.
    Skipped,
    /// Part of the archive fails a check. The job will end in an error.
    Damaged,
}

/// A message about one file, which displays as one line.
#[derive(Clone, Debug)]
pub struct Notice {
    severity: Severity,
    name: Vec<u8>,
    message: String,
    pub(crate) remedy: Option<Remedy>,
    /// The notice comes on every run, and needs no action.
    pub(crate) is_routine: bool,
}

impl Notice {
    /// How much the notice matters.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The member or file that the notice is about.
    pub fn path(&self) -> &Path {
        name::path(&self.name)
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", Escaped(&self.name), self.message)
    }
}

/// What a finished job did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The number of members other than directories.
    pub files: u64,
    /// The total size of those members' contents.
    pub original_bytes: u64,
    /// The size of the archive or compressed file, or of the part that was written or read.
    pub compressed_bytes: u64,
    /// The number of notices of [`Severity::Skipped`]. Unless it is 0, the result is incomplete.
    pub skipped: u64,
    /// How many damaged bytes of the archive were reconstructed from its parity.
    pub mended_bytes: u64,
    /// The number of members that have been recorded as deleted, directories included.
    pub deleted: u64,
}

/// Counts what a job does, and tells its observer. Clones share their counters.
#[derive(Clone, Default)]
pub struct Reporter {
    observer: Option<Arc<dyn Observer>>,
    max_output: Option<u64>,
    counters: Arc<Counters>,
    /// See [`Reporter::for_second_half`].
    is_second_half: bool,
}

#[derive(Default)]
struct Counters {
    has_second_half: AtomicBool,
    reserved: AtomicU64,
    files: AtomicU64,
    original_bytes: AtomicU64,
    compressed_bytes: AtomicU64,
    skipped: AtomicU64,
    mended_bytes: AtomicU64,
    deleted: AtomicU64,
}

impl Reporter {
    pub fn new(observer: &Option<Arc<dyn Observer>>, max_output: Option<u64>) -> Reporter {
        Reporter { observer: observer.clone(), max_output, ..Reporter::default() }
    }

    /// A reporter for the writing half of a job that reads one archive and writes another. Members
    /// are still counted by the reading half. Progress now comes from the writing half, since the
    /// reader runs ahead of it.
    pub fn for_second_half(&self) -> Reporter {
        self.counters.has_second_half.store(true, Relaxed);
        Reporter { is_second_half: true, ..self.clone() }
    }

    /// A reporter with its own counters, for work that is not part of the job's summary. Its
    /// notices still reach the observer.
    pub fn uncounted(&self) -> Reporter {
        Reporter::new(&self.observer, self.max_output)
    }

    /// The limit on output, for a part of the job that starts its own count against it.
    pub fn max_output(&self) -> Option<u64> {
        self.max_output
    }

    /// A reporter for a trial or a second reading. It has no observer, and starts its own count
    /// against the same limit on output.
    pub fn quiet(&self) -> Reporter {
        Reporter::new(&None, self.max_output)
    }

    pub fn notice(&self, severity: Severity, name: &[u8], message: impl fmt::Display) {
        self.notice_with_remedy(severity, name, message, None);
    }

    pub fn notice_with_remedy(
        &self,
        severity: Severity,
        name: &[u8],
        message: impl fmt::Display,
        remedy: Option<Remedy>,
    ) {
        self.counters.skipped.fetch_add((severity == Severity::Skipped).into(), Relaxed);
        if let Some(observer) = &self.observer {
            let name = name.into();
            let message = message.to_string();
            observer.notice(&Notice { severity, name, message, remedy, is_routine: false });
        }
    }

    /// Sends a note that comes on every run of a healthy backup, such as one about a socket.
    pub fn routine_note(&self, name: &[u8], message: &str) {
        if let Some(observer) = &self.observer {
            let name = name.into();
            let message = message.into();
            let severity = Severity::Note;
            observer.notice(&Notice { severity, name, message, remedy: None, is_routine: true });
        }
    }

    /// Reports that a member was left out, and why.
    pub fn skip(&self, name: &[u8], why: impl fmt::Display) {
        self.notice(Severity::Skipped, name, format_args!("skipped: {why}"));
    }

    /// Reports that this many damaged bytes of the archive were reconstructed from its parity.
    pub fn mended(&self, archive: &[u8], bytes: u64) {
        self.counters.mended_bytes.fetch_add(bytes, Relaxed);
        let message =
            format_args!("damaged, and mended from its parity as it was read ({bytes} B)");
        self.notice_with_remedy(Severity::Note, archive, message, Some(Remedy::RepairLater));
    }

    /// Counts a member as done, with its size.
    pub fn member(&self, member: &Member) {
        if self.is_second_half {
            return;
        }
        if member.body == Body::Deleted {
            self.counters.deleted.fetch_add(1, Relaxed);
            return;
        }
        self.counters.files.fetch_add((member.kind() != MemberKind::Directory).into(), Relaxed);
        if member.size > 0 {
            self.counters.original_bytes.fetch_add(member.size, Relaxed);
        }
        if let Some(observer) = &self.observer {
            observer.member(member);
        }
    }

    /// Counts bytes of contents that belong to no member, as in `compress` and `decompress`, and
    /// reports them as progress.
    pub fn single_file_bytes(&self, bytes: u64) {
        self.single_file_bytes_queued(bytes);
        self.progress(bytes);
    }

    /// Like [`Reporter::single_file_bytes`], but the caller reports the progress later.
    pub fn single_file_bytes_queued(&self, bytes: u64) {
        self.counters.original_bytes.fetch_add(bytes, Relaxed);
    }

    /// Reports `bytes` more of progress, whether or not their member turns out to be skipped.
    pub fn progress(&self, bytes: u64) {
        let is_last_half = self.is_second_half == self.counters.has_second_half.load(Relaxed);
        if let Some(observer) = self.observer.as_ref().filter(|_| is_last_half) {
            observer.progress(bytes);
        }
    }

    pub fn compressed(&self, bytes: u64) {
        self.counters.compressed_bytes.fetch_add(bytes, Relaxed);
    }

    /// Counts `bytes` against the limit on output, and fails if they would exceed it. Call it
    /// before producing them.
    pub fn reserve(&self, bytes: u64) -> Result<()> {
        let Some(limit) = self.max_output else { return Ok(()) };
        let add = |used: u64| used.checked_add(bytes).filter(|&used| used <= limit);
        match self.counters.reserved.fetch_update(Relaxed, Relaxed, add) {
            Ok(_) => Ok(()),
            Err(_) => Err(Cause::OutputLimit { limit }.into()),
        }
    }

    pub fn wants_total(&self) -> bool {
        self.observer.as_ref().is_some_and(|observer| observer.wants_total())
    }

    pub fn total(&self, bytes: u64) {
        if let Some(observer) = &self.observer {
            observer.total(bytes);
        }
    }

    pub fn summary(&self) -> Summary {
        let counters = &self.counters;
        Summary {
            files: counters.files.load(Relaxed),
            original_bytes: counters.original_bytes.load(Relaxed),
            compressed_bytes: counters.compressed_bytes.load(Relaxed),
            skipped: counters.skipped.load(Relaxed),
            mended_bytes: counters.mended_bytes.load(Relaxed),
            deleted: counters.deleted.load(Relaxed),
        }
    }
}
