//! When an archive was last known to match its inputs. A file whose change time is older need not be
//! read to know that it is the same.
//!
//! `create` may put no clock time in an archive, and an update that finds nothing writes nothing. So
//! this is kept in an extended attribute of the archive's file. If it is lost, more files are compared.

use std::fs::File;
use std::hash::{Hash, Hasher};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use twox_hash::XxHash3_64;

use super::options::CreateOptions;
use crate::error::Result;
use crate::format::stook::segment::FOOTER_LEN;
use crate::model::SegmentTime;
use crate::model::member::Time;
use crate::tree::walk::Tree;
use crate::tree::{FileId, xattr};

pub struct Checkpoint {
    /// When this job began. A reproducible one has no time.
    time: Option<Time>,
    /// The inputs, and all that decides what is seen of them.
    scope: XxHash3_64,
}

impl Checkpoint {
    pub fn now(tree: &Tree, options: &CreateOptions) -> Result<Checkpoint> {
        let (time, mut scope) = ((!options.reproducible).then(Time::now), XxHash3_64::default());
        let CreateOptions { exclude, gitignore, one_file_system, no_recursion, .. } = options;
        (tree.present_inputs()?, exclude, gitignore, one_file_system, no_recursion)
            .hash(&mut scope);
        (options.no_xattrs, options.shard.map(|shard| (shard.index, shard.count))).hash(&mut scope);
        Ok(Checkpoint { time, scope })
    }

    pub fn segment_time(&self) -> Option<SegmentTime> {
        self.time.map(|time| SegmentTime { time, precedes_reading: true })
    }

    /// The time that an earlier job has saved, for the same inputs and the archive as it is now.
    pub fn load(&self, archive: &File) -> Option<Time> {
        let note = xattr::read_note(archive.as_fd())?;
        let (time, seal) = Time::from_bytes(&note)?;
        (seal == self.seal(archive)?).then_some(time)
    }

    /// Does nothing unless `path` still leads to the file `id`, and that can have attributes.
    pub fn save(&self, path: &Path, id: FileId) {
        if let (Some(time), Ok(archive)) = (self.time, File::open(path))
            && FileId::of(&archive).is_ok_and(|found| found == id)
            && let Some(seal) = self.seal(&archive)
        {
            let _ = xattr::write_note(archive.as_fd(), [&time.to_bytes()[..], &seal].concat());
        }
    }

    /// An archive's last bytes depend on all of its last version.
    fn seal(&self, archive: &File) -> Option<[u8; 8]> {
        let (len, mut end) = (archive.metadata().ok()?.len(), [0; FOOTER_LEN]);
        archive.read_exact_at(&mut end, len.checked_sub(FOOTER_LEN as u64)?).ok()?;
        let mut seal = self.scope.clone();
        (len, end).hash(&mut seal);
        Some(seal.finish().to_le_bytes())
    }
}
