//! `info`: what an archive is, and how much it holds.

use super::input::Input;
use super::open::{Need, read_archive};
use super::options::ReadOptions;
use crate::error::Result;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::Facts;
use crate::model::member::{Body, Member};
use crate::model::report::Summary;

pub struct Info {
    pub format: ArchiveFormat,
    pub facts: Facts,
    pub versions: usize,
    pub directories: u64,
    /// Its counts are of the current members. A file with several names has its size once.
    pub summary: Summary,
}

/// Reads only the index, where there is one.
pub fn info(archive: Input, options: &ReadOptions) -> Result<Info> {
    let mut found = None;
    let summary = read_archive(archive, options, Need::OnePass, Recovery::None, |archive| {
        let (snapshot, ending) = archive.snapshot()?;
        let (mut directories, mut inodes) = (0, std::collections::HashSet::new());
        for position in snapshot.current() {
            directories += u64::from(*snapshot.body(position) == Body::Directory);
            let inode = snapshot.inode(position).unwrap_or(position);
            let is_first =
                inode == position || (!snapshot.is_current(inode) && inodes.insert(inode));
            let size = if is_first { snapshot.size(position) } else { 0 };
            archive.reporter.member(&Member { size, ..snapshot.member(position) });
        }
        let mut facts = archive.source.facts()?;
        facts.is_encrypted |= archive.decryption.is_some();
        // Any encryption adds to what the format has counted.
        if let Some((file, bytes)) = archive.file.as_ref().zip(archive.bytes.as_ref()) {
            archive.reporter.compressed(file.metadata()?.len().saturating_sub(bytes.len));
        }
        found = Some((archive.format, facts, archive.source.versions(), directories));
        archive.report_ending(ending)
    })?;
    let (format, facts, versions, directories) = found.expect("the job has run");
    Ok(Info { format, facts, versions, directories, summary })
}
