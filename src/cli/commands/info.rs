//! `stook info`.

use clap::Args;
use indicatif::{DecimalBytes, HumanCount};
use serde_json::json;

use super::print;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::jobs::info::{Info, info};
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
        let info = info(input, &options)?;
        print(if self.json { as_json(&info) } else { as_text(&info) })?;
        Ok(info.summary)
    }
}

fn ratio(summary: &Summary) -> f64 {
    summary.original_bytes as f64 / summary.compressed_bytes.max(1) as f64
}

fn as_json(Info { format, properties, versions, directories, summary }: &Info) -> String {
    let object = json!({
        "format": format.name(),
        "codecs": properties.codecs,
        "level": properties.level,
        "solid": properties.is_solid,
        "parity_percent": properties.parity.unwrap_or(0),
        "encrypted": properties.is_encrypted,
        "versions": versions,
        "files": summary.files,
        "directories": directories,
        "original_bytes": summary.original_bytes,
        "archive_bytes": summary.compressed_bytes,
        "ratio": ratio(summary),
        "unprotected_bytes": match properties.parity { Some(_) => properties.unprotected_len, None => summary.compressed_bytes },
    });
    format!("{object}\n")
}

fn as_text(Info { format, properties, versions, directories, summary }: &Info) -> String {
    let size = |bytes| format!("{} ({} bytes)", DecimalBytes(bytes), HumanCount(bytes));
    let parity = match (properties.parity, properties.unprotected_len) {
        (None, _) => "none".into(),
        (Some(percent), 0) => format!("{percent}%"),
        (Some(percent), len) => format!("{percent}%, but none for {}", size(len)),
    };
    let rows = [
        ("format", format.to_string()),
        (
            "codecs",
            if properties.codecs.is_empty() { "none".into() } else { properties.codecs.join(", ") },
        ),
        ("level", properties.level.map_or("none".into(), |level| level.to_string())),
        ("solid", if properties.is_solid { "yes" } else { "no" }.into()),
        ("parity", parity),
        ("encrypted", if properties.is_encrypted { "yes" } else { "no" }.into()),
        ("versions", versions.to_string()),
        ("files", HumanCount(summary.files).to_string()),
        ("directories", HumanCount(*directories).to_string()),
        ("original", size(summary.original_bytes)),
        ("archive", size(summary.compressed_bytes)),
        ("ratio", format!("{:.2}", ratio(summary))),
    ];
    rows.iter().map(|(label, value)| format!("{label:<12} {value}\n")).collect()
}
