//! `mount`: serves an archive as a read-only file system.
//!
//! | file | job |
//! |---|---|
//! | `view` | the snapshot as inodes |
//! | `contents` | reads files, for several threads |
//! | `filesystem` | answers the kernel's requests from the view |

mod contents;
mod filesystem;
mod view;

use std::io;
use std::path::{Path, PathBuf};

use fuser::{Config, MountOption, Session};
use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

use crate::archive::read::{Input, OpenArchive, ReadOrder};
use crate::archive::{Archive, ReadOptions};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::{ArchiveFormat, Recovery};
use crate::run::{Reporter, Summary, thread_count};
use filesystem::FuseServer;
use view::View;

/// The most threads that serve requests. It is low because each has a buffer of 16 MiB.
const MAX_THREADS: usize = 16;
const DEVICE: &str = "/dev/fuse";

/// Opens an archive for mounting, and reads its index. Fails if its format has no random access.
pub fn open(archive: Input, options: &ReadOptions) -> Result<View> {
    OpenArchive::with(archive, options, ReadOrder::AnyOrder, Recovery::None, |archive| {
        if archive.source.access().is_serial() {
            let format = if archive.format == ArchiveFormat::SevenZip {
                "solid 7z"
            } else {
                archive.format.name()
            };
            return Err(Cause::NoRandomAccess { format }.into());
        }
        archive.source.check_key()?;
        let file = archive.file.as_ref().map(|file| file.metadata()?.modified()).transpose()?;
        Ok(View::new(Archive::new(archive)?, file.unwrap_or(std::time::UNIX_EPOCH)))
    })
}

pub struct Mount {
    session: Session<FuseServer>,
    reporter: Reporter,
    directory: PathBuf,
}

impl Mount {
    /// Mounts `view` on `directory`. Only the user who mounts it can see it, since `allow_other` is
    /// never set.
    pub fn new(view: View, directory: &Path, threads: usize) -> Result<Mount> {
        if !directory.metadata().in_file(directory)?.is_dir() {
            return Err(io::Error::from(rustix::io::Errno::NOTDIR)).in_file(directory);
        }
        let no_fuse = |why: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Unsupported, format_args!("cannot mount: {why}"))
                .in_file(directory)
        };
        if !Path::new(DEVICE).exists() {
            return Err(no_fuse(
                &"FUSE is missing: there is no /dev/fuse, which 'modprobe fuse' makes",
            ));
        }
        let mut config = Config::default();
        let reporter = view.archive.reporter.clone();
        let names = [MountOption::FSName("stook".into()), MountOption::Subtype("stook".into())];
        config.mount_options = [MountOption::RO, MountOption::NoSuid, MountOption::NoDev].into();
        config.mount_options.extend(names);
        config.n_threads = Some(thread_count(threads).min(MAX_THREADS));
        let whole_path = directory.canonicalize().in_file(directory)?;
        let session = Session::new(FuseServer { view, skips_open: false }, directory, &config)
            .map_err(|error| {
                let needs =
                    "it needs the right to open /dev/fuse, and fusermount3, from the package fuse3";
                no_fuse(&error.to_string().trim()).with_remark(needs)
            })?;
        Ok(Mount { session, reporter, directory: whole_path })
    }

    /// Returns a function that unmounts the file system, even while it is in use.
    pub fn unmounter(&mut self) -> impl FnOnce() -> Result<()> + Send + use<> {
        let mut unmounter = self.session.unmount_callable();
        let directory = self.directory.clone();
        let own = file_system_at(&directory);
        // Unmounting works by path. If this mount has been detached, another may be at that path by
        // now, and must be left alone.
        move || if file_system_at(&directory) == own { Ok(unmounter.unmount()?) } else { Ok(()) }
    }

    /// Serves requests until the file system is unmounted.
    pub fn serve(self) -> Result<Summary> {
        self.session.run()?;
        Ok(self.reporter.summary())
    }
}

/// The device number of the file system at `path`. This sends no request to that file system, and
/// so cannot block on our own mount.
fn file_system_at(path: &Path) -> Option<(u32, u32)> {
    let status = statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::empty()).ok()?;
    Some((status.stx_dev_major, status.stx_dev_minor))
}
