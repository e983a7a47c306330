//! `stook diff`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::{ignore_closed_pipe, put_json_name};
use crate::cli::exclude_args::ExcludeArgs;
use crate::cli::member_args::MemberArgs;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::jobs::diff::diff;
use crate::tree::Difference;
use crate::{ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Compare an archive with a directory, by content. It names what is changed, missing or extra, and then exits 3

Examples:
  stook diff photos.stook && rm -r photos
  stook diff code.stook --gitignore
  stook diff site.tar.gz -C /srv www/images";

#[derive(Args)]
pub struct DiffArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    #[command(flatten)]
    members: MemberArgs,
    /// Compare with what is in DIR
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    #[command(flatten)]
    excludes: ExcludeArgs,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

impl DiffArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let input = self.source.input()?;
        let members = self.members.read()?;
        let options = self.source.options(members, ui)?;
        let options = ReadOptions {
            exclude: self.excludes.globs(None, ui)?,
            gitignore: self.excludes.gitignore,
            exclude_caches: self.excludes.exclude_caches,
            ..options
        };
        let mut out = BufWriter::new(io::stdout().lock());
        ui.start_counting();
        let summary = diff(input, &self.directory, &options, |path, found| {
            ui.end_progress();
            let (status, ways) = match found {
                Difference::Changed(ways) => ("changed", &ways[..]),
                Difference::Missing => ("missing", &[][..]),
                Difference::Extra => ("extra", &[][..]),
            };
            let line = if self.json {
                let mut object = json!({ "path": null, "status": status, "differences": ways });
                put_json_name(&mut object, "path", Some(path));
                object.to_string()
            } else if ways.is_empty() {
                format!("{status} {}", Escaped::path(path))
            } else {
                format!("{status} {} ({})", Escaped::path(path), ways.join(", "))
            };
            // Go on if the reader closes the pipe, so that the exit status still shows differences.
            ignore_closed_pipe(writeln!(out, "{line}"))
        });
        ignore_closed_pipe(out.flush()).and(summary)
    }
}
