//! Puts the library's errors and notices in the command line's terms, with advice where it helps.

use std::path::Path;

use crate::archive::write::destination::is_other_file;
use crate::error::{Candidate, Cause, Remedy};
use crate::escape::Escaped;
use crate::format::encryption::KeyRemark;
use crate::{Error, Notice};

pub const FORGOTTEN_NAME: &str = "did you forget the archive's name, which comes first?";

pub fn error_line(error: &Error) -> String {
    let cause = error.cause();
    let mut line = error.line(match cause {
        Cause::OutputLimit { limit } => format!("expands past --max-output, {limit} bytes"),
        Cause::UnsupportedOption { option, format } => {
            format!("--{} does not apply to the {format} format", option.replace('_', "-"))
        }
        Cause::BadExclude { pattern, why } => format!("--exclude '{pattern}': {why}"),
        cause => cause.to_string(),
    });
    let advice = match cause {
        _ if let Some(remedy) = error.remedy() => advice_for(remedy),
        Cause::NoVersionAsOf { .. } => "'stook history' lists the versions, and --at takes their numbers too".into(),
        Cause::NoPassphrase => "give --passphrase or --passphrase-file".into(),
        Cause::WrongIdentity | Cause::WrongPassphrase => "if the key is right, the first bytes of the file are damaged".into(),
        Cause::NoIdentity => "give the file of your secret key with --identity".into(),
        Cause::UnknownRecipients => "name them all with --recipient or --recipients-file".into(),
        Cause::NoRandomAccess { .. } => "'stook convert' makes a .stook of it, which can".into(),
        Cause::WouldDecrypt => "give --recipient, or another name".into(),
        Cause::PartHasDeletions => "put it first, or run 'stook compact --keep 1' on it, which keeps only its last version".into(),
        Cause::NoRecipients => "give --recipient or --passphrase".into(),
        Cause::Exists => "--force replaces it".into(),
        Cause::ExistsAsOtherFile => FORGOTTEN_NAME.into(),
        Cause::OtherFormatsName { .. } => {
            "end the name in .stook, .zip or .tar.gz, or name one of those with -F".into()
        }
        Cause::NoMatch { patterns } if patterns.iter().any(|path| is_archive(path)) => {
            "names after the archive are its members; for several archives, use 'stook extract --each'".into()
        }
        Cause::NotASingleFile { .. } => "use 'stook extract'".into(),
        Cause::UnknownArchive => "if it is one, name its format with -F".into(),
        Cause::FormatNeeded { candidates, .. } => match candidates[..] {
            [Candidate::FreshLabLzw] => "give --fresh-dictionary".into(),
            [Candidate::Lzwzip] => "if it is that, give -F lzwzip".into(),
            _ => format!("give {}", candidates.iter().map(flags).collect::<Vec<_>>().join(" or ")),
        },
        _ => String::new(),
    };
    if !advice.is_empty() {
        line += &format!("; {advice}");
    }
    line
}

fn flags(candidate: &Candidate) -> &'static str {
    match candidate {
        Candidate::LabLzw => "-F lab-lzw",
        Candidate::FreshLabLzw => "-F lab-lzw --fresh-dictionary",
        Candidate::LabRle => "-F lab-rle",
        Candidate::Lzwzip => "-F lzwzip (to 'stook decompress')",
        Candidate::Z78 => "-F z78",
    }
}

pub fn is_archive(path: &Path) -> bool {
    path.is_file() && !is_other_file(path)
}

/// The message for a name that came from a list file and was not found. It quotes the name, and
/// points out a likely cause, such as a trailing space.
pub fn missing_name(path: &Path, message: &str) -> String {
    let text = path.to_string_lossy();
    let advice = if text.contains('\n') {
        "; it holds a line feed, so leave out -0 if the list has one name on each line"
    } else if text.trim() != text {
        "; it starts or ends with a space, and the lines of a list are not trimmed"
    } else if path.to_str().is_none() {
        "; it is not UTF-8, so the list may be in another encoding than the names on disk"
    } else if text.starts_with('"') && text.ends_with('"') {
        "; the quotes in a list are part of the name"
    } else if !text.is_ascii() {
        "; the list's encoding, or its form of accents, may not be that of the names on disk"
    } else {
        ""
    };
    format!("'{}': {message}{advice}", Escaped::path(path))
}

pub fn notice_line(notice: &Notice, has_name_list: bool) -> String {
    match notice.remedy {
        Some(Remedy::CheckSpelling) if has_name_list => {
            missing_name(notice.path(), notice.message())
        }
        None | Some(Remedy::CheckSpelling) => notice.to_string(),
        Some(remedy) => format!("{notice}; {}", advice_for(remedy)),
    }
}

fn advice_for(remedy: Remedy) -> String {
    let advice = match remedy {
        Remedy::Salvage => "'stook extract --salvage' restores what is intact",
        Remedy::Repair => "'stook repair' will mend it",
        Remedy::RepairLater => "'stook repair' mends the archive itself",
        Remedy::MaybeRepair => "it has parity, so try 'stook repair'",
        Remedy::MaybeRebuild => {
            "try 'stook repair'; 'stook extract --salvage' restores what is intact"
        }
        Remedy::DropLost => {
            "'stook extract --salvage' restores what is intact, and 'stook repair --salvage' keeps the archive without what is lost"
        }
        Remedy::Reread => {
            "'stook add --sync --reread' stores the current files again, and 'stook extract --salvage' restores what is intact"
        }
        Remedy::EarlierVersion(number) => {
            return format!("give --at {number}, or see 'stook history'");
        }
        Remedy::VersionNumber => "--at also takes a version's number from 'stook history'",
        Remedy::Compact => "'stook compact --keep all' protects all of it",
        Remedy::CompactToCopy => "'stook compact --keep all -o OUT' copies them all",
        Remedy::CheckSpelling => "check how it is spelt",
        Remedy::Force => "--force replaces it",
        Remedy::NameEncoding => "--name-encoding takes another, such as shift_jis or cp866",
        Remedy::FifoTies => "--ties fifo gives the other",
        Remedy::FollowLinks => "--follow-links follows it",
    };
    advice.into()
}

pub fn key_line(remark: KeyRemark) -> &'static str {
    match remark {
        KeyRemark::UnusedPassphrase => {
            "the passphrase was not used: nothing that was read or written is encrypted with one"
        }
        KeyRemark::UnusedIdentities => {
            "the identity was not used: nothing that was read or written is encrypted for one"
        }
        KeyRemark::UnusedRecipients => {
            "the recipients were not used, since nothing was written; 'stook compact --keep all' with them encrypts the archive again"
        }
        KeyRemark::MisreadPassphrase => {
            "the archive has its passphrase as an earlier stook misread it: with a byte-order mark, or without some characters; 'stook convert' makes a copy that has the right one"
        }
    }
}
