//! `stook mount`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::{Result, Summary};

pub const EXAMPLES: &str = "\
Browse a stook archive, a zip or a plain tar as a read-only directory, until Ctrl-C or umount

Examples:
  stook mount photos.stook /mnt/photos
  stook mount home.stook.age old --at 3 -i key.txt";

#[derive(Args)]
pub struct MountArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Where to show it: a directory that exists
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

impl MountArgs {
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        use crate::cli::signals;
        use crate::escape::Escaped;
        use crate::jobs::mount::{self, Mount};

        let input = self.source.input()?;
        let options = self.source.options(Vec::new(), ui)?;
        let view = mount::open(input, &options)?;
        // Hold the hook's lock while mounting. If a signal arrives meanwhile, its handler waits for
        // the lock, and then finds the hook that unmounts.
        let mut on_signal = signals::shutdown_hook();
        let mut mount = Mount::new(view, &self.directory, ui.threads())?;
        *on_signal = Some(Box::new(mount.unmounter()));
        drop(on_signal);
        ui.conclude(format_args!(
            "mounted at {}; Ctrl-C unmounts it",
            Escaped::path(&self.directory)
        ));
        mount.serve()
    }

    #[cfg(not(all(feature = "mount", target_os = "linux")))]
    pub fn run(self, _: &Ui) -> Result<Summary> {
        let why =
            "this stook was built without FUSE, which needs Linux and the Cargo feature 'mount'";
        Err(crate::Error::new(crate::ErrorKind::Unsupported, why))
    }
}
