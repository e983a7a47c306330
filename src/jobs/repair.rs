//! `repair`: writes an archive as it was before its damage.

use std::fmt;
use std::io::Write;
use std::path::Path;

use crate::archive::read::{Intent, verify_quietly};
use crate::archive::update::LockedArchive;
use crate::archive::write::{Output, destination};
use crate::error::{Error, InFile, Result};
use crate::format::bytes::{SharedFile, pump};
use crate::format::encryption::Keys;
use crate::format::stook::parity::{ParityReader, ParityReport};
use crate::run::Reporter;

const COPY_CHUNK: usize = 1 << 20;

/// What an archive's parity can do for it. It displays as a remark.
pub struct RepairPlan {
    report: ParityReport,
    /// The whole archive, if it can be had. It has been verified.
    pub mended: Option<SharedFile>,
}

impl RepairPlan {
    /// `None` if no parity can be found.
    pub fn new(file: &SharedFile, path: &Path, threads: usize) -> Result<Option<RepairPlan>> {
        let Some(parity) = ParityReader::by_search(file)? else { return Ok(None) };
        let (report, file) = (parity.report()?, parity.into_file()?);
        let mended = match report.margin.map(|_| verify_quietly(file.clone(), path, threads)) {
            Some(Ok(())) => Some(file),
            Some(Err(error)) if error.io_error().is_some() => return Err(error),
            _ => None,
        };
        Ok(Some(RepairPlan { report, mended }))
    }
}

impl fmt::Display for RepairPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ParityReport { mended_bytes, margin, slice_len } = self.report;
        match (margin, &self.mended) {
            (Some((spare, count)), Some(_)) => write!(
                f,
                "the damage ({mended_bytes} B) is within its parity, and leaves a margin of {spare} \
                 of {count} slices ({} B)",
                spare * slice_len
            ),
            _ => {
                f.write_str("the damage is past the margin of its parity, so it cannot be repaired")
            }
        }
    }
}

pub struct RepairOptions<'a> {
    /// `None` if the archive itself is to be replaced.
    pub output: Option<Output<'a>>,
    pub force: bool,
    pub keys: Keys,
    pub threads: usize,
}

/// Returns what was done, unless there was no damage. Only a verified archive gets a name.
pub fn repair(
    path: &Path,
    options: RepairOptions<'_>,
    reporter: &Reporter,
) -> Result<Option<RepairPlan>> {
    let RepairOptions { output, force, keys, threads } = options;
    let repair = || {
        let intent = if output.is_none() { Intent::Replace } else { Intent::Copy };
        let archive = LockedArchive::open(path, &keys, intent)?;
        let fault = verify_quietly(archive.bytes.clone(), path, threads).err();
        // Only after reading all of it is this known.
        let failed = || Error::damaged("a chunk failed authentication");
        let fault = fault.or(archive.has_failed_chunks().then(failed));
        let plan = fault.map(|fault| plan(&archive, path, threads, fault)).transpose()?;
        let mut out = match output {
            None if plan.is_none() => return Ok(None),
            None => archive.replacement(reporter)?,
            Some(output) => destination::open(output, force, &archive.same_keys()?, reporter)?,
        };
        let whole = plan.as_ref().and_then(|plan| plan.mended.as_ref()).unwrap_or(&archive.bytes);
        pump(&mut whole.at(0), &mut vec![0; COPY_CHUNK], |bytes| Ok(out.write_all(bytes)?))?;
        out.commit_if(|copy| verify_quietly(copy, path, threads).and(archive.check_in_place()))?;
        Ok::<_, Error>(plan)
    };
    repair().in_file(path)
}

/// Fails, with the `fault` that was found, unless the archive can be repaired.
fn plan(archive: &LockedArchive, path: &Path, threads: usize, fault: Error) -> Result<RepairPlan> {
    match RepairPlan::new(&archive.bytes, path, threads)? {
        Some(plan) if plan.mended.is_some() => Ok(plan),
        Some(plan) => Err(fault.with_remark(plan).salvageable()),
        None if !fault.is_damage() => Err(fault),
        None => Err(fault.with_remark("it has no parity to be repaired from").salvageable()),
    }
}
