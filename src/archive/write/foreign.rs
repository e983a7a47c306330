//! Writes tar, zip and the lab's formats, from the same walk and the same batches as our own.

use std::cell::Cell;
use std::io::{self, BufWriter, Read, Write};

use super::Export;
use super::plan::{BATCH_BYTES, Batch, Origin, Sizes, load, plan, report};
use super::survey::Filter;
use crate::archive::input::SharedFile;
use crate::archive::pipeline::{Feed, Pipeline};
use crate::codec::Buffer;
use crate::error::{Error, Result};
use crate::format::classic::lab::{self, Dialect, Lab};
use crate::format::classic::z::Z;
use crate::format::classic::{Encoder, Trace};
use crate::format::stook::table::{Entry, Piece, with_contents};
use crate::format::tar::TarWriter;
use crate::format::wrapper::PartCompressor;
use crate::format::zip::{Method, Prepared, ZipWriter};
use crate::format::{ArchiveFormat, CHUNK};
use crate::member::{Body, Member, Receiver};
use crate::report::Severity;

/// The size of the file that a batch is part of, if it is part of one.
fn large_size(batch: &Batch) -> Option<u64> {
    let (_, Origin::Piece { file, .. }) = batch.first()? else { return None };
    Some(file.size())
}

/// Passes an entry on as a member, or as the next part of one.
fn send(
    entry: Entry,
    contents: &[u8],
    large_size: Option<u64>,
    receiver: &mut dyn Receiver,
) -> Result<()> {
    let Entry { member, piece, .. } = entry;
    if piece.number == 0 {
        receiver.begin(Member { size: large_size.unwrap_or(member.size), ..member })?;
    }
    receiver.hole(piece.hole)?;
    receiver.data(contents)?;
    if piece.has_next { Ok(()) } else { receiver.end() }
}

impl<F: Filter> Export<'_, F> {
    /// Reads all that `accept` does on this thread, in order.
    fn send_all(
        &self,
        accept: &mut dyn FnMut(&Member) -> bool,
        receiver: &mut dyn Receiver,
    ) -> Result<()> {
        let (mut reader, mut contents, mut keep) =
            (self.reader()?, Buffer::default(), self.keep.clone());
        plan(
            self.tree,
            Sizes::uniform(BATCH_BYTES),
            self.reporter,
            &mut |member| keep(member) && accept(member),
            &mut |batch| {
                let size = large_size(&batch);
                let entries = load(&mut reader, batch, &mut contents)?;
                report(&entries, self.reporter);
                with_contents(entries, &contents)
                    .try_for_each(|(entry, contents)| send(entry, contents, size, receiver))
            },
        )
    }

    /// One thread makes the tar, and the workers compress it in parts.
    pub fn tar(&self, format: ArchiveFormat, out: &mut dyn Write) -> Result<()> {
        let mut z = (format == ArchiveFormat::TarZ).then(|| Z::new(16));
        let mut packed = Buffer::default();
        Pipeline::new(self.options.threads, || PartCompressor::new(format, self.options.codec))?
            .run(
                |feed| {
                    let mut writer = TarWriter::new(Parts { part: Vec::new(), feed });
                    self.send_all(&mut |_| true, &mut writer)?;
                    writer.finish()?.submit()
                },
                |compressor, part| Ok(compressor.compress(part)?),
                |part| {
                    packed.clear();
                    let encoded = z
                        .as_mut()
                        .map(|z| z.feed(&part, &mut packed, &mut Trace::default()))
                        .transpose()?;
                    Ok(out.write_all(if encoded.is_some() { &packed } else { &part })?)
                },
            )?;
        packed.clear();
        z.as_mut().map(|z| z.finish(&mut packed, &mut Trace::default())).transpose()?;
        Ok(out.write_all(&packed)?)
    }

    /// The workers compress whole files. One in pieces is a single stream, which the writer makes.
    pub fn zip(&self, out: &mut dyn Write) -> Result<()> {
        enum Item {
            Prepared(Prepared),
            Raw(Entry, Vec<u8>, Option<u64>),
        }
        let method = Method::new(self.options.codec, self.options.reproducible)?;
        let has_failed = Cell::new(false);
        let mut out =
            UntilFailure { out: BufWriter::with_capacity(CHUNK, out), has_failed: &has_failed };
        let (mut writer, mut keep) = (ZipWriter::new(&mut out, method.clone()), self.keep.clone());
        let mut accept = |member: &Member| {
            keep(member)
                && Method::refusal(member)
                    .inspect(|why| self.reporter.skip(&member.name, why))
                    .is_none()
        };
        Pipeline::new(self.options.threads, || Ok((self.reader()?, Buffer::default())))?
            .run(
                |feed| {
                    plan(
                        self.tree,
                        Sizes::uniform(BATCH_BYTES),
                        self.reporter,
                        &mut accept,
                        &mut |batch| feed.submit(batch),
                    )
                },
                |(reader, contents), batch| {
                    let size = large_size(&batch);
                    let entries = load(reader, batch, contents)?;
                    report(&entries, self.reporter);
                    let item = |(entry, contents): (Entry, &[u8])| {
                        let prepared = (entry.piece == Piece::default())
                            .then(|| method.prepare(&entry.member, contents));
                        Ok(prepared.transpose()?.flatten().map_or_else(
                            || Item::Raw(entry, contents.into(), size),
                            Item::Prepared,
                        ))
                    };
                    with_contents(entries, contents).map(item).collect::<Result<Vec<Item>>>()
                },
                |items| {
                    items.into_iter().try_for_each(|item| match item {
                        Item::Prepared(prepared) => writer.add(prepared),
                        Item::Raw(entry, contents, size) => {
                            send(entry, &contents, size, &mut writer)
                        }
                    })
                },
            )
            .inspect_err(|_| has_failed.set(true))?;
        writer.finish()?;
        Ok(out.out.flush()?)
    }

    /// The names come first and are not all known until the end, so the codes wait in a spool.
    pub fn lab(&self, dialect: Dialect, out: &mut dyn Write) -> Result<()> {
        let mut writer = LabWriter {
            lab: Lab::new(dialect),
            names: Vec::new(),
            codes: Buffer::default(),
            spool: SharedFile::temporary()?,
        };
        let (mut last_directory, mut header_len) = (None::<Vec<u8>>, 0);
        let name_if_empty = |directory: Option<Vec<u8>>, next: &[u8]| {
            let is_empty = |name: &Vec<u8>| {
                !next
                    .strip_prefix(&name[..])
                    .is_some_and(|rest| rest.starts_with(b"/") || name.ends_with(b"/"))
            };
            directory.filter(is_empty).inspect(|name| {
                self.reporter.skip(name, "this format cannot hold an empty directory")
            });
        };
        let mut accept = |member: &Member| {
            name_if_empty(last_directory.take(), &member.name);
            header_len += member.name.len() + 1;
            match member.body {
                Body::Directory => last_directory = Some(member.name.clone()),
                Body::File if member.name.contains(&b'\n') => self
                    .reporter
                    .skip(&member.name, "this format cannot hold a line feed in a name"),
                Body::File if header_len >= lab::MAX_HEADER => {
                    self.reporter.skip(&member.name, "the list of names is full")
                }
                Body::File => {
                    if crate::name::from_dos(&member.name) != member.name {
                        self.reporter.notice(
                            Severity::Note,
                            &member.name,
                            "will be read back as a Windows path",
                        );
                    }
                    return true;
                }
                _ => self.reporter.skip(&member.name, "this format holds only regular files"),
            }
            false
        };
        self.send_all(&mut accept, &mut writer)?;
        name_if_empty(last_directory, b"");
        if writer.names.is_empty() {
            return Err(Error::new(
                crate::ErrorKind::Unsupported,
                "there is no regular file to archive, and this format needs one",
            ));
        }
        writer.lab.finish(&mut writer.codes, &mut Trace::default())?;
        out.write_all(&lab::header(writer.names.iter().map(Vec::as_slice)))?;
        io::copy(
            &mut io::BufReader::with_capacity(CHUNK, writer.spool.chain(&writer.codes[..])),
            out,
        )?;
        Ok(())
    }
}

/// Cuts a stream into jobs.
struct Parts<'a, 'b> {
    part: Vec<u8>,
    feed: &'a mut Feed<'b, Vec<u8>>,
}

impl Parts<'_, '_> {
    fn submit(&mut self) -> Result<()> {
        self.feed.submit(std::mem::replace(&mut self.part, Vec::with_capacity(BATCH_BYTES)))
    }
}

impl Write for Parts<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == BATCH_BYTES {
            self.submit()?;
        }
        let len = bytes.len().min(BATCH_BYTES - self.part.len());
        self.part.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Swallows all that is written after a failure. The `zip` crate's writer tries to finish when it is
/// dropped, which would make half a zip look whole, or print a second error.
struct UntilFailure<'a, W> {
    out: W,
    has_failed: &'a Cell<bool>,
}

impl<W: Write> Write for UntilFailure<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.has_failed.get() {
            Ok(bytes.len())
        } else {
            self.out.write(bytes).inspect_err(|_| self.has_failed.set(true))
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct LabWriter {
    lab: Lab,
    names: Vec<Vec<u8>>,
    codes: Buffer,
    spool: SharedFile,
}

impl Receiver for LabWriter {
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.names.push(member.name);
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.lab.feed(bytes, &mut self.codes, &mut Trace::default())?;
        if self.codes.len() >= CHUNK {
            self.spool.append(&self.codes)?;
            self.codes.clear();
        }
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        self.lab.end_member(&mut self.codes, &mut Trace::default());
        Ok(())
    }
}
