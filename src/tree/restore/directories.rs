//! Makes directories. Each stays private until nothing more goes into it, and then gets its metadata.

use std::io;
use std::os::fd::AsFd;

use rustix::fs::{self, AtFlags, FileType, Mode};
use rustix::io::Errno;

use super::restorer::{Directory, Target};
use super::worker::{RestoreWorker, open_directory};
use crate::error::Result;
use crate::model::member::{Member, Meta};
use crate::tree::xattr::Handle;

impl RestoreWorker {
    /// One that was there before keeps its metadata, unless it may be replaced.
    pub fn make_directory(&mut self, target: &Target, member: &Member) -> Result<()> {
        let made = self.try_directory(target, &member.meta);
        if self.restorer.skip_or_fail(&target.name, made)?.is_some() {
            self.restorer.reporter.member(member);
        }
        Ok(())
    }

    fn try_directory(&mut self, target: &Target, meta: &Meta) -> io::Result<()> {
        let (dir, leaf) = self.parent(target)?;
        let mode = if meta.mode.is_some() { Mode::RWXU } else { Mode::from_raw_mode(0o777) };
        let made = fs::mkdirat(&dir, leaf, mode);
        let mut is_new = true;
        if made == Err(Errno::EXIST) {
            let found = fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?.st_mode;
            is_new = !FileType::from_raw_mode(found).is_dir();
            if is_new && target.replace {
                fs::unlinkat(&dir, leaf, AtFlags::empty())?;
                self.restorer.forget(&target.name);
                fs::mkdirat(&dir, leaf, mode)?;
            } else if is_new {
                made?;
            } else if !target.replace
                && !self.restorer.state().directories.contains_key(&target.name)
            {
                return Ok(());
            } else if meta.mode.is_some() && found & 0o700 != 0o700 {
                // If this fails, so will each member in it, by name.
                let writable = Mode::from_raw_mode(found) | Mode::RWXU;
                let _ = open_directory(&dir, leaf).and_then(|dir| fs::fchmod(dir, writable));
            }
        } else {
            made?;
        }
        let mut state = self.restorer.state();
        let directory = state.directories.entry(target.name.clone()).or_default();
        directory.is_new |= is_new;
        directory.meta = meta.clone();
        Ok(())
    }

    /// Gives all the directories their metadata.
    pub fn finish_directories(&mut self) -> Result<()> {
        let directories = std::mem::take(&mut self.restorer.state().directories);
        // Backwards, so that children come first.
        for (name, Directory { meta, first_mode, .. }) in directories.iter().rev() {
            let opened = self.dirs.parent_of(name).and_then(|(parent, leaf)| {
                let dir = open_directory(&parent, leaf)?;
                if let (Some(mode), None) = (first_mode, meta.mode) {
                    fs::fchmod(&dir, *mode)?;
                }
                Ok(dir)
            });
            if let Some(dir) = self.restorer.skip_or_fail(name, opened)? {
                self.restorer.apply_meta(name, Handle::Open(dir.as_fd()), meta, false);
            }
        }
        Ok(())
    }
}
