//! The arguments that leave files out of a walk.

use std::path::PathBuf;

use clap::Args;

use super::args::{EXCLUDE_HELP, name_of_list, read_list};
use crate::{Error, Result};

#[derive(Args)]
pub struct ExcludeArgs {
    #[arg(long, value_name = "GLOB", help = EXCLUDE_HELP)]
    pub exclude: Vec<String>,
    /// Take more globs from FILE, one a line
    #[arg(short = 'X', long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
    /// Leave out what git ignores
    #[arg(long)]
    pub gitignore: bool,
    /// Leave out directories that have a CACHEDIR.TAG
    #[arg(long)]
    pub exclude_caches: bool,
}

impl ExcludeArgs {
    /// The globs from `--exclude`, and those in the files that `-X` names.
    pub fn globs(&self) -> Result<Vec<String>> {
        let mut globs = self.exclude.clone();
        for list in &self.exclude_from {
            for line in read_list(list, false)? {
                let not_text =
                    || Error::usage("a glob in it is not UTF-8").in_file(name_of_list(list));
                let glob = line.to_str().ok_or_else(not_text)?;
                // Spaces around a line are invisible in an editor, so the glob is added both with
                // those spaces and without.
                if glob.trim() != glob {
                    globs.push(glob.trim().into());
                }
                globs.push(glob.into());
            }
        }
        Ok(globs)
    }
}
