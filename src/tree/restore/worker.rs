//! One thread's way into the destination.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::{self, AtFlags, Mode, OFlags};

use super::restorer::{Directory, Restorer, Target};
use crate::error::Result;
use crate::model::{Position, name};
use crate::tree::Dirs;

pub struct RestoreWorker {
    pub(super) restorer: Arc<Restorer>,
    pub(super) dirs: Dirs,
}

impl RestoreWorker {
    pub fn new(restorer: &Arc<Restorer>) -> RestoreWorker {
        RestoreWorker { restorer: restorer.clone(), dirs: restorer.dirs.clone() }
    }

    /// The directory that holds `target`, made if need be, and the last part of its name.
    pub(super) fn parent<'t>(
        &mut self,
        target: &'t Target,
    ) -> io::Result<(Arc<OwnedFd>, &'t [u8])> {
        let (dir, leaf) = name::split(&target.name);
        // Its own member may yet come and say that it is private, so until the end it is.
        let mut created = |parent: &OwnedFd, name: &[u8]| {
            let hide = |dir: OwnedFd| {
                let mode = Mode::from_raw_mode(fs::fstat(&dir)?.st_mode);
                fs::fchmod(&dir, mode - Mode::RWXG - Mode::RWXO).map(|()| mode)
            };
            let first_mode = open_directory(parent, name::split(name).1).and_then(hide).ok();
            let directory = Directory { first_mode, is_new: true, ..Directory::default() };
            self.restorer.state().directories.insert(name.into(), directory);
        };
        Ok((self.dirs.open(dir, Some(&mut created))?, leaf))
    }

    /// Removes what a later member has displaced, if this extraction made it. `is_version` says
    /// whether a member had this very name, and was not just stripped to it.
    pub fn remove(&mut self, stored: &[u8], is_version: impl Fn(Position) -> bool) -> Result<()> {
        let restorer = &self.restorer;
        let Ok(name) = restorer.plain(stored) else { return Ok(()) };
        let is_file = restorer.holder(stored).is_some_and(is_version);
        let is_directory = restorer.state().directories.get(&name).is_some_and(|dir| dir.is_new);
        if !is_file && !is_directory {
            return Ok(());
        }
        let flags = if is_file { AtFlags::empty() } else { AtFlags::REMOVEDIR };
        let parent = self.dirs.parent_of(&name);
        let removed = parent.and_then(|(dir, leaf)| Ok(fs::unlinkat(dir, leaf, flags)?));
        if restorer.skip_or_fail(&name, removed)?.is_some() {
            restorer.forget(&name);
            restorer.state().directories.remove(&name);
        }
        if is_directory {
            self.dirs.forget_all();
        }
        Ok(())
    }
}

pub(super) fn open_directory(parent: &OwnedFd, leaf: &[u8]) -> rustix::io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    fs::openat(parent, leaf, flags, Mode::empty())
}
