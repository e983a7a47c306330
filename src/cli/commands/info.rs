//! `stook info`.

use clap::Args;
use indicatif::{DecimalBytes, HumanCount};
use serde_json::{Value, json};

use super::{print, put_json_name};
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::jobs::info::{Info, info};
use crate::jobs::sizes::{Breakdown, Totals};
use crate::model::name;
use crate::{ReadOptions, Result, Summary};

/// Each table of `--sizes` shows this many of its largest rows.
const MAX_ROWS: usize = 15;

#[derive(Args)]
pub struct InfoArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Also show what takes the room, by directory and by extension. With -v, show every row
    #[arg(long)]
    sizes: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl InfoArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let input = self.source.input()?;
        let options = self.source.options(Vec::new(), ui)?;
        let info =
            info(input, &ReadOptions { observer: ui.notices_only(), ..options }, self.sizes)?;
        if self.json {
            return print(as_json(&info)).map(|_| info.summary);
        }
        let max_rows = if ui.global.verbose { usize::MAX } else { MAX_ROWS };
        let sizes =
            info.breakdown.as_ref().map(|found| sizes_as_text(found, &info.summary, max_rows));
        print(as_text(&info) + &sizes.unwrap_or_default())?;
        Ok(info.summary)
    }
}

fn ratio(summary: &Summary) -> f64 {
    summary.original_bytes as f64 / summary.compressed_bytes.max(1) as f64
}

fn as_json(
    Info { format, properties, versions, directories, summary, breakdown }: &Info,
) -> String {
    let mut object = json!({
        "format": format.name(),
        "codecs": properties.codecs,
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
        "level": properties.level,
    });
    if let Some(breakdown) = breakdown {
        object["sizes"] = json!({
            "estimated": breakdown.is_estimate,
            "directories": rows_as_json("path", &breakdown.directories),
            "extensions": rows_as_json("extension", &breakdown.extensions),
            "other_bytes": summary.compressed_bytes.saturating_sub(breakdown.current),
        });
    }
    format!("{object}\n")
}

fn as_text(Info { format, properties, versions, directories, summary, .. }: &Info) -> String {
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

fn rows_as_json(key: &str, rows: &[(Vec<u8>, Totals)]) -> Value {
    let row = |(name, Totals { files, original, stored }): &(Vec<u8>, Totals)| {
        let mut object = json!({ key: null, "files": files, "original_bytes": original, "stored_bytes": stored });
        put_json_name(&mut object, key, Some(name::path(name)));
        object
    };
    rows.iter().map(row).collect()
}

fn sizes_as_text(breakdown: &Breakdown, summary: &Summary, max_rows: usize) -> String {
    let line = |[stored, share, original, files, name]: [&str; 5]| {
        format!("{stored:>10}  {share:>6}  {original:>10}  {files:>9}  {name}\n")
    };
    let mut text = String::new();
    for (heading, rows) in
        [("directory", &breakdown.directories), ("extension", &breakdown.extensions)]
    {
        if rows.is_empty() {
            continue;
        }
        text += &format!("\n{}", line(["stored", "share", "original", "files", heading]));
        for (name, Totals { files, original, stored }) in rows.iter().take(max_rows) {
            let share =
                format!("{:.1}%", 100.0 * *stored as f64 / summary.compressed_bytes.max(1) as f64);
            let [stored, original] =
                [stored, original].map(|&bytes| DecimalBytes(bytes).to_string());
            let name = if name.is_empty() { "(none)".into() } else { Escaped(name).to_string() };
            text += &line([&stored, &share, &original, &HumanCount(*files).to_string(), &name]);
        }
        if rows.len() > max_rows {
            text += &format!(
                "and {} more, which -v shows\n",
                HumanCount((rows.len() - max_rows) as u64)
            );
        }
    }
    let other = DecimalBytes(summary.compressed_bytes.saturating_sub(breakdown.current));
    text +=
        &format!("\nAnother {other} is earlier versions, parity and the archive's own records.\n");
    if breakdown.is_estimate {
        text += "Stored sizes are estimates: files share streams, which are divided by size.\n";
    }
    text
}
