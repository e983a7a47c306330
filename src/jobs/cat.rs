//! `cat`: from an archive to a stream of bytes.

use std::io::{BufWriter, Write};

use crate::archive::ReadOptions;
use crate::archive::read::{CollectedFile, read_archive};
use crate::archive::read::{Input, MemberConsumer, NO_ORIGINAL, OpenArchive, ReadOrder, collect};
use crate::archive::write::{OpenOutput, Output};
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::format::Recovery;
use crate::format::bytes::CHUNK;
use crate::model::{Body, Member, Position, Snapshot, zeros};
use crate::run::{Reporter, Severity, Summary};

/// Writes the contents of the selected files to `out`, in the order of [`ReadOptions::members`].
pub fn cat<'a>(
    archive: impl Into<Input>,
    out: impl Into<Output<'a>>,
    options: &ReadOptions,
) -> Result<Summary> {
    read_archive(archive.into(), options, ReadOrder::AnyOrder, Recovery::None, |archive| {
        let outline = archive.outline()?.filter(|(outline, _)| !archive.selects_symlinks(outline));
        let (snapshot, ending) = outline.map_or_else(|| archive.snapshot(), Ok)?;
        archive.selection.forget_matches();
        let files = choose_files(archive, &snapshot)?;
        let out = out.into().open(options.force, None, &Reporter::default())?;
        let mut writer = ContentWriter(BufWriter::with_capacity(CHUNK, out), &archive.reporter);
        let mut transfer = collect(archive, true, &mut writer)?;
        for position in files {
            let member = snapshot.standalone(position).expect("each has been looked up");
            transfer.send(
                &snapshot,
                snapshot.contents(position),
                member,
                CollectedFile::new(false),
            )?;
        }
        transfer.finish()?;
        archive.report_ending(ending)?;
        writer.0.into_inner().map_err(|error| error.into_error())?.commit()
    })
}

fn choose_files(archive: &OpenArchive, snapshot: &Snapshot) -> Result<Vec<Position>> {
    let selection = &archive.selection;
    selection.prefer_names(|name| snapshot.has_name(name));
    let mut files = Vec::new();
    for position in snapshot.current() {
        let name = snapshot.name(position);
        let Some(pattern) = selection.first_match(&name) else { continue };
        match snapshot.standalone(position).map(|member| member.body) {
            Some(Body::File) => files.push((pattern, position)),
            Some(Body::Symlink(target)) => {
                let message = format_args!("not printed: it is a link to {}", Escaped(&target));
                archive.reporter.notice(Severity::Skipped, &name, message);
            }
            Some(_) => {}
            None => return Err(Error::new(ErrorKind::NotFound, NO_ORIGINAL).in_member(&name)),
        }
    }
    selection.check_all_matched()?;
    files.sort_unstable();
    Ok(files.into_iter().map(|(_, position)| position).collect())
}

struct ContentWriter<'a, 'r>(BufWriter<OpenOutput<'a>>, &'r Reporter);

impl MemberConsumer for ContentWriter<'_, '_> {
    fn begin(&mut self, member: Member, _: bool) -> Result<()> {
        self.1.member(&member);
        Ok(())
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        zeros(len).try_for_each(|zeros| self.data(zeros))
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.write_all(bytes)?)
    }

    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}
