//! `repair`: rewrites a damaged archive as it was before the damage.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compact::{CompactOptions, Mode, run_compaction};
use crate::archive::read::{Intent, QuietCheck};
use crate::archive::write::Output;
use crate::backup::{LockedArchive, Retention, report_dropped};
use crate::error::{Cause, Error, InFile, Remedy, Result};
use crate::format::bytes::{SharedFile, pump};
use crate::format::encryption::Keys;
use crate::format::stook::parity::{ParityReader, ParityReport};
use crate::format::stook::{Leftover, LeftoverKind, Rebuilt, rebuild};
use crate::model::name;
use crate::run::{Observer, Reporter, Summary};

const COPY_CHUNK: usize = 1 << 20;

/// How far an archive can be repaired, from its parity and from the information that the format
/// stores twice. Its `Display` is a remark to add to an error or a summary.
pub struct RepairPlan {
    parity: Option<ParityReport>,
    rebuilt: Option<Rebuilt>,
    /// The repaired archive, already verified, or `None` if it cannot be repaired.
    pub mended: Option<SharedFile>,
}

impl RepairPlan {
    /// Works out the repair, without writing anything. `file` is the archive after any decryption.
    pub fn new(file: &SharedFile, is_encrypted: bool, check: QuietCheck<'_>) -> Result<RepairPlan> {
        let (parity, file) = match ParityReader::by_search(file)? {
            Some(parity) => (Some(parity.report()?), parity.into_file()?),
            None => (None, file.clone()),
        };
        // An encrypted archive is never left unfinished. Any bytes after its last good version are
        // therefore a damaged version, and must not be dropped.
        let can_drop = |leftover: Leftover| {
            leftover.len == 0 || (!is_encrypted && leftover.kind != LeftoverKind::Intact)
        };
        let rebuilt = rebuild(&file)?.filter(|rebuilt| can_drop(rebuilt.leftover));
        let may_help = |rebuilt: &&Rebuilt| {
            rebuilt.rebuilt_len + rebuilt.leftover.len > 0
                || parity.as_ref().is_some_and(|parity| parity.margin.is_some())
        };
        let candidate = rebuilt.as_ref().filter(may_help).map(|rebuilt| rebuilt.file.clone());
        let mended = match candidate.clone().map(|file| check.verify(file)) {
            Some(Ok(())) => candidate,
            Some(Err(error))
                if error.io_error().is_some()
                    || matches!(error.cause(), Cause::OutputLimit { .. }) =>
            {
                return Err(error);
            }
            _ => None,
        };
        Ok(RepairPlan { parity, rebuilt, mended })
    }

    pub fn has_parity(&self) -> bool {
        self.parity.is_some()
    }

    /// What a repair would drop from the end.
    fn leftover(&self) -> Option<Leftover> {
        self.rebuilt.as_ref().map(|rebuilt| rebuilt.leftover)
    }
}

impl fmt::Display for RepairPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Rebuilt {
            rebuilt_len,
            leftover: Leftover { len: dropped_len, .. },
            doubtful_from,
            ..
        }) = self.rebuilt.as_ref().filter(|_| self.mended.is_some())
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
    /// If some contents cannot be repaired, keep every version, but without the members that need
    /// those contents. These members are counted in [`Summary::skipped`].
    pub salvage: bool,
    /// Write the repaired archive to this path, and leave the damaged one as it is.
    pub output: Option<PathBuf>,
    /// Replace an existing `output`.
    pub force: bool,
    /// The keys that decrypt the archive. If they have recipients, the repaired archive is
    /// encrypted for those instead of its current ones.
    pub keys: Keys,
    /// Fail rather than decode more bytes than this in one pass over the archive.
    pub max_output: Option<u64>,
    /// The number of worker threads. 0 means one for each core, or fewer if memory is short.
    pub threads: usize,
    /// Receives a notice for each member that is lost.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Repairs a stook archive. It can undo any damage that its parity covers, and any damage to its
/// indexes. If the repair is not possible, nothing changes. [`Summary::compressed_bytes`] is 0 if
/// there was no need to write anything.
///
/// If the archive ends in bytes that may have been a version, but that hold nothing intact, they
/// are dropped and counted in [`Summary::skipped`].
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// # std::fs::create_dir("notes")?;
/// # std::fs::write("notes/monday.txt", "buy milk")?;
/// let mut options = stook::CreateOptions::default();
/// options.parity = Some(20);
/// stook::add("notes.stook", &["notes"], &options)?;
/// let whole = std::fs::read("notes.stook")?;
/// let mut damaged = whole.clone();
/// damaged[100] ^= 1;
/// std::fs::write("notes.stook", damaged)?;
///
/// stook::repair("notes.stook", &Default::default())?;
/// assert!(std::fs::read("notes.stook")? == whole);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn repair(archive: impl AsRef<Path>, options: &RepairOptions) -> Result<Summary> {
    let output = || Ok(options.output.as_ref().map(Output::from));
    Ok(run_repair(archive.as_ref(), output, options)?.1)
}

/// What a repair has done.
pub enum Repaired {
    Nothing,
    All(Box<RepairPlan>),
    /// The archive was salvaged: the intact members of this many versions were kept.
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
        Err(error) if options.salvage && error.remedy() == Some(Remedy::DropLost) => {
            let RepairOptions { force, keys, max_output, threads, observer, .. } = options.clone();
            let keep = Retention::ALL;
            let options = CompactOptions {
                keep,
                force,
                keys,
                max_output,
                threads,
                observer,
                ..<_>::default()
            };
            run_compaction(path, &options, Mode::Salvage(output()?))
                .map(|done| (Repaired::Part(done.versions.len()), done.summary))
        }
        plan => Ok((
            plan?.map_or(Repaired::Nothing, |plan| Repaired::All(plan.into())),
            reporter.summary(),
        )),
    }
}

/// Repairs the archive, and returns the plan that was carried out, or `None` if there was no
/// damage. The new file gets its name only after it has been verified.
fn mend(
    path: &Path,
    output: Option<Output<'_>>,
    options: &RepairOptions,
    reporter: &Reporter,
) -> Result<Option<RepairPlan>> {
    let RepairOptions { force, ref keys, max_output, threads, .. } = *options;
    let check = QuietCheck { path, threads, max_output };
    let repair = || {
        let intent = if output.is_none() { Intent::Replace } else { Intent::Copy };
        let archive = LockedArchive::open(path, keys, intent)?;
        let fault = check.verify(archive.bytes.clone()).err();
        // Failed authentication shows only once the whole archive has been read.
        let failed = || Error::damaged("a chunk failed authentication");
        let fault = fault.or(archive.has_failed_chunks().then(failed));
        let plan = fault.map(|fault| plan(&archive, check, options.salvage, fault)).transpose()?;
        if output.is_none() && plan.is_none() {
            return Ok(None);
        }
        let mut out = archive.open_successor(output, force, reporter)?;
        let whole = plan.as_ref().and_then(|plan| plan.mended.as_ref()).unwrap_or(&archive.bytes);
        pump(&mut whole.at(0), &mut vec![0; COPY_CHUNK], |bytes| Ok(out.write_all(bytes)?))?;
        out.commit_if(|copy| check.verify(copy).and(archive.check_in_place()))?;
        let leftover = plan.as_ref().and_then(RepairPlan::leftover);
        if let Some(leftover) =
            leftover.filter(|leftover| leftover.kind != LeftoverKind::Interrupted)
        {
            report_dropped(leftover, true, name::bytes(path), reporter);
        }
        Ok::<_, Error>(plan)
    };
    repair().in_file(path)
}

/// Plans the repair of an archive in which `fault` was found, or fails with that fault if it cannot
/// be repaired. With `salvage`, it also fails if the repair would drop the members of an unfinished
/// addition, so that the caller salvages those instead.
fn plan(
    archive: &LockedArchive,
    check: QuietCheck<'_>,
    salvage: bool,
    fault: Error,
) -> Result<RepairPlan> {
    let plan = RepairPlan::new(&archive.bytes, archive.is_encrypted(), check)?;
    let would_drop_members = plan.leftover().is_some_and(|leftover| leftover.has_members);
    match plan.mended {
        Some(_) if !(salvage && would_drop_members) => Ok(plan),
        _ if !fault.is_damage() => Err(fault),
        // The check sees only decrypted bytes, so it mistakes the damaged end of an encrypted
        // archive for an unfinished addition. Give the real cause instead.
        _ if archive.has_failed_chunks() => {
            let fault = Error::damaged("some of its encryption fails authentication");
            Err(fault.with_remark(plan).with_remedy(Remedy::DropLost))
        }
        _ => Err(fault.with_remark(plan).with_remedy(Remedy::DropLost)),
    }
}
