//! `stook info`.

use clap::Args;
use indicatif::{DecimalBytes, HumanCount};
use serde_json::json;

use super::print;
use crate::archive::Info;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::{Result, Summary};

#[derive(Args)]
pub struct InfoArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl InfoArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let (input, options) = self.source.open(Vec::new(), ui)?;
        let info = crate::archive::info(input, &options)?;
        print(if self.json { as_json(&info) } else { as_text(&info) })?;
        Ok(info.summary)
    }
}

fn ratio(summary: &Summary) -> f64 {
    summary.original_bytes as f64 / summary.compressed_bytes.max(1) as f64
}

fn as_json(Info { format, facts, versions, directories, summary }: &Info) -> String {
    let object = json!({
        "format": format.name(),
        "codecs": facts.codecs,
        "solid": facts.is_solid,
        "parity_percent": facts.parity.unwrap_or(0),
        "encrypted": facts.is_encrypted,
        "versions": versions,
        "files": summary.files,
        "directories": directories,
        "original_bytes": summary.original_bytes,
        "archive_bytes": summary.compressed_bytes,
        "ratio": ratio(summary),
    });
    format!("{object}\n")
}

fn as_text(Info { format, facts, versions, directories, summary }: &Info) -> String {
    let size = |bytes| format!("{} ({} bytes)", DecimalBytes(bytes), HumanCount(bytes));
    let rows = [
        ("format", format.to_string()),
        ("codecs", if facts.codecs.is_empty() { "none".into() } else { facts.codecs.join(", ") }),
        ("solid", if facts.is_solid { "yes" } else { "no" }.into()),
        ("parity", facts.parity.map_or("none".into(), |percent| format!("{percent}%"))),
        ("encrypted", if facts.is_encrypted { "yes" } else { "no" }.into()),
        ("versions", versions.to_string()),
        ("files", HumanCount(summary.files).to_string()),
        ("directories", HumanCount(*directories).to_string()),
        ("original", size(summary.original_bytes)),
        ("archive", size(summary.compressed_bytes)),
        ("ratio", format!("{:.2}", ratio(summary))),
    ];
    rows.iter().map(|(label, value)| format!("{label:<12} {value}\n")).collect()
}
