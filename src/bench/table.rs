//! A report as aligned columns, with or without Markdown's bars.

use std::slice::from_ref;

use super::report::{Direction, Report, ReportRow, decimal};

const SIZE_HEADINGS: [&str; 5] = ["input", "output", "ratio", "saved %", "bits/byte"];

const KEY: &str = "\
Speeds are medians, ± half the range between the quartiles.
A * is on the front: no other codec is as small, and as fast in that direction.
MiB is the peak memory of one thread, without the data and its copies.
";

impl Report {
    pub fn text(&self, is_markdown: bool) -> String {
        // A terminal may have only 80 columns.
        let memory_heading = if is_markdown { "peak MiB" } else { "MiB" };
        let last_headings = ["encode MB/s", "decode MB/s", memory_heading];
        let headings = [&["codec"], &SIZE_HEADINGS[1..], &last_headings].concat();
        let rows = self.rows.iter().map(|row| {
            let speeds = Direction::BOTH.map(|direction| self.speed_cell(row, direction));
            let memory = row.peak_bytes.map(|bytes| bytes as f64 / f64::from(1 << 20));
            [&[row.identity.name()], &row.sizes.cells()[1..], &speeds, &[rounded(memory)]].concat()
        });
        let caption = self.caption().join(if is_markdown { "; " } else { "\n" });
        let mut text =
            format!("{caption}\n\n{}\n{KEY}", table(&headings, rows.collect(), is_markdown));
        text.extend(self.warnings().into_iter().map(|warning| warning + "\n"));

        let headings = [&["file"], &SIZE_HEADINGS[..]].concat();
        for row in self.rows.iter().filter(|row| !row.files.is_empty()) {
            let rows =
                row.files.iter().map(|(name, size)| [from_ref(name), &size.cells()].concat());
            let files = table(&headings, rows.collect(), is_markdown);
            let mean = row.mean_saved_percent().unwrap_or(0.0);
            text += &format!("\n{}: mean saving {mean:.1}%\n\n{files}", row.identity.name());
        }
        text
    }

    fn speed_cell(&self, row: &ReportRow, direction: Direction) -> String {
        let speed = row.speed(direction);
        let mark = if self.is_on_front(row, direction) { '*' } else { ' ' };
        format!("{} ±{:>2.0}%{mark}", rounded(Some(speed.median)), speed.spread())
    }
}

/// Formats a number with one decimal place if it is under 10, and otherwise with none.
fn rounded(value: Option<f64>) -> String {
    decimal(value, usize::from(value < Some(9.95)))
}

/// Lays out a table, with the first column aligned left and the others right.
fn table(headings: &[&str], mut rows: Vec<Vec<String>>, is_markdown: bool) -> String {
    if is_markdown {
        rows.iter_mut().for_each(|row| row[0] = row[0].replace('\\', r"\\").replace('|', r"\|"));
    }
    rows.insert(0, headings.iter().map(|&heading| heading.into()).collect());
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..headings.len()).map(width).collect();
    if is_markdown {
        let rule = |(column, &width): (usize, &usize)| {
            format!("{:->width$}", if column == 0 { "" } else { ":" })
        };
        rows.insert(1, widths.iter().enumerate().map(rule).collect());
    }
    let line = |row: &Vec<String>| {
        let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column == 0 { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        let cells: Vec<String> = row.iter().zip(&widths).enumerate().map(cell).collect();
        if is_markdown {
            format!("| {} |\n", cells.join(" | "))
        } else {
            format!("{}\n", cells.join("  ").trim_end())
        }
    };
    rows.iter().map(line).collect()
}
