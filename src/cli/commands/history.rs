//! `stook history`.

use std::fmt::Write;

use clap::Args;
use indicatif::DecimalBytes;

use serde_json::{Value, json};

use super::{print, put_json_name, timestamp};
use crate::cli::at::spell_time;
use crate::cli::member_args::MemberArgs;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::jobs::history::{VersionView, each_version};
use crate::model::{Body, Position};
use crate::{ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
List an archive's versions, or those of one member. Other commands read any of them with --at

Examples:
  stook history home.stook
  stook history -v home.stook                  with every name
  stook history home.stook home/notes.txt
  stook cat --at 3 home.stook home/notes.txt";

#[derive(Args)]
pub struct HistoryArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    #[command(flatten)]
    members: MemberArgs,
    /// Print one JSON object a version
    #[arg(long)]
    json: bool,
}

impl HistoryArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let input = self.source.input()?;
        let members = self.members.read()?;
        let has_names = !members.is_empty() || ui.global.verbose;
        let options = self.source.options(members, ui)?;
        let options = ReadOptions { observer: ui.notices_only(), ..options };
        let mut heading = (!self.json)
            .then(|| row(["version", "time", "added", "changed", "deleted", "size", "stored"]));
        each_version(input, &options, |version| {
            let text =
                if self.json { as_json(version, has_names) } else { as_text(version, has_names) };
            print(heading.take().unwrap_or_default() + &text).map(drop)
        })
    }
}

fn row([version, time, added, changed, deleted, size, stored]: [&str; 7]) -> String {
    format!(
        "{version:>7}  {time:<19}  {added:>7}  {changed:>7}  {deleted:>7}  {size:>10}  {stored:>10}\n"
    )
}

fn lists<'a>(version: &'a VersionView<'_>) -> [(&'static str, &'a [Position]); 3] {
    [("added", &version.added), ("changed", &version.changed), ("deleted", &version.deleted)]
}

/// Counts the `members` that are not directories, as a command's summary does.
fn count(version: &VersionView<'_>, members: &[Position]) -> usize {
    members.iter().filter(|&&member| *version.snapshot.body(member) != Body::Directory).count()
}

/// The size of the files that are new or have changed.
fn size(version: &VersionView<'_>) -> u64 {
    let members = version.added.iter().chain(&version.changed);
    members.map(|&member| version.snapshot.size(member)).fold(0, u64::saturating_add)
}

fn as_text(version: &VersionView<'_>, has_names: bool) -> String {
    let [added, changed, deleted] =
        lists(version).map(|(_, members)| count(version, members).to_string());
    let time =
        timestamp(version.time).map_or("-".into(), |time| spell_time(time, version.shares_second));
    let [size, stored] =
        [size(version), version.stored_bytes].map(|bytes| DecimalBytes(bytes).to_string());
    let mut text =
        row([&version.number.to_string(), &time, &added, &changed, &deleted, &size, &stored]);
    for (status, members) in lists(version).into_iter().filter(|_| has_names) {
        for &member in members {
            let _ = writeln!(text, "{status:>16} {}", Escaped(&version.snapshot.name(member)));
        }
    }
    text
}

fn as_json(version: &VersionView<'_>, has_names: bool) -> String {
    let time = timestamp(version.time).map(|time| time.to_string());
    let mut object = json!({ "version": version.number, "time": time });
    for (status, members) in lists(version) {
        object[status] = count(version, members).into();
    }
    object["size"] = size(version).into();
    object["stored_bytes"] = version.stored_bytes.into();
    if has_names {
        let describe = |(status, members): (&str, &[Position])| -> Vec<Value> {
            let describe = |&member: &Position| {
                let member = version.member(member);
                let mut object = json!({ "path": null, "status": status, "size": member.size() });
                put_json_name(&mut object, "path", Some(member.path()));
                object
            };
            members.iter().map(describe).collect()
        };
        object["members"] = lists(version).into_iter().flat_map(describe).collect();
    }
    format!("{object}\n")
}
