//! `mount`: serves an archive as a read-only file system.
//!
//! | file | job |
//! |---|---|
//! | `view` | the snapshot as inodes |
//! | `filesystem` | answers the kernel's requests from that |

mod filesystem;
mod view;

use std::io;
use std::path::Path;

use fuser::{Config, MountOption, Session};

use crate::archive::read::{Input, OpenArchive, ReadOrder};
use crate::archive::{Archive, ReadOptions};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::Recovery;
use crate::model::Access;
use crate::run::{Reporter, Summary};
use filesystem::FuseServer;
use view::View;

const DEVICE: &str = "/dev/fuse";

/// Reads an archive's index.
pub fn open(archive: Input, options: &ReadOptions) -> Result<View> {
    OpenArchive::with(archive, options, ReadOrder::AnyOrder, Recovery::None, |archive| {
        if archive.source.access() == Access::Sequential {
            return Err(Cause::NoRandomAccess { format: archive.format.name() }.into());
        }
        archive.source.check_key()?;
        let file = archive.file.as_ref().map(|file| file.metadata()?.modified()).transpose()?;
        Ok(View::new(Archive::new(archive)?, file.unwrap_or(std::time::UNIX_EPOCH)))
    })
}

pub struct Mount(Session<FuseServer>, Reporter);

impl Mount {
    /// Only the user who mounts it can see it, since no option here allows others.
    pub fn new(view: View, directory: &Path) -> Result<Mount> {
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
        let (mut config, reporter) = (Config::default(), view.archive.reporter.clone());
        let names = [MountOption::FSName("stook".into()), MountOption::Subtype("stook".into())];
        config.mount_options = [MountOption::RO, MountOption::NoSuid, MountOption::NoDev].into();
        config.mount_options.extend(names);
        let session = Session::new(FuseServer { view, skips_open: false }, directory, &config)
            .map_err(|error| {
                let needs =
                    "it needs the right to open /dev/fuse, and fusermount3, from the package fuse3";
                no_fuse(&error.to_string().trim()).with_remark(needs)
            })?;
        Ok(Mount(session, reporter))
    }

    /// A function that unmounts it, even while it is in use.
    pub fn unmounter(&mut self) -> impl FnOnce() -> Result<()> + Send + use<> {
        let mut unmounter = self.0.unmount_callable();
        move || Ok(unmounter.unmount()?)
    }

    /// Returns when it has been unmounted.
    pub fn serve(self) -> Result<Summary> {
        self.0.run()?;
        Ok(self.1.summary())
    }
}
