//! The library's one error type.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::name::Escaped;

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
}

/// A failure, which displays as one line: the file, then the cause.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    message: String,
    io: Option<io::Error>,
}

impl Error {
    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The operating system's error, for [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_ref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Error {
        Error(Box::new(Details { kind, path: None, message: message.to_string(), io: None }))
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Usage, message)
    }

    pub(crate) fn damaged(why: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Damaged, format_args!("damaged: {why}"))
    }

    pub(crate) fn truncated(why: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Truncated, format_args!("truncated: {why}"))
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

    /// Names the member of an archive at fault.
    pub(crate) fn in_member(mut self, name: &[u8]) -> Error {
        self.0.message = format!("{}: {}", Escaped(name), self.0.message);
        self
    }

    /// Adds a remark after the cause.
    pub(crate) fn with_hint(mut self, hint: impl fmt::Display) -> Error {
        self.0.message = format!("{}; {hint}", self.0.message);
        self
    }

    /// Whether the fault is in the bytes that were read.
    pub(crate) fn is_damage(&self) -> bool {
        matches!(self.kind(), ErrorKind::Damaged | ErrorKind::Truncated)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", Escaped::path(path))?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        // One of ours may have passed through a `Read` or a `Write`.
        error.downcast().unwrap_or_else(|error: io::Error| {
            let mut wrapped = Error::new(ErrorKind::Io, cause(&error));
            wrapped.0.io = Some(error);
            wrapped
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        io::Error::new(error.io_error().map_or(io::ErrorKind::Other, io::Error::kind), error)
    }
}

/// The system's words for an error, without its number.
pub(crate) fn cause(error: &io::Error) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    text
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
