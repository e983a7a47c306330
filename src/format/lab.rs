//! `lab-lzw` and `lab-rle`, the archive formats of a university lab assignment, as a container.
//! Their encoder and decoder are in `classic/lab.rs`.

use std::io::{self, BufReader, Read};
use std::sync::Arc;

use super::ReadConfig;
use super::bytes::{Bytes, CHUNK, Spool};
use super::classic::lab::{self, Dialect, LabEncoder, MemberSink};
use super::classic::{Encoder, Trace};
use super::sequential::{Batcher, Sequential};
use crate::codec::Buffer;
use crate::error::{Error, ErrorKind, Result};
use crate::model::zeros;
use crate::model::{Body, Destination, Entry, Member, Packer, Source, Writer, name, with_contents};
use crate::run::{Reporter, Severity};

pub fn open(bytes: Bytes, dialect: Dialect, config: &ReadConfig) -> Arc<dyn Source> {
    let codec = if dialect == Dialect::Rle { "rle" } else { "lzw" };
    Arc::new(Sequential::new(bytes, config, codec, move |bytes, config, out| {
        let reporter = config.reporter.clone();
        lab::read(&mut bytes.counted(move |len| reporter.compressed(len)), dialect, out).map(drop)
    }))
}

impl MemberSink for Batcher<'_> {
    fn begin(&mut self, name: Vec<u8>) -> Result<()> {
        Batcher::begin(self, Member::new(name, Body::File), false)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        Batcher::data(self, bytes)
    }

    fn end(&mut self) -> Result<()> {
        Batcher::end(self)
    }
}

/// Why the format cannot hold `member`, if it cannot. A directory is implied by the names under it.
pub fn refusal(member: &Member) -> Option<&'static str> {
    match member.body {
        Body::File if member.name.contains(&b'\n') => {
            Some("this format cannot hold a line feed in a name")
        }
        Body::File | Body::Directory => None,
        _ => Some("this format holds only regular files"),
    }
}

/// Writes a lab archive. Its header lists all names, which are known only at the end, so the
/// compressed data waits in a spool until then.
pub struct LabWriter {
    lab: LabEncoder,
    names: Vec<Vec<u8>>,
    header_len: usize,
    /// The last member, if it was a directory.
    last_directory: Option<Vec<u8>>,
    codes: Buffer,
    spool: Spool,
    reporter: Reporter,
}

impl LabWriter {
    pub fn new(dialect: Dialect, reporter: Reporter) -> LabWriter {
        LabWriter {
            lab: LabEncoder::new(dialect),
            names: Vec::new(),
            header_len: 0,
            last_directory: None,
            codes: Buffer::default(),
            spool: Spool::default(),
            reporter,
        }
    }

    /// Reports the last directory as skipped, unless the `next` name is under it.
    fn report_if_empty(&mut self, next: &[u8]) {
        let Some(directory) = self.last_directory.take() else { return };
        let rest = next.strip_prefix(&directory[..]);
        if !rest.is_some_and(|rest| rest.starts_with(b"/") || directory.ends_with(b"/")) {
            self.reporter.skip(&directory, "this format cannot hold an empty directory");
        }
    }

    fn add_name(&mut self, name: Vec<u8>) -> Result<()> {
        self.header_len += name.len() + 1;
        let limit = lab::MAX_HEADER as u64 - 1;
        Error::check_limit("the list of names", "bytes", self.header_len as u64, limit)?;
        if name::from_dos(&name) != name {
            self.reporter.notice(Severity::Note, &name, "will be read back as a Windows path");
        }
        self.names.push(name);
        Ok(())
    }

    fn encode(&mut self, bytes: &[u8]) -> Result<()> {
        self.lab.feed(bytes, &mut self.codes, &mut Trace::default())?;
        if self.codes.len() >= CHUNK {
            self.spool.append(&self.codes)?;
            self.codes.clear();
        }
        Ok(())
    }
}

/// Entries, and their contents end to end.
type RawBatch = (Vec<Entry>, Vec<u8>);

impl Writer for LabWriter {
    type Packer = LabPacker;

    fn packer(&self) -> Result<LabPacker> {
        Ok(LabPacker)
    }

    fn write(&mut self, (entries, bytes): RawBatch, _: &mut dyn Destination) -> Result<()> {
        for (Entry { member, piece, extent, .. }, bytes) in with_contents(entries, &bytes) {
            self.report_if_empty(&member.name);
            if member.body == Body::Directory {
                self.last_directory = Some(member.name);
                continue;
            }
            if piece.number == 0 {
                self.add_name(member.name)?;
            }
            zeros(extent.hole).try_for_each(|zeros| self.encode(zeros))?;
            self.encode(bytes)?;
            if !piece.has_next {
                self.lab.end_member(&mut self.codes, &mut Trace::default());
            }
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.report_if_empty(b"");
        if self.names.is_empty() {
            let why = "there is no regular file to archive, and this format needs one";
            return Err(Error::new(ErrorKind::Unsupported, why));
        }
        self.lab.finish(&mut self.codes, &mut Trace::default())?;
        out.write_all(&lab::header(self.names.iter().map(Vec::as_slice)))?;
        let codes = self.spool.contents().chain(&self.codes[..]);
        io::copy(&mut BufReader::with_capacity(CHUNK, codes), out)?;
        Ok(())
    }
}

/// Passes batches to the writer uncompressed. One dictionary runs through all members, so the
/// workers can only read the files.
pub struct LabPacker;

impl Packer for LabPacker {
    type Packed = RawBatch;

    fn pack(
        &mut self,
        entries: Vec<Entry>,
        contents: &[u8],
        send: &mut dyn FnMut(Self::Packed) -> Result<()>,
    ) -> Result<()> {
        send((entries, contents.to_vec()))
    }
}
