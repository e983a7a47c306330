//! `test`: verifies an archive, and says whether any damage can be repaired.

use super::info::report_unprotected;
use super::repair::RepairPlan;
use crate::archive::ReadOptions;
use crate::archive::read::{Input, OpenArchive, QuietCheck, ReadOrder, read_archive, verify};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::format::{ArchiveFormat, Recovery};
use crate::model::name;
use crate::run::Summary;

/// Decodes and verifies members, and writes nothing. Any damage is an error, even if parity can
/// mend it. A member that is intact, but that `extract` would refuse, as for an unsafe name, is
/// counted in [`Summary::skipped`].
pub fn test(archive: impl Into<Input>, options: &ReadOptions) -> Result<Summary> {
    let recovery = if options.salvage { Recovery::Salvage } else { Recovery::Search };
    // A selected member may borrow contents from one that is not selected, which a pipe would have
    // passed by. So a stook archive on a pipe is spooled if there is a selection.
    let order = if options.members.is_empty() && options.exclude.is_empty() {
        ReadOrder::OnePass
    } else {
        ReadOrder::OnePassIf(|format| format != ArchiveFormat::Stook)
    };
    read_archive(archive.into(), options, order, recovery, |archive| {
        verify(archive)
            .map_err(|error| with_repair_plan(archive.mark_salvageable(error), archive))?;
        if archive.format == ArchiveFormat::Stook {
            report_unprotected(
                archive.source.properties()?.unprotected_len,
                &archive.name,
                &archive.reporter,
            );
        }
        match archive.reporter.summary().mended_bytes {
            0 => Ok(()),
            _ => Err(with_repair_plan(
                Error::damaged("parity had to mend it; every member verified"),
                archive,
            )),
        }
    })
}

/// Adds a remark to `error` that says whether `repair` can mend the archive.
fn with_repair_plan(error: Error, archive: &OpenArchive) -> Error {
    // A damaged signature can look like an unsupported format.
    let may_be_damage = error.is_damage() || error.kind() == ErrorKind::Unsupported;
    let (Some(file), ArchiveFormat::Stook, true) = (&archive.bytes, archive.format, may_be_damage)
    else {
        return error;
    };
    let check = QuietCheck {
        path: name::path(&archive.name),
        threads: archive.threads,
        max_output: archive.reporter.max_output(),
    };
    match RepairPlan::new(file, archive.decryption.is_some(), check) {
        Ok(plan) if plan.mended.is_some() => error.with_remark(plan).with_remedy(Remedy::Repair),
        Ok(plan) if error.is_damage() && plan.has_parity() => error.with_remark(plan),
        _ => error,
    }
}
