//! `repair`: writes an archive as it was before its damage.

use std::fmt;
use std::io::Write;
use std::path::Path;

use crate::archive::read::{Intent, verify_quietly};
use crate::archive::update::LockedArchive;
use crate::archive::write::Output;
use crate::error::{Error, InFile, Recourse, Result};
use crate::format::bytes::{SharedFile, pump};
use crate::format::encryption::Keys;
use crate::format::stook::parity::{ParityReader, ParityReport};
use crate::format::stook::{Rebuilt, rebuild};
use crate::run::Reporter;

const COPY_CHUNK: usize = 1 << 20;

/// What can be done for an archive, by its parity and by what the format repeats. It displays as a remark.
pub struct RepairPlan {
    parity: Option<ParityReport>,
    rebuilt: Option<Rebuilt>,
    /// The whole archive, if it can be had. It has been verified.
    pub mended: Option<SharedFile>,
}

impl RepairPlan {
    pub fn new(file: &SharedFile, path: &Path, threads: usize) -> Result<RepairPlan> {
        let (parity, file) = match ParityReader::by_search(file)? {
            Some(parity) => (Some(parity.report()?), parity.into_file()?),
            None => (None, file.clone()),
        };
        let rebuilt = rebuild(&file)?;
        let may_help = |rebuilt: &&Rebuilt| {
            rebuilt.rebuilt_len + rebuilt.dropped_len > 0
                || parity.as_ref().is_some_and(|parity| parity.margin.is_some())
        };
        let candidate = rebuilt.as_ref().filter(may_help).map(|rebuilt| rebuilt.file.clone());
        let mended = match candidate.clone().map(|file| verify_quietly(file, path, threads)) {
            Some(Ok(())) => candidate,
            Some(Err(error)) if error.io_error().is_some() => return Err(error),
            _ => None,
        };
        Ok(RepairPlan { parity, rebuilt, mended })
    }

    pub fn has_parity(&self) -> bool {
        self.parity.is_some()
    }
}

impl fmt::Display for RepairPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Rebuilt { rebuilt_len, dropped_len, doubtful_from, .. }) =
            self.rebuilt.as_ref().filter(|_| self.mended.is_some())
        else {
            return f.write_str(match self.parity {
                Some(ParityReport { margin: Some(_), .. }) => {
                    "the damage is where no parity covers it, so it cannot be repaired"
                }
                Some(_) => "the damage is past the margin of its parity, so it cannot be repaired",
                None => "it has no parity to be repaired from",
            });
        };
        let mut parts = Vec::new();
        if let Some(ParityReport { mended_bytes, margin: Some((spare, count)), slice_len }) =
            self.parity
            && (mended_bytes > 0 || rebuilt_len + dropped_len == 0)
        {
            parts.push(format!(
                "the damage ({mended_bytes} B) is within its parity, and leaves a margin of {spare} \
                 of {count} slices ({} B)",
                spare * slice_len
            ));
        }
        if *rebuilt_len > 0 {
            parts.push(format!("{rebuilt_len} B of damage are in parts that can be made again"));
        }
        if *dropped_len > 0 {
            parts.push(format!(
                "the last {dropped_len} B are no whole version, and a repair drops them"
            ));
        }
        if let Some(version) = doubtful_from {
            parts.push(format!(
                "if 'merge' made it, the numbers of the versions after {version} have moved"
            ));
        }
        f.write_str(&parts.join("; "))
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
        if output.is_none() && plan.is_none() {
            return Ok(None);
        }
        let mut out = archive.open_successor(output, force, reporter)?;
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
        plan if plan.mended.is_some() => Ok(plan),
        _ if !fault.is_damage() => Err(fault),
        plan => Err(fault.with_remark(plan).with_remedy(Recourse::DropLost)),
    }
}
