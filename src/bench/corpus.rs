//! Loads the files to be measured.

use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;

use crate::archive::BATCH_BYTES;
use crate::codec::Buffer;
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::model::Body;
use crate::run::Reporter;
use crate::sys::Symlinks;
use crate::tree::Tree;

/// A sample is made of parts of files. They are short enough for this many to fit its limit.
const MIN_PARTS: u64 = 64;

#[derive(Default)]
pub struct Corpus {
    /// A label for reports, made of the last components of the paths that were given.
    pub name: String,
    bytes: Buffer,
    /// Each file's name, and its range in `bytes`. In a sample, each part counts as a file.
    files: Vec<(Vec<u8>, Range<usize>)>,
    /// The total size of the files, if the corpus is only a sample of them.
    pub sampled_from: Option<u64>,
}

impl Corpus {
    /// Reads the regular files among and beneath `paths`. If they total more than `limit` bytes, it
    /// reads evenly spaced parts of them instead, up to `limit` bytes.
    pub fn load(paths: &[PathBuf], limit: u64, reporter: &Reporter) -> Result<Corpus> {
        let links = Symlinks::Follow;
        let tree = Tree { links, splits_links: true, ..Tree::default() }.with_inputs(paths);
        tree.check()?;
        let mut found = Vec::new();
        tree.walk(reporter, &mut |file| {
            found.extend((file.member.body == Body::File).then_some(file));
            Ok(())
        })?;
        let total = found.iter().fold(0u64, |total, file| total.saturating_add(file.member.size));
        let sampled_from = (total > limit).then_some(total);
        let mut corpus = Corpus { name: name_for(paths), sampled_from, ..Corpus::default() };
        corpus.bytes.spare(total.min(limit) as usize + 1);

        // Every part has the same chance of being taken, whatever the size of its file.
        let part_len = (limit / MIN_PARTS).clamp(1, BATCH_BYTES as u64);
        let mut reader = tree.reader(reporter)?;
        let mut credit = total / 2;
        for mut file in found {
            let bytes = &mut corpus.bytes;
            let size = file.member.size;
            if total <= limit {
                let start = bytes.len();
                if reader.read(&mut file.member, &mut file.source, bytes)? {
                    corpus.files.push((file.member.name, start..bytes.len()));
                }
                continue;
            }
            let mut large = None;
            for offset in (0..size).step_by(part_len as usize) {
                let start = bytes.len();
                let len = part_len.min(size - offset);
                credit = credit.saturating_add(limit);
                if credit < total || start as u64 + len > limit {
                    continue;
                }
                credit -= total;
                if large.is_none() {
                    large = reader.open_large(&mut file.member, &mut file.source)?;
                }
                let Some(large) = &large else { break };
                large.read(offset, len as usize, bytes, reporter)?;
                corpus.files.push((file.member.name.clone(), start..bytes.len()));
            }
        }
        if corpus.bytes.is_empty() {
            let why = "the corpus is empty: it has no readable file with anything in it";
            let error = Error::new(ErrorKind::NotFound, why);
            return Err(paths.first().into_iter().fold(error, Error::in_file));
        }
        Ok(corpus)
    }

    /// Reads consecutive files from `input`, one for each length in `lens`. They get no names.
    pub fn read(lens: &[usize], mut input: impl Read) -> Result<Corpus> {
        let mut corpus = Corpus::default();
        corpus.bytes.spare(lens.iter().sum());
        for &len in lens {
            let start = corpus.bytes.len();
            corpus.bytes.read_from(&mut input, len)?;
            corpus.files.push((Vec::new(), start..corpus.bytes.len()));
        }
        Ok(corpus)
    }

    /// All the files, end to end.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn files(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> {
        self.files.iter().map(|(name, range)| (&name[..], &self.bytes[range.clone()]))
    }
}

fn name_for(paths: &[PathBuf]) -> String {
    const MAX_NAMED: usize = 3;
    let last_part = |path: &PathBuf| {
        // `.` and `..` have no names of their own.
        let whole = if path.file_name().is_some() { None } else { path.canonicalize().ok() };
        let path = whole.as_ref().unwrap_or(path);
        Escaped::path(path.file_name().unwrap_or(path.as_os_str()).as_ref()).to_string()
    };
    let names = Vec::from_iter(paths.iter().take(MAX_NAMED).map(last_part)).join(", ");
    match paths.len().saturating_sub(MAX_NAMED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}
