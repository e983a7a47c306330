//! The line that says what a command has done.

use std::path::Path;
use std::time::Duration;

use indicatif::DecimalBytes;

use super::args::is_dash;
use crate::Summary;
use crate::escape::Escaped;

/// The kind of job that a summary describes. This decides which figures the line shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope<'a> {
    /// The job wrote this whole archive or file.
    Wrote(&'a Path),
    /// The job wrote or read whole archives, so the compression ratio is meaningful.
    Whole,
    /// The job extracted an archive. The ratio is meaningful only if nothing was skipped.
    Extraction,
    Part,
    Test,
    /// The job added to this archive.
    Update(&'a Path),
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn line(summary: &Summary, scope: Scope<'_>, elapsed: Duration) -> String {
    let Summary { files, original_bytes, compressed_bytes, skipped, .. } = *summary;
    let seconds = elapsed.as_secs_f64();
    let mut line = match scope {
        Scope::Update(archive) if (compressed_bytes, skipped) == (0, 0) => {
            return format!(
                "{} is up to date: 0 files added, {seconds:.2} s",
                Escaped::path(archive)
            );
        }
        Scope::Update(archive) => format!("added to {}: ", Escaped::path(archive)),
        Scope::Wrote(archive) if !is_dash(archive) => format!("wrote {}: ", Escaped::path(archive)),
        _ => String::new(),
    };
    line += &format!("{}, {}", counted(files, "file"), DecimalBytes(original_bytes));
    let is_whole = match scope {
        Scope::Wrote(_) | Scope::Whole => true,
        Scope::Extraction | Scope::Test => skipped == 0,
        Scope::Part | Scope::Update(_) => false,
    };
    if is_whole || matches!(scope, Scope::Update(_)) {
        line += &format!(", compressed {}", DecimalBytes(compressed_bytes));
    }
    if is_whole {
        line += &format!(", ratio {:.2}", original_bytes as f64 / compressed_bytes.max(1) as f64);
    }
    line +=
        &format!(", {seconds:.2} s, {}/s", DecimalBytes((original_bytes as f64 / seconds) as u64));
    if summary.deleted > 0 {
        line += &format!("; {} deleted", summary.deleted);
    }
    match skipped {
        0 if scope == Scope::Test => line + "; OK",
        0 => line,
        _ => format!("{line}; {skipped} skipped or incomplete"),
    }
}

pub fn json(summary: &Summary) -> serde_json::Value {
    serde_json::json!({
        "files": summary.files,
        "original_bytes": summary.original_bytes,
        "compressed_bytes": summary.compressed_bytes,
        "skipped": summary.skipped,
        "deleted": summary.deleted,
        "mended_bytes": summary.mended_bytes,
    })
}
