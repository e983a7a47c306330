//! `test`.

use super::repair::RepairPlan;
use crate::archive::ReadOptions;
use crate::archive::read::{Input, OpenArchive, ReadOrder, read_archive, verify};
use crate::error::{DamageRemedy, Error, ErrorKind, Result};
use crate::format::{ArchiveFormat, Recovery};
use crate::model::name;
use crate::run::Summary;

/// Decodes and verifies members, and writes nothing. Any damage is an error, even if parity can mend
/// it. A member that is sound and could still not be extracted is counted in [`Summary::skipped`].
pub fn test(archive: impl Into<Input>, options: &ReadOptions) -> Result<Summary> {
    let recovery = if options.salvage { Recovery::Salvage } else { Recovery::Search };
    read_archive(archive.into(), options, ReadOrder::OnePass, recovery, |archive| {
        verify(archive)
            .map_err(|error| with_parity_report(archive.mark_salvageable(error), archive))?;
        match archive.reporter.summary().mended_bytes {
            0 => Ok(()),
            _ => Err(with_parity_report(
                Error::damaged("parity had to mend it; every member verified"),
                archive,
            )),
        }
    })
}

/// Adds whether the archive's parity can mend it, if it has any.
fn with_parity_report(error: Error, archive: &OpenArchive) -> Error {
    // A damaged signature can look like anything.
    let may_be_damage = error.is_damage() || error.kind() == ErrorKind::Unsupported;
    let (Some(file), ArchiveFormat::Stook, true) = (&archive.bytes, archive.format, may_be_damage)
    else {
        return error;
    };
    match RepairPlan::new(file, name::path(&archive.name), archive.threads) {
        Ok(Some(plan)) if plan.mended.is_some() => {
            error.with_remark(plan).with_remedy(DamageRemedy::Repair)
        }
        Ok(Some(plan)) if error.is_damage() => error.with_remark(plan),
        _ => error,
    }
}
