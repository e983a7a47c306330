//! The arguments that leave names out.

use std::path::PathBuf;

use clap::Args;

use super::args::{name_of_list, read_list};
use super::ui::Ui;
use crate::tree::Excludes;
use crate::{Error, Result};

/// `--exclude`, as every command takes it.
#[derive(Args)]
pub struct ExcludeGlobs {
    /// Leave out names that match GLOB: at any depth, or with a leading ./ only at the top
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
}

impl ExcludeGlobs {
    pub fn is_empty(&self) -> bool {
        self.exclude.is_empty()
    }

    /// Returns the globs, with a note for each that can match no name. `inputs` are the paths that
    /// will be walked, if they are known. See [`Excludes::can_match`].
    pub fn checked(&self, inputs: Option<&[PathBuf]>, ui: &Ui) -> Vec<String> {
        let is_futile = |glob: &&String| !ui.global.quiet && !Excludes::can_match(glob, inputs);
        for glob in self.exclude.iter().filter(is_futile) {
            let why = if Excludes::can_match(glob, None) {
                "a glob that starts with / or ./ must match from the start of a stored name"
            } else {
                "no name is left of it"
            };
            ui.message(format_args!("--exclude '{glob}' can match nothing: {why}"));
        }
        self.exclude.clone()
    }
}

/// The arguments of the commands that walk a tree.
#[derive(Args)]
pub struct ExcludeArgs {
    #[command(flatten)]
    exclude: ExcludeGlobs,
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
    /// The globs from `--exclude`, and those in the files that `-X` names. `inputs` is as in
    /// [`ExcludeGlobs::checked`].
    pub fn globs(&self, inputs: Option<&[PathBuf]>, ui: &Ui) -> Result<Vec<String>> {
        let mut globs = self.exclude.checked(inputs, ui);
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
