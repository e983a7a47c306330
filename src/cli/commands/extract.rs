//! `stook extract` and `stook test`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::{ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Restore members of an archive

Examples:
  stook extract site.stook -C /srv
  stook extract site.stook www/index.html 'www/*.css'
  stook extract release.tar.gz --strip-components 1
  stook extract --salvage damaged.stook -C rescued";

#[derive(Args)]
pub struct ExtractArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Names, directories or globs [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<PathBuf>,
    /// Extract into DIR, which is created if need be
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
    /// Leave out names that match GLOB: at any depth, or with a leading ./ only at the top
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Drop the first N parts of each name
    #[arg(long, value_name = "N", default_value_t = 0)]
    strip_components: usize,
    /// Restore modes exactly [default: for root, and for a stook archive]
    #[arg(short = 'p', long, overrides_with = "no_same_permissions")]
    same_permissions: bool,
    /// Apply the umask to modes
    #[arg(long)]
    no_same_permissions: bool,
    /// Go on past damage, and restore every member that verifies
    #[arg(long)]
    salvage: bool,
}

#[derive(Args)]
pub struct TestArgs {
    #[command(flatten)]
    source: ArchiveArgs,
}

impl ExtractArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let ExtractArgs { directory, force, exclude, strip_components, salvage, .. } = self;
        let (input, options) = self.source.open(self.members, ui)?;
        let same_permissions =
            (self.same_permissions || self.no_same_permissions).then_some(self.same_permissions);
        let options =
            ReadOptions { force, exclude, strip_components, salvage, same_permissions, ..options };
        ui.track(|| crate::extract(input, directory, &options))
    }
}

impl TestArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let (input, options) = self.source.open(Vec::new(), ui)?;
        ui.track(|| crate::test(input, &options))
    }
}
