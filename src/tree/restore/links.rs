//! Makes what has no contents in the archive: links, copies of what was restored, FIFOs and
//! devices.

use std::fs::File;
use std::io;
use std::io::ErrorKind::{AlreadyExists, InvalidFilename};
use std::ops::Range;

use super::files::NewFile;
use super::metadata::MetaTarget;
use super::restorer::Target;
use super::worker::RestoreWorker;
use crate::codec::Buffer;
use crate::error::{Result, system_words};
use crate::model::{Body, Member, Sink};
use crate::sys::{FileKind, FileRef, SYMLINKS_HAVE_KINDS, errors};
use crate::tree::pending::install;

impl RestoreWorker {
    /// Makes a symbolic link, a FIFO or a device.
    pub fn make_special(&mut self, target: &Target, member: &Member) -> Result<()> {
        let is_device = matches!(member.body, Body::CharDevice(_) | Body::BlockDevice(_));
        if is_device && !self.restorer.meta_writer.is_root {
            self.restorer.reporter.skip(&target.name, "only root restores devices");
            return Ok(());
        }
        let made = self.parent(target).and_then(|(dir, leaf)| {
            install(&dir, leaf, target.replace, |leaf| match &member.body {
                Body::Symlink(text) => dir.make_symlink(leaf, text),
                Body::CharDevice(device) => dir.make_special(leaf, FileKind::CharDevice(*device)),
                Body::BlockDevice(device) => dir.make_special(leaf, FileKind::BlockDevice(*device)),
                _ => dir.make_special(leaf, FileKind::Fifo),
            })?;
            let is_symlink = matches!(member.body, Body::Symlink(_));
            let kind = if is_symlink { MetaTarget::Symlink } else { MetaTarget::File };
            self.restorer.apply_meta(&target.name, FileRef::Named(&dir, leaf), &member.meta, kind);
            if is_symlink && SYMLINKS_HAVE_KINDS {
                self.restorer.state().symlinks.insert(target.name.clone(), member.meta.clone());
            }
            Ok(())
        });
        match made {
            // Some file systems give this error for a kind of file that they cannot hold.
            Err(error) if errors::is_device_failure(&error) => {
                self.restorer.reporter.skip(&target.name, system_words(&error));
                Ok(())
            }
            made => self.restorer.record_result(target, member, made).map(drop),
        }
    }

    /// On Windows, a symbolic link records whether it leads to a directory. For some links that is
    /// known only when all members have been restored, so this remakes those that were guessed
    /// wrongly.
    pub(super) fn correct_symlink_kinds(&mut self) -> Result<()> {
        let symlinks = std::mem::take(&mut self.restorer.state().symlinks);
        for (name, meta) in symlinks {
            let Ok((dir, leaf)) = self.dirs.parent_of(&name) else { continue };
            if self.restorer.skip_or_fail(&name, dir.correct_symlink_kind(leaf))? == Some(true) {
                self.restorer.apply_meta(
                    &name,
                    FileRef::Named(&dir, leaf),
                    &meta,
                    MetaTarget::Symlink,
                );
            }
        }
        Ok(())
    }

    /// Makes a hard link to the member that was restored from the name `original`. If the file
    /// system refuses, reports that and returns false. The member can then be restored as a
    /// separate file.
    pub fn make_hard_link(
        &mut self,
        target: &Target,
        member: &Member,
        original: &[u8],
    ) -> Result<bool> {
        let original = self.restorer.plain(original).unwrap_or_default();
        let mut refusal = None;
        let made = self.dirs.parent_of(&original).and_then(|(from_dir, from)| {
            let (dir, leaf) = self.parent(target)?;
            install(&dir, leaf, target.replace, |leaf| {
                let linked = dir.make_hard_link(leaf, &from_dir, from);
                let is_refusal =
                    |error: &&io::Error| !matches!(error.kind(), AlreadyExists | InvalidFilename);
                refusal = linked.as_ref().err().filter(is_refusal).map(system_words);
                linked
            })
        });
        if let Some(why) = refusal {
            let why = format!("hard link not restored: {why}");
            self.restorer.report_failures(&target.name, &[why]);
            return Ok(false);
        }
        self.restorer.record_result(target, member, made).map(|_| true)
    }

    /// Makes a file that has data in `ranges`, and holes elsewhere. `read` is called for each range
    /// in turn, with a buffer to fill and the range's offset. Returns false if `read` fails.
    pub fn make_copy(
        &mut self,
        target: &Target,
        member: &Member,
        ranges: impl Iterator<Item = Range<u64>>,
        mut read: impl FnMut(&mut [u8], u64) -> io::Result<()>,
    ) -> Result<bool> {
        self.restorer.reporter.reserve(member.size)?;
        let file = NewFile::new(target.clone());
        let mut buffer = Buffer::default();
        for range in ranges {
            let bytes = buffer.spare((range.end - range.start) as usize);
            if read(bytes, range.start).is_err() {
                return Ok(false);
            }
            if !self.write(&file, member, range.start, bytes)? {
                return Ok(true);
            }
        }
        self.restorer.reporter.progress(member.size);
        self.finish(file, member).map(|_| true)
    }

    /// Opens the file that was restored from the name `stored`, if it is still there with this
    /// `size`.
    pub fn open_restored(&mut self, stored: &[u8], size: u64) -> Option<File> {
        self.dirs.open_if_size(&self.restorer.plain(stored).ok()?, size).ok().flatten()
    }
}
