//! One thread's access to the destination.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::metadata::SET_GROUP_ID;
use super::restorer::{Directory, Restorer, Target};
use crate::error::Result;
use crate::model::{Position, name};
use crate::sys::{Dir, FileRef, OpenFile, Status, Symlinks};
use crate::tree::Dirs;

/// The mode of a directory that is still being filled. It is private, and the sticky bit, which
/// means nothing in a private directory, tells a later extraction that it never got its metadata.
pub(super) const UNFINISHED: u32 = 0o1700;

pub(super) fn is_unfinished(status: &Status) -> bool {
    status.mode & !SET_GROUP_ID == UNFINISHED
}

pub struct RestoreWorker {
    pub(super) restorer: Arc<Restorer>,
    pub(super) dirs: Dirs,
}

impl RestoreWorker {
    pub fn new(restorer: &Arc<Restorer>) -> RestoreWorker {
        RestoreWorker { restorer: restorer.clone(), dirs: restorer.dirs.clone() }
    }

    /// The directory that holds `target`, created if need be, and the last part of the target's
    /// name.
    pub(super) fn parent<'t>(&mut self, target: &'t Target) -> io::Result<(Arc<Dir>, &'t [u8])> {
        let (dir, leaf) = name::split(&target.name);
        // A parent that is created here stays private until the end, since its own member may come
        // later and have a private mode.
        let mut created = |parent: &Dir, name: &[u8]| {
            let mark = |dir: File| {
                let mode = dir.status()?.mode;
                FileRef::Open(&dir).set_mode(mode & SET_GROUP_ID | UNFINISHED).map(|()| mode)
            };
            let first_mode = parent.open_dir_as_file(name::split(name).1).and_then(mark).ok();
            let directory = Directory { first_mode, is_new: true, ..Directory::default() };
            self.restorer.state().directories.insert(name.into(), directory);
        };
        let is_known = dir.is_empty() || self.dirs.is_last(dir);
        let opened = self.dirs.open(dir, None).or_else(|_| {
            let _lock = self.restorer.lock_directories();
            self.dirs.open(dir, Some(&mut created))
        })?;
        if !is_known && !self.restorer.state().directories.contains_key(dir) {
            self.adopt_unfinished(dir);
        }
        Ok((opened, leaf))
    }

    /// The mode that an unfinished directory would have had, if it had been made in the usual way.
    pub(super) fn usual_mode(&self, found: &Status) -> u32 {
        0o777 & !self.restorer.meta_writer.umask | found.mode & SET_GROUP_ID
    }

    /// Finds those of `dir` and its parents that an interrupted extraction has left unfinished, and
    /// records them, so that this extraction gives them their final modes.
    fn adopt_unfinished(&self, dir: &[u8]) {
        let mut dirs = self.dirs.clone();
        for name in name::ancestors(dir).chain([dir]).collect::<Vec<_>>().into_iter().rev() {
            let status = dirs.status(name, Symlinks::Stop);
            let Some(status) = status.ok().filter(is_unfinished) else { return };
            let mode = self.usual_mode(&status);
            let mut state = self.restorer.state();
            state.directories.entry(name.into()).or_default().first_mode.get_or_insert(mode);
        }
    }

    /// Removes the file or directory at `stored`, which a later member has displaced, but only if
    /// this extraction made it. `is_version` says whether a restored member had this very name in
    /// the archive, and was not just stripped to it.
    pub fn remove(&mut self, stored: &[u8], is_version: impl Fn(Position) -> bool) -> Result<()> {
        let restorer = &self.restorer;
        let Ok(name) = restorer.plain(stored) else { return Ok(()) };
        let is_file = restorer.holder(stored).is_some_and(is_version);
        let is_directory = restorer.state().directories.get(&name).is_some_and(|dir| dir.is_new);
        if !is_file && !is_directory {
            return Ok(());
        }
        let parent = self.dirs.parent_of(&name);
        let removed =
            parent.and_then(
                |(dir, leaf)| if is_file { dir.remove_file(leaf) } else { dir.remove_dir(leaf) },
            );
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
