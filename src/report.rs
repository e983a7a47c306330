//! How a job tells its caller what is happening. The library itself never prints.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, ErrorKind, Result};
use crate::member::{Member, MemberKind};
use crate::name::{self, Escaped};

/// Watches a job. Its methods may be called from any thread, and by default do nothing.
pub trait Observer: Send + Sync {
    /// Something about one member needs the user's attention. The job goes on.
    fn notice(&self, _notice: &Notice) {}

    /// A member has been archived, extracted or tested.
    fn member(&self, _member: &Member) {}

    /// So many more bytes of contents have been dealt with.
    fn progress(&self, _bytes: u64) {}

    /// Whether to work out the [`Observer::total`], which may take a second walk of the tree.
    fn wants_total(&self) -> bool {
        false
    }

    /// What the progress will add up to. It may come late, or never.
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
}

impl Notice {
    /// How much it matters.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The member or file that it is about.
    pub fn path(&self) -> &Path {
        name::path(&self.name)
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
    /// Members other than directories.
    pub files: u64,
    /// The size of their contents.
    pub original_bytes: u64,
    /// The size of the archive or compressed file, or of the part that was written or read.
    pub compressed_bytes: u64,
    /// The number of notices of [`Severity::Skipped`]. Unless it is 0, the result is incomplete.
    pub skipped: u64,
}

/// A job's counters, shared by its threads.
#[derive(Default)]
pub(crate) struct Reporter {
    observer: Option<Arc<dyn Observer>>,
    max_output: Option<u64>,
    output: AtomicU64,
    files: AtomicU64,
    original_bytes: AtomicU64,
    compressed_bytes: AtomicU64,
    skipped: AtomicU64,
}

impl Reporter {
    pub fn new(observer: &Option<Arc<dyn Observer>>, max_output: Option<u64>) -> Reporter {
        Reporter { observer: observer.clone(), max_output, ..Reporter::default() }
    }

    /// For a trial or a second reading: it has the same limit, and tells no one anything.
    pub fn quiet(&self) -> Reporter {
        Reporter::new(&None, self.max_output)
    }

    pub fn notice(&self, severity: Severity, name: &[u8], message: impl fmt::Display) {
        self.skipped.fetch_add((severity == Severity::Skipped).into(), Relaxed);
        if let Some(observer) = &self.observer {
            observer.notice(&Notice { severity, name: name.into(), message: message.to_string() });
        }
    }

    /// Names a member that was left out, and why.
    pub fn skip(&self, name: &[u8], why: impl fmt::Display) {
        self.notice(Severity::Skipped, name, format_args!("skipped: {why}"));
    }

    /// Counts a member as done.
    pub fn member(&self, member: &Member) {
        self.files.fetch_add((member.kind() != MemberKind::Directory).into(), Relaxed);
        self.observer.iter().for_each(|observer| observer.member(member));
    }

    pub fn original(&self, bytes: u64) {
        self.original_bytes.fetch_add(bytes, Relaxed);
        self.observer.iter().for_each(|observer| observer.progress(bytes));
    }

    pub fn compressed(&self, bytes: u64) {
        self.compressed_bytes.fetch_add(bytes, Relaxed);
    }

    /// Asks to produce `bytes` more of output, before they are produced.
    pub fn reserve(&self, bytes: u64) -> Result<()> {
        let Some(limit) = self.max_output else { return Ok(()) };
        let add = |used: u64| used.checked_add(bytes).filter(|&used| used <= limit);
        self.output.fetch_update(Relaxed, Relaxed, add).map(drop).map_err(|_| {
            Error::new(ErrorKind::Limit, format_args!("expands past --max-output, {limit} bytes"))
        })
    }

    pub fn wants_total(&self) -> bool {
        self.observer.as_ref().is_some_and(|observer| observer.wants_total())
    }

    pub fn total(&self, bytes: u64) {
        self.observer.iter().for_each(|observer| observer.total(bytes));
    }

    pub fn summary(&self) -> Summary {
        Summary {
            files: self.files.load(Relaxed),
            original_bytes: self.original_bytes.load(Relaxed),
            compressed_bytes: self.compressed_bytes.load(Relaxed),
            skipped: self.skipped.load(Relaxed),
        }
    }
}
