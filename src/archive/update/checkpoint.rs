//! When an archive was last known to match its inputs. A file whose change time is older need not be
//! read to know that it is the same.
//!
//! `create` may put no clock time in an archive, and an update that finds nothing writes nothing. So
//! this is kept in an extended attribute of the archive's file. If it is lost, more files are compared.

use std::fs::File;
use std::hash::{Hash, Hasher};
use std::path::Path;

use twox_hash::XxHash3_64;

use crate::archive::CreateOptions;
use crate::error::Result;
use crate::format::stook::FOOTER_LEN;
use crate::model::{SegmentTime, Time};
use crate::sys::{FileId, FileRef, OpenFile, Xattr};
use crate::tree::{CHECKPOINT_XATTR, Tree};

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
        let xattrs = FileRef::Open(archive).xattrs(Default::default).ok()?;
        let note = xattrs.iter().find(|xattr| xattr.name == CHECKPOINT_XATTR)?;
        let (time, seal) = Time::from_bytes(&note.value)?;
        (seal == self.seal(archive)?).then_some(time)
    }

    /// Does nothing unless `path` still leads to the file `id`, and that can have attributes.
    pub fn save(&self, path: &Path, id: FileId) {
        if let (Some(time), Ok(archive)) = (self.time, File::open(path))
            && archive.status().is_ok_and(|found| found.id == id)
            && let Some(seal) = self.seal(&archive)
        {
            let value = [&time.to_bytes()[..], &seal].concat();
            let _ =
                FileRef::Open(&archive).set_xattr(&Xattr { name: CHECKPOINT_XATTR.into(), value });
        }
    }

    /// An archive's last bytes depend on all of its last version.
    fn seal(&self, archive: &File) -> Option<[u8; 8]> {
        let (len, mut end) = (archive.metadata().ok()?.len(), [0; FOOTER_LEN]);
        archive.fill_at(&mut end, len.checked_sub(FOOTER_LEN as u64)?).ok()?;
        let mut seal = self.scope.clone();
        (len, end).hash(&mut seal);
        Some(seal.finish().to_le_bytes())
    }
}
