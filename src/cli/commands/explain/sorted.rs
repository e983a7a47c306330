//! The steps of `bwt`: its repeats, the sorted rotations, and the runs with their ranks.

use std::fmt::Write;

use super::{MAX_PHRASE, MAX_STEPS, quote, symbol};
use crate::codec::bwt::{Repeat, RunStep, Steps};

/// Stands for the end mark, which sorts before every byte.
const END_MARK: &str = "␄";

pub fn describe(steps: &Steps) -> String {
    let mut text = String::new();
    if !steps.repeats.is_empty() {
        text += "\nLong repeats, which are taken out first\n   after    bytes     back\n";
        list(&mut text, &steps.repeats, "repeats", |Repeat { gap, len, distance }| {
            format!("{gap:>8} {len:>8} {distance:>8}")
        });
    }
    let Some(sorted) = &steps.sorted else {
        let _ = writeln!(
            text,
            "\nThe {} bytes that are left look like noise, and are not sorted",
            steps.rest.len()
        );
        return text;
    };
    let _ =
        writeln!(text, "\nSorted rotations, with {END_MARK} for the end\n  row  last  rotation");
    let mut rows = Vec::from_iter(0..=steps.rest.len());
    rows.sort_unstable_by_key(|&start| &steps.rest[start..]);
    list(&mut text, &Vec::from_iter(rows.into_iter().enumerate()), "rows", |&(row, start)| {
        let last =
            start.checked_sub(1).map_or(END_MARK.into(), |last| symbol(steps.rest[last].into()));
        format!("{row:>5}  {last:<5} {}", rotation(&steps.rest, start))
    });
    let _ = writeln!(text, "\nTheir last bytes, without the end: {}", quote(sorted));
    text += "\nRuns, each with its byte's rank among the last 16\n  byte   rank  length\n";
    list(&mut text, &steps.runs, "runs", |RunStep { byte, rank, len }| {
        let rank = rank.map_or("new".into(), |rank| rank.to_string());
        format!("  {:<6} {rank:>4} {len:>7}", symbol((*byte).into()))
    });
    if steps.is_stored {
        text += "\nFor so few bytes or such random ones that does not pay, so they are stored.\n";
    }
    text
}

/// Formats the rotation of `text` that begins at `start`, cut off after `MAX_PHRASE` bytes.
fn rotation(text: &[u8], start: usize) -> String {
    let (before, after) = text.split_at(start);
    if after.len() >= MAX_PHRASE {
        return format!("{}...", after[..MAX_PHRASE].escape_ascii());
    }
    let shown = &before[..before.len().min(MAX_PHRASE - after.len())];
    let more = if shown.len() < before.len() { "..." } else { "" };
    format!("{}{END_MARK}{}{more}", after.escape_ascii(), shown.escape_ascii())
}

/// Adds a line for each of the first `MAX_STEPS` items, and then a count of any others. `noun` is
/// what that count calls them.
fn list<T>(text: &mut String, items: &[T], noun: &str, line: impl Fn(&T) -> String) {
    for item in items.iter().take(MAX_STEPS) {
        let _ = writeln!(text, "{}", line(item));
    }
    if items.len() > MAX_STEPS {
        let _ = writeln!(text, "(cut: {} more {noun})", items.len() - MAX_STEPS);
    }
}
