//! `stook list`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use clap::Args;
use jiff::Timestamp;
use serde_json::json;

use super::{STDOUT, ignore_closed_pipe, local_time, put_json_name};
use crate::cli::exclude_args::ExcludeGlobs;
use crate::cli::member_args::MemberArgs;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::error::InFile;
use crate::escape::Escaped;
use crate::jobs::list::{WithSizes, list_with};
use crate::model::name;
use crate::{Member, MemberKind, ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Print the names in an archive

Examples:
  stook list site.stook
  stook list -l site.stook www/images
  stook list --json site.stook | jq 'select(.size > 1e6) | .path'";

#[derive(Args)]
pub struct ListArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    #[command(flatten)]
    members: MemberArgs,
    #[command(flatten)]
    exclude: ExcludeGlobs,
    /// Show owners by number
    #[arg(long)]
    numeric_owner: bool,
    /// Show modes, owners, sizes and times
    #[arg(short, long)]
    long: bool,
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "long")]
    json: bool,
    /// End each name with a zero byte, and not a new line
    #[arg(long, conflicts_with_all = ["long", "json", "verbose"])]
    print0: bool,
}

impl ListArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        // As with tar, `-v` asks for a long listing.
        let is_long = self.long || (ui.global.verbose && !self.print0);
        let input = self.source.input()?;
        let members = self.members.read()?;
        let options = self.source.options(members, ui)?;
        let exclude = self.exclude.checked(None, ui);
        let options = ReadOptions { observer: ui.notices_only(), exclude, ..options };
        let mut printer = ListPrinter {
            out: BufWriter::with_capacity(64 << 10, io::stdout().lock()),
            escapes: io::stdout().is_terminal(),
            end: if self.print0 { 0 } else { b'\n' },
            numeric_owner: self.numeric_owner,
        };
        let with_sizes = if self.json { WithSizes::Always } else { WithSizes::Never };
        let summary = list_with(with_sizes, input, &options, |member| {
            if self.json { printer.json(member) } else { printer.line(member, is_long) }
                .in_file(STDOUT)
        });
        ignore_closed_pipe(printer.out.flush()).and(summary)
    }
}

struct ListPrinter<W> {
    out: W,
    /// Whether to escape control characters in names. A terminal must not be sent them, but a
    /// script needs the exact bytes.
    escapes: bool,
    end: u8,
    numeric_owner: bool,
}

/// The letter for a kind of member in a long listing, and its name in JSON.
fn kind_names(kind: MemberKind) -> (char, &'static str) {
    match kind {
        MemberKind::File => ('-', "file"),
        MemberKind::Directory => ('d', "directory"),
        MemberKind::Symlink => ('l', "symlink"),
        MemberKind::HardLink => ('h', "hardlink"),
        MemberKind::Fifo => ('p', "fifo"),
        MemberKind::CharDevice => ('c', "char-device"),
        MemberKind::BlockDevice => ('b', "block-device"),
    }
}

fn permissions(mode: u32) -> String {
    let mut letters = *b"rwxrwxrwx";
    (0..9).filter(|at| mode & 0o400 >> at == 0).for_each(|at| letters[at] = b'-');
    for (bit, at, letter) in [(0o4000, 2, b's'), (0o2000, 5, b's'), (0o1000, 8, b't')] {
        if mode & bit != 0 {
            letters[at] = if letters[at] == b'x' { letter } else { letter.to_ascii_uppercase() };
        }
    }
    letters.map(char::from).iter().collect()
}

fn timestamp(member: &Member) -> Option<Timestamp> {
    member.modified()?.try_into().ok()
}

impl<W: Write> ListPrinter<W> {
    fn line(&mut self, member: &Member, is_long: bool) -> io::Result<()> {
        if is_long {
            let name_or_id = |name: Option<&str>, id: Option<u32>| match (name, id) {
                (Some(name), _) if !self.numeric_owner => Escaped(name.as_bytes()).to_string(),
                (_, id) => id.map_or("-".into(), |id| id.to_string()),
            };
            let user = name_or_id(member.user(), member.uid());
            let owner = format!("{user}/{}", name_or_id(member.group(), member.gid()));
            let mode = member.mode().map_or("?".repeat(9), permissions);
            let time = local_time(timestamp(member), "%F %R");
            let (kind, _) = kind_names(member.kind());
            write!(self.out, "{kind}{mode} {owner:<13} {:>12} {time:>16} ", member.size())?;
        }
        self.name(member.path())?;
        if let Some(target) = member.link_target().filter(|_| is_long) {
            let is_symlink = member.kind() == MemberKind::Symlink;
            self.out.write_all(if is_symlink { b" -> " } else { b" link to " })?;
            self.name(target)?;
        }
        self.out.write_all(&[self.end])
    }

    fn name(&mut self, path: &Path) -> io::Result<()> {
        if self.escapes {
            write!(self.out, "{}", Escaped::path(path))
        } else {
            self.out.write_all(name::bytes(path))
        }
    }

    fn json(&mut self, member: &Member) -> io::Result<()> {
        let mut object = json!({
            "path": null,
            "type": kind_names(member.kind()).1,
            "size": member.size(),
            "mode": member.mode(),
            "modified": timestamp(member).map(|time| time.to_string()),
            "uid": member.uid(),
            "gid": member.gid(),
            "user": member.user(),
            "group": member.group(),
            "target": null,
            "stored_size": member.stored_size(),
        });
        put_json_name(&mut object, "path", Some(member.path()));
        put_json_name(&mut object, "target", member.link_target());
        writeln!(self.out, "{object}")
    }
}
