//! `repair`: writes an archive as it was before its damage.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compact::{Compaction, run_compaction};
use crate::archive::CreateOptions;
use crate::archive::read::{Intent, verify_quietly};
use crate::archive::update::{LockedArchive, Retention};
use crate::archive::write::Output;
use crate::error::{Error, InFile, Recourse, Result};
use crate::format::bytes::{SharedFile, pump};
use crate::format::encryption::Keys;
use crate::format::stook::parity::{ParityReader, ParityReport};
use crate::format::stook::{Rebuilt, rebuild};
use crate::run::{Observer, Reporter, Summary};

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

/// Options for [`repair`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// If contents are lost, keep every version without the members that need them. Those are counted in
    /// [`Summary::skipped`].
    pub salvage: bool,
    /// Write there, and leave the archive as it is.
    pub output: Option<PathBuf>,
    /// Replace an existing `output`.
    pub force: bool,
    /// They open the archive. Any recipients take the place of its own.
    pub keys: Keys,
    /// 0 is all cores.
    pub threads: usize,
    /// Hears of each member that is lost.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Undoes the damage to a stook archive: any within its parity, and any to its indexes. If that cannot be
/// done, nothing changes. [`Summary::compressed_bytes`] is 0 if there was no need to write anything.
pub fn repair(archive: impl AsRef<Path>, options: &RepairOptions) -> Result<Summary> {
    let output = || Ok(options.output.as_ref().map(Output::from));
    Ok(run_repair(archive.as_ref(), output, options)?.1)
}

/// What a repair has done.
pub enum Repaired {
    Nothing,
    All(Box<RepairPlan>),
    /// It has kept what is intact of this many versions.
    Part(usize),
}

/// Like [`repair`], with an `output` that need not be a file.
pub fn run_repair<'a>(
    path: &Path,
    output: impl Fn() -> Result<Option<Output<'a>>>,
    options: &RepairOptions,
) -> Result<(Repaired, Summary)> {
    let reporter = Reporter::new(&options.observer, None);
    match mend(path, output()?, options, &reporter) {
        Err(error) if options.salvage && error.remedy() == Some(Recourse::DropLost) => {
            let RepairOptions { force, keys, threads, observer, .. } = options.clone();
            let write =
                CreateOptions { force, keys, threads, observer, ..CreateOptions::default() };
            let compaction = Compaction {
                retention: Retention::ALL,
                output: output()?,
                is_dry_run: false,
                salvage: true,
                write,
            };
            run_compaction(path, compaction)
                .map(|done| (Repaired::Part(done.versions.len()), done.summary))
        }
        plan => Ok((
            plan?.map_or(Repaired::Nothing, |plan| Repaired::All(plan.into())),
            reporter.summary(),
        )),
    }
}

/// Returns what was done, unless there was no damage. Only a verified archive gets a name.
fn mend(
    path: &Path,
    output: Option<Output<'_>>,
    options: &RepairOptions,
    reporter: &Reporter,
) -> Result<Option<RepairPlan>> {
    let RepairOptions { force, ref keys, threads, .. } = *options;
    let repair = || {
        let intent = if output.is_none() { Intent::Replace } else { Intent::Copy };
        let archive = LockedArchive::open(path, keys, intent)?;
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
