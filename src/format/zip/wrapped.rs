//! Finds the true size of an entry over 4 GiB. A writer without Zip64 lets the recorded size wrap
//! around, and if the entry is deflated, only decoding it shows that.

use std::io::{self, BufReader, Read};

use flate2::bufread::DeflateDecoder;

use super::directory::{WRAP, read_local};
use super::record::{DEFLATED, ZIP64, ZipRecord, find_extra};
use crate::error::Result;
use crate::format::bytes::{CHUNK, SharedFile, pump};
use crate::run::Reporter;

/// The highest compression ratio that DEFLATE can reach.
const MAX_RATIO: u64 = 1032;
const SAMPLE_LEN: u64 = 1 << 20;

pub fn may_have_wrapped(record: &ZipRecord) -> bool {
    record.method == DEFLATED
        && !record.is_encrypted()
        && record.stored_size.saturating_mul(MAX_RATIO) >= record.size.saturating_add(WRAP)
        && find_extra(&record.extra, ZIP64).is_none()
}

fn decoder(record: &ZipRecord, file: &SharedFile) -> Option<DeflateDecoder<impl io::BufRead>> {
    let stored =
        file.at(read_local(file, record.offset).ok()?.data_offset).take(record.stored_size);
    Some(DeflateDecoder::new(BufReader::with_capacity(CHUNK, stored)))
}

/// Whether the entry is probably far longer than its recorded size, judging by the compression
/// ratio of its first MiB.
pub fn looks_wrapped(record: &ZipRecord, file: &SharedFile) -> bool {
    let Some(mut decoder) = decoder(record, file) else { return false };
    let _ = io::copy(&mut decoder.by_ref().take(SAMPLE_LEN), &mut io::sink());
    let estimate =
        record.stored_size.saturating_mul(decoder.total_out()) / decoder.total_in().max(1);
    estimate > record.size.saturating_add(WRAP / 2)
}

/// Decodes the whole entry, and returns its true size. Returns `None` unless the CRC matches, and
/// the low 32 bits of the size match the recorded size.
pub fn true_size(record: &ZipRecord, file: &SharedFile, reporter: &Reporter) -> Option<u64> {
    let mut crc = crc32fast::Hasher::new();
    let budget = reporter.quiet();
    let count = |bytes: &[u8]| -> Result<()> {
        crc.update(bytes);
        budget.reserve(bytes.len() as u64)
    };
    let size = pump(&mut decoder(record, file)?, &mut vec![0; CHUNK], count).ok()?;
    (size % WRAP == record.size % WRAP && crc.finalize() == record.crc).then_some(size)
}
