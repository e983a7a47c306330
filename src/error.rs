//! The library's one error type.
//!
//! An error says what went wrong, in the library's own terms. Advice that names a flag or a command
//! is added by `cli/hints.rs`, which goes by the [`Cause`].

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::escape::Escaped;

/// The result of any fallible call in this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused. [`Error::io_error`] says why.
    Io,
    /// The options make no sense, or do not fit the format.
    Usage,
    /// The output exists, and replacing it was not asked for.
    Exists,
    /// A member that was asked for is not in the archive.
    NotFound,
    /// The input is in no format that stook knows, or could be in several.
    UnknownFormat,
    /// The input needs a feature that this version or build lacks.
    Unsupported,
    /// The input ends too soon.
    Truncated,
    /// The input fails a check.
    Damaged,
    /// The input or the output is past a limit.
    Limit,
    /// The input is encrypted, and the key is missing or wrong.
    Key,
}

/// What went wrong. A cause has a variant of its own if it carries values, or if any code matches
/// on it. All others are `Other`.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{1}")]
    Other(ErrorKind, String),
    #[error("damaged: {0}")]
    Damaged(String),
    #[error("damaged: {what} fails its checksum ({found:x}, not {expected:x})")]
    Checksum { what: &'static str, expected: u64, found: u64 },
    #[error("truncated: {0}")]
    Truncated(String),
    #[error("made by a newer stook: it uses {0}")]
    Newer(String),
    #[error("{what} has more {unit} than the format allows: {found}, where the limit is {limit}")]
    PastLimit { what: &'static str, unit: &'static str, found: u64, limit: u64 },
    #[error("expands past the limit on output, {limit} bytes")]
    OutputLimit { limit: u64 },
    /// One member cannot be read, for a reason other than damage, such as an unsupported
    /// compression method. The other members can still be read.
    #[error("{0}")]
    Unreadable(String),
    #[error("it is encrypted, and no passphrase was given")]
    NoPassphrase,
    #[error("it is encrypted, and no identity was given")]
    NoIdentity,
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    #[error("the identity is wrong: it is not among those that this was encrypted for")]
    WrongIdentity,
    /// The archive must be encrypted again, and its header does not name the recipients.
    #[error("it is encrypted for several recipients, and they cannot be told from the file")]
    UnknownRecipients,
    #[error("age cannot use an SSH key {0}")]
    UnusableSshKey(String),
    #[error("a name that ends in .age is never written unencrypted")]
    NoRecipients,
    #[error("it is encrypted, and what would replace it is not")]
    WouldDecrypt,
    #[error("it has deletions, which would take members from the parts before it")]
    PartHasDeletions,
    #[error("no member matches {}", quoted(patterns))]
    NoMatch { patterns: Vec<PathBuf> },
    #[error("it has no version {version}; they go from 1 to {count}")]
    NoVersion { version: usize, count: usize },
    #[error("it has no version from that time or earlier{}", untimed_remark(*untimed))]
    NoVersionAsOf { untimed: usize },
    #[error("a {format} archive cannot be read at any place, only from its start")]
    NoRandomAccess { format: &'static str },
    #[error("already exists")]
    Exists,
    /// The name of a new archive is taken by a file that does not look like an archive.
    #[error("already exists, and is not a stook archive or any other")]
    ExistsAsOtherFile,
    #[error("stook does not write {extension} archives")]
    OtherFormatsName { extension: String },
    /// `option` is the name of a field in the struct of options, such as `solid`.
    #[error("{option} does not apply to the {format} format")]
    UnsupportedOption { option: &'static str, format: &'static str },
    #[error("the pattern '{pattern}' to exclude: {why}")]
    BadExclude { pattern: String, why: String },
    #[error("a {format} archive, not a single file")]
    NotASingleFile { format: &'static str },
    #[error("not an archive that stook knows")]
    UnknownArchive,
    /// The input does not identify its format, and could be in any of the `candidates`.
    #[error("{finding}")]
    FormatNeeded { finding: &'static str, candidates: Vec<Candidate> },
}

fn quoted(names: &[PathBuf]) -> String {
    names.iter().map(|name| format!("'{}'", Escaped::path(name))).collect::<Vec<_>>().join(", ")
}

fn untimed_remark(count: usize) -> String {
    match count {
        0 => String::new(),
        1 => ", unless it is the one that records no time that can be trusted".into(),
        _ => format!(", unless it is among the {count} that record no time that can be trusted"),
    }
}

/// A format that an input could be in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Candidate {
    LabLzw,
    FreshLabLzw,
    LabRle,
    Lzwzip,
    Z78,
}

/// What the user could do about an error or a notice. `cli/hints.rs` turns it into advice that
/// names a command or a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// Extract what is intact.
    Salvage,
    /// A repair is known to get everything back.
    Repair,
    /// The job has worked around the damage, which stays in the archive until it is repaired.
    RepairLater,
    /// A repair gets everything back, provided that there is enough parity for the damage.
    MaybeRepair,
    /// A repair gets everything back, provided that the damage is only in what the format stores
    /// redundantly, such as an index.
    MaybeRebuild,
    /// Extract what is intact, or rewrite the archive without the lost members.
    DropLost,
    /// Store the last version again, by rereading the files on disk.
    Reread,
    /// A member is missing, and this version is the last to have it.
    EarlierVersion(usize),
    /// Choose a version by its number, since the times cannot be trusted.
    VersionNumber,
    /// Part of the archive has no parity. Compacting it protects all of it.
    Compact,
    /// The job has copied only one version. Compacting to a new file copies them all.
    CompactToCopy,
    /// An input was not found. If its name came from a list file, the cause may be invisible, such
    /// as a trailing space.
    CheckSpelling,
    Force,
    NameEncoding,
    FifoTies,
    FollowLinks,
}

/// A failure, which displays as one line: the file, then the cause.
pub struct Error(Box<Details>);

struct Details {
    cause: Cause,
    path: Option<PathBuf>,
    member: Option<Vec<u8>>,
    remarks: String,
    remedy: Option<Remedy>,
    io: Option<io::Error>,
}

impl Error {
    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        match self.0.cause {
            Cause::Other(kind, _) => kind,
            Cause::Damaged(_) | Cause::Checksum { .. } => ErrorKind::Damaged,
            Cause::Truncated(_) => ErrorKind::Truncated,
            Cause::Newer(_) | Cause::Unreadable(_) | Cause::NoRandomAccess { .. } => {
                ErrorKind::Unsupported
            }
            Cause::PastLimit { .. } | Cause::OutputLimit { .. } => ErrorKind::Limit,
            Cause::NoPassphrase
            | Cause::NoIdentity
            | Cause::WrongPassphrase
            | Cause::WrongIdentity
            | Cause::UnknownRecipients => ErrorKind::Key,
            Cause::NoRecipients | Cause::WouldDecrypt | Cause::UnusableSshKey(_) => {
                ErrorKind::Usage
            }
            Cause::PartHasDeletions => ErrorKind::Unsupported,
            Cause::NoMatch { .. } | Cause::NoVersion { .. } | Cause::NoVersionAsOf { .. } => {
                ErrorKind::NotFound
            }
            Cause::Exists | Cause::ExistsAsOtherFile => ErrorKind::Exists,
            Cause::UnsupportedOption { .. }
            | Cause::BadExclude { .. }
            | Cause::OtherFormatsName { .. } => ErrorKind::Usage,
            Cause::NotASingleFile { .. } | Cause::UnknownArchive | Cause::FormatNeeded { .. } => {
                ErrorKind::UnknownFormat
            }
        }
    }

    /// The file at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The operating system's error, for [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_ref()
    }

    pub(crate) fn cause(&self) -> &Cause {
        &self.0.cause
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Error {
        Cause::Other(kind, message.to_string()).into()
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Usage, message)
    }

    pub(crate) fn damaged(why: impl fmt::Display) -> Error {
        Cause::Damaged(why.to_string()).into()
    }

    pub(crate) fn truncated(why: impl fmt::Display) -> Error {
        Cause::Truncated(why.to_string()).into()
    }

    pub(crate) fn unreadable(why: impl fmt::Display) -> Error {
        Cause::Unreadable(why.to_string()).into()
    }

    /// The error for a build that lacks `what`, because the Cargo feature `feature` was off.
    pub(crate) fn not_built(what: impl fmt::Display, feature: &str) -> Error {
        let why = format_args!(
            "this stook was built without {what}, which needs the Cargo feature '{feature}'"
        );
        Error::new(ErrorKind::Unsupported, why)
    }

    pub(crate) fn out_of_memory() -> Error {
        io::Error::from(io::ErrorKind::OutOfMemory).into()
    }

    /// Fails if `found` is over `limit`.
    pub(crate) fn check_limit(
        what: &'static str,
        unit: &'static str,
        found: u64,
        limit: u64,
    ) -> Result<()> {
        let error = || Cause::PastLimit { what, unit, found, limit }.into();
        if found > limit { Err(error()) } else { Ok(()) }
    }

    /// A usage error that lists the `known` names, and suggests the nearest.
    pub(crate) fn unknown_name<'a>(
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Error {
        let known: Vec<&str> = known.collect();
        let likeness = |other: &str| strsim::jaro(&name.to_lowercase(), &other.to_lowercase());
        let nearest = known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let hint = match nearest.filter(|nearest| likeness(nearest) > 0.7) {
            Some(nearest) => format!(" (did you mean '{nearest}'?)"),
            None => String::new(),
        };
        Error::usage(format!("unknown {what} '{name}'{hint}; the {what}s are {}", known.join(", ")))
    }

    /// Names the file at fault, unless one is named already.
    pub(crate) fn in_file(mut self, path: impl AsRef<Path>) -> Error {
        self.0.path.get_or_insert_with(|| path.as_ref().to_owned());
        self
    }

    /// Names the member of an archive at fault, unless one is named already.
    pub(crate) fn in_member(mut self, name: &[u8]) -> Error {
        self.0.member.get_or_insert_with(|| name.into());
        self
    }

    /// Names the member at fault only if the error is damage to the archive, and not, for example,
    /// a failure to write the member out.
    pub(crate) fn in_damaged_member(self, name: &[u8]) -> Error {
        if self.is_damage() { self.in_member(name) } else { self }
    }

    /// Adds a remark after the cause.
    pub(crate) fn with_remark(mut self, remark: impl fmt::Display) -> Error {
        self.0.remarks += &format!("; {remark}");
        self
    }

    /// If this error is damage and has no remedy yet, gives it the remedy of salvaging.
    pub(crate) fn salvageable(mut self) -> Error {
        if self.is_damage() {
            self.0.remedy.get_or_insert(Remedy::Salvage);
        }
        self
    }

    pub(crate) fn with_remedy(mut self, remedy: Remedy) -> Error {
        self.0.remedy = Some(remedy);
        self
    }

    pub(crate) fn remedy(&self) -> Option<Remedy> {
        self.0.remedy
    }

    pub(crate) fn is_in_member(&self) -> bool {
        self.0.member.is_some()
    }

    /// Whether the fault is in the bytes that were read.
    pub(crate) fn is_damage(&self) -> bool {
        matches!(self.kind(), ErrorKind::Damaged | ErrorKind::Truncated)
    }

    /// The whole message (file, member, cause and remarks), with `cause` as the wording of the
    /// cause.
    pub(crate) fn line(&self, cause: impl fmt::Display) -> String {
        let places = [self.path().map(Escaped::path), self.0.member.as_deref().map(Escaped)];
        let places: String = places.iter().flatten().map(|place| format!("{place}: ")).collect();
        format!("{places}{cause}{}", self.0.remarks)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.line(self.cause()))
    }
}

/// `unwrap`, and a `main` that returns an error, print this form, so it is kept readable.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({:?})", self.kind())
    }
}

impl std::error::Error for Error {
    /// The same as [`Error::io_error`].
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.io_error().map(|error| error as _)
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Error {
        let remarks = String::new();
        Error(Box::new(Details {
            cause,
            path: None,
            member: None,
            remarks,
            remedy: None,
            io: None,
        }))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        // The `io::Error` may wrap an `Error` that was passed through a `Read` or a `Write`.
        error.downcast().unwrap_or_else(|error: io::Error| {
            let mut wrapped = Error::new(ErrorKind::Io, system_words(&error));
            wrapped.0.io = Some(error);
            wrapped
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        let kind = match error.kind() {
            ErrorKind::Io => error.io_error().map_or(io::ErrorKind::Other, io::Error::kind),
            ErrorKind::Usage => io::ErrorKind::InvalidInput,
            ErrorKind::Exists => io::ErrorKind::AlreadyExists,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::UnknownFormat | ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::Truncated => io::ErrorKind::UnexpectedEof,
            ErrorKind::Limit => io::ErrorKind::FileTooLarge,
            ErrorKind::Key => io::ErrorKind::PermissionDenied,
        };
        io::Error::new(kind, error)
    }
}

/// Whether `error` wraps an [`Error`] that is being passed through a `Read` or a `Write`. If so,
/// its `io::ErrorKind` describes that inner error, and not a fault in the reader that passed it on.
pub(crate) fn is_ours(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<Error>())
}

/// The operating system's message for an error, without the "(os error N)" at its end.
pub(crate) fn system_words(error: &io::Error) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    text
}

/// Whether opening a name has failed in a way that a stray character in it would explain. Windows
/// calls a name with a quote or a line feed invalid, where Unix only does not find it.
pub(crate) fn may_be_misspelt(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::InvalidFilename)
}

/// Adds the name of a file to any error.
pub(crate) trait InFile<T> {
    fn in_file(self, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<io::Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|error| Error::from(error.into()).in_file(path))
    }
}
