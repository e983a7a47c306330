//! Makes directories. Each stays private until nothing more goes into it, and then gets its
//! metadata.

use std::io;

use super::metadata::{MetaTarget, SET_GROUP_ID};
use super::parallel::by_depth;
use super::restorer::{Directory, Target};
use super::worker::{RestoreWorker, UNFINISHED, is_unfinished};
use crate::error::{Result, system_words};
use crate::model::{Member, Meta};
use crate::sys::{FileKind, FileRef, OpenFile, Symlinks};

impl RestoreWorker {
    /// Makes a member's directory. A directory that already exists keeps its own metadata, unless
    /// `target.replace` is set.
    pub fn make_directory(&mut self, target: &Target, member: &Member) -> Result<()> {
        let made = self.try_directory(target, &member.meta);
        if self.restorer.skip_or_fail(&target.name, made)?.is_some() {
            self.restorer.reporter.member(member);
        }
        Ok(())
    }

    /// Makes directories in parallel, each after its parent. Their names must all be different.
    pub fn make_directories(
        &mut self,
        targets: impl Iterator<Item = Target>,
        member_of: impl Fn(&Target) -> Member + Sync,
    ) -> Result<()> {
        by_depth(targets, |target| &target.name).iter_mut().try_for_each(|level| {
            self.in_parallel(level, |worker, target| {
                worker.make_directory(target, &member_of(target))
            })
        })
    }

    fn try_directory(&mut self, target: &Target, meta: &Meta) -> io::Result<()> {
        let (dir, leaf) = self.parent(target)?;
        let mode = if meta.mode.is_some() { UNFINISHED } else { 0o777 };
        let _lock = self.restorer.lock_own_directory();
        let made = dir.make_dir(leaf, mode);
        let mut is_new = true;
        let mut first_mode = None;
        if made.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AlreadyExists) {
            let found = dir.status(leaf, Symlinks::Stop)?;
            let is_known = || self.restorer.state().directories.contains_key(&target.name);
            is_new = found.kind != FileKind::Directory;
            if is_new && target.replace {
                dir.remove_file(leaf)?;
                self.restorer.forget(&target.name);
                dir.make_dir(leaf, mode)?;
            } else if is_new {
                made?;
            } else if is_unfinished(&found) {
                first_mode = Some(self.usual_mode(&found));
            } else if !target.replace && !is_known() {
                return Ok(());
            } else if meta.mode.is_some() && found.mode & 0o700 != 0o700 {
                // Make the directory writable. If this fails, each member in it will fail too, with
                // its own message.
                let opened = dir.open_dir_as_file(leaf);
                let _ = opened.and_then(|dir| FileRef::Open(&dir).set_mode(found.mode | 0o700));
            }
        } else {
            made?;
        }
        let mut state = self.restorer.state();
        let directory = state.directories.entry(target.name.clone()).or_default();
        directory.is_new |= is_new;
        directory.first_mode = directory.first_mode.or(first_mode);
        directory.meta = meta.clone();
        Ok(())
    }

    /// Gives all the directories their metadata.
    pub fn finish_directories(&mut self) -> Result<()> {
        // Remaking a link changes the time of its directory, so do that first.
        self.correct_symlink_kinds()?;
        let directories = std::mem::take(&mut self.restorer.state().directories);
        // The deepest come first, since a parent's final mode may forbid searching it.
        by_depth(directories.into_iter(), |(name, _)| name).iter_mut().rev().try_for_each(|level| {
            self.in_parallel(level, |worker, (name, directory)| {
                worker.finish_directory(name, directory)
            })
        })
    }

    fn finish_directory(&mut self, name: &[u8], directory: &Directory) -> Result<()> {
        let restorer = &self.restorer;
        let Directory { meta, first_mode, is_new } = directory;
        let opened = self.dirs.parent_of(name).and_then(|(parent, leaf)| {
            let dir = parent.open_dir_as_file(leaf)?;
            Ok((dir.status()?, dir))
        });
        let Some((found, dir)) = restorer.skip_or_fail(name, opened)? else { return Ok(()) };
        if let (Some(mode), None) = (first_mode, meta.mode)
            && let Err(error) = FileRef::Open(&dir).set_mode(*mode)
        {
            let why = system_words(&error);
            restorer.report_failures(name, &[format!("mode not restored: {why}")]);
        }
        // Keep a set-group-id bit that the directory has inherited from its parent. Keep the bit of
        // a directory that was already there too, except for root: only root can restore it from
        // the member's mode.
        let is_inherited = *is_new || first_mode.is_some();
        let keeps_bit = !restorer.options.clears_inherited_bit
            && (is_inherited || !restorer.meta_writer.is_root);
        let kept_bits = if keeps_bit { found.mode & SET_GROUP_ID } else { 0 };
        let target = MetaTarget::Directory { kept_bits };
        restorer.apply_meta(name, FileRef::Open(&dir), meta, target);
        Ok(())
    }
}
