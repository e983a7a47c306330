//! `repair`: writes an archive as it was before its damage.

use std::fmt;
use std::io::Write;
use std::path::Path;

use super::destination;
use super::existing::Existing;
use super::output::Output;
use super::verify::verify_quietly;
use crate::error::{Error, InFile, Result};
use crate::format::bytes::{SharedFile, pump};
use crate::format::encryption::Keys;
use crate::format::stook::parity::{Mender, Survey};
use crate::model::report::Reporter;

const COPY_CHUNK: usize = 1 << 20;

/// What an archive's parity can do for it. It displays as a remark.
pub struct Plan {
    survey: Survey,
    /// The whole archive, if it can be had. It has been verified.
    pub mended: Option<SharedFile>,
}

impl Plan {
    /// There is none if no parity can be found.
    pub fn new(file: &SharedFile, path: &Path, threads: usize) -> Result<Option<Plan>> {
        let Some(mender) = Mender::by_search(file)? else { return Ok(None) };
        let (survey, file) = (mender.survey()?, mender.into_file()?);
        let mended = match survey.margin.map(|_| verify_quietly(file.clone(), path, threads)) {
            Some(Ok(())) => Some(file),
            Some(Err(error)) if error.io_error().is_some() => return Err(error),
            _ => None,
        };
        Ok(Some(Plan { survey, mended }))
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Survey { mended_bytes, margin, shard_len } = self.survey;
        match (margin, &self.mended) {
            (Some((spare, count)), Some(_)) => write!(
                f,
                "the damage ({mended_bytes} B) is within its parity, and leaves a margin of {spare} \
                 of {count} shards ({} B)",
                spare * shard_len
            ),
            _ => {
                f.write_str("the damage is past the margin of its parity, so it cannot be repaired")
            }
        }
    }
}

pub struct RepairOptions<'a> {
    /// There is none if the archive itself is to be replaced.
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
) -> Result<Option<Plan>> {
    let RepairOptions { output, force, keys, threads } = options;
    let repair = || {
        let archive = Existing::open(path, &keys, output.is_none())?;
        let fault = verify_quietly(archive.bytes.clone(), path, threads).err().or_else(|| {
            archive
                .has_failed_chunks()
                .then(|| Error::damaged("a chunk of it fails authentication"))
        });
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
fn plan(archive: &Existing, path: &Path, threads: usize, fault: Error) -> Result<Plan> {
    match Plan::new(&archive.bytes, path, threads)? {
        Some(plan) if plan.mended.is_some() => Ok(plan),
        Some(plan) => Err(fault.with_remark(plan).salvageable()),
        None if !fault.is_damage() => Err(fault),
        None => Err(fault.with_remark("it has no parity to be repaired from").salvageable()),
    }
}
