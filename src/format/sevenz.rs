//! Reads 7z, on the `sevenz-rust2` crate. Its blocks are solid, so it is read from start to end.

use std::io::{self, Read};
use std::sync::Arc;

use sevenz_rust2::{Archive, ArchiveEntry, BlockDecoder, Coder, EncoderMethod, Password};

use super::bytes::{Bytes, MapErrors, SharedFile, as_damage};
use super::config::{MAX_DECODER_MEMORY, ReadConfig, needs_too_much_memory};
use super::encryption::wrong_passphrase_or_damage;
use super::sequential::{Batcher, Sequential};
use super::zip::MAX_LINK;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::model::{Body, Member, Meta, Source, Time};

const SIGNATURE_HEADER_LEN: u64 = 32;
const MEMORY_KB: usize = (MAX_DECODER_MEMORY >> 10) as usize;
/// With several threads, the crate holds their output in memory. A longer block gets one thread.
const MAX_THREADED: u64 = 256 << 20;
/// 7z has no check value for a password, so it is tried by decoding this many bytes.
const TRIED_LEN: u64 = 1 << 20;
/// In an entry's attributes: the top half is a Unix mode.
const HAS_UNIX_MODE: u32 = 0x8000;

pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    let password = config.keys.passphrase().map_or_else(Password::empty, Password::new);
    let read_header =
        |password| Archive::read_with_memory_limit(&mut file.clone(), password, MEMORY_KB);
    let no_password = Password::empty();
    let is_header_encrypted =
        || matches!(read_header(&no_password), Err(sevenz_rust2::Error::PasswordRequired));
    let archive = read_header(&password).map_err(|error| match convert(error) {
        error if error.is_damage() && is_truncated(&file) => {
            Error::truncated("the header at its end is missing")
        }
        error if error.is_damage() && is_header_encrypted() => wrong_passphrase_or_damage(),
        error => error,
    })?;
    let coders = archive.blocks.iter().flat_map(|block| &block.coders);
    let methods = coders.filter_map(|coder| EncoderMethod::by_id(coder.encoder_method_id()));
    let mut codecs: Vec<String> = methods.map(|method| method.name().to_lowercase()).collect();
    codecs.sort();
    codecs.dedup();
    let key_check = check_key(&archive, &file, &password);
    let is_solid = archive.is_solid;
    let bytes = Bytes::File(file.clone());
    let mut source = Sequential::new(bytes, config, "", move |_, config, out| {
        config.reporter.compressed(file.len);
        read(&archive, &file, &password, config.threads, out)
    });
    source.codecs = codecs;
    source.is_solid = is_solid;
    source.key_check = key_check.map(|check| check.map_err(|error| error.cause().clone()));
    Ok(Arc::new(source))
}

/// Tries the password on the start of the first encrypted block, if there is one.
fn check_key(archive: &Archive, file: &SharedFile, password: &Password) -> Option<Result<()>> {
    let is_aes = |coder: &Coder| coder.encoder_method_id() == EncoderMethod::ID_AES256_SHA256;
    let block = archive.blocks.iter().position(|block| block.coders.iter().any(is_aes))?;
    let mut file = file.clone();
    let decoder =
        BlockDecoder::new_with_memory_limit(1, MEMORY_KB, block, archive, password, &mut file);
    let tried = decoder.for_each_entries(&mut |entry, contents| {
        io::copy(&mut contents.take(TRIED_LEN), &mut io::sink())?;
        Ok(entry.size == 0)
    });
    Some(tried.map(drop).map_err(|error| match convert(error) {
        error if error.is_damage() => wrong_passphrase_or_damage(),
        error => error,
    }))
}

/// Whether the signature header points to a header past the end of the file.
fn is_truncated(file: &SharedFile) -> bool {
    let mut fields = [[0; 8]; 2];
    let is_read = file.at(12).read_exact(fields.as_flattened_mut()).is_ok();
    let ends =
        fields.map(u64::from_le_bytes).into_iter().fold(SIGNATURE_HEADER_LEN, u64::saturating_add);
    !is_read || ends > file.len
}

fn convert(error: sevenz_rust2::Error) -> Error {
    use sevenz_rust2::Error::*;
    let unsupported = |what: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Unsupported, format!("it uses {what}, which stook does not read"))
    };
    match error {
        Io(error, _) | FileOpen(error, _) | MaybeBadPassword(error) => as_damage(error),
        BadSignature(_) => Error::new(ErrorKind::UnknownFormat, "not a 7z archive"),
        MaxMemLimited { .. } => needs_too_much_memory(),
        PasswordRequired => Cause::NoPassphrase.into(),
        UnsupportedCompressionMethod(what) => unsupported(&what),
        Unsupported(what) => unsupported(&what),
        UnsupportedVersion { major, minor } => {
            unsupported(&format_args!("version {major}.{minor} of 7z"))
        }
        ExternalUnsupported => unsupported(&"external headers"),
        ChecksumVerificationFailed | NextHeaderCrcMismatch => {
            Error::damaged("it fails its checksum")
        }
        Other(why) => Error::damaged(why),
        _ => Error::damaged("its header is malformed"),
    }
}

fn read(
    archive: &Archive,
    file: &SharedFile,
    password: &Password,
    max_threads: usize,
    out: &mut Batcher<'_>,
) -> Result<()> {
    // Directories and empty files are in no block.
    let entries = archive.files.iter().zip(&archive.stream_map.file_block_index);
    for (entry, _) in entries.filter(|(_, block)| block.is_none()) {
        send(entry, &mut io::empty(), out)?;
    }
    for block in 0..archive.blocks.len() {
        let threads = parallel_parts(archive, file, block).min(max_threads).max(1) as u32;
        let file = &mut file.clone();
        let decoder =
            BlockDecoder::new_with_memory_limit(threads, MEMORY_KB, block, archive, password, file);
        // A listing needs only the header, except for the targets of links.
        let is_link = |entry: &ArchiveEntry| matches!(describe(entry).body, Body::Symlink(_));
        if !out.keeps_bytes() && !decoder.entries().iter().any(is_link) {
            for entry in decoder.entries() {
                out.begin(describe(entry), false)?;
                out.unread(entry.size)?;
                out.end()?;
            }
            continue;
        }
        let mut sent = Ok(());
        let decoded = decoder.for_each_entries(&mut |entry, contents| {
            let name = entry.name.as_bytes();
            sent = send(entry, contents, out).map_err(|error| error.in_damaged_member(name));
            Ok(sent.is_ok())
        });
        sent.and(decoded.map_err(convert))?;
    }
    Ok(())
}

/// How many threads could share a block. LZMA2's chunks give their own sizes, so what the header
/// claims need not be trusted.
fn parallel_parts(archive: &Archive, file: &SharedFile, block: usize) -> usize {
    let coders = &archive.blocks[block].coders;
    let is_lzma2 = |index: usize| coders[index].encoder_method_id() == EncoderMethod::ID_LZMA2;
    let stream = archive.stream_map.block_first_pack_stream_index()[block];
    if coders.is_empty() || !is_lzma2(0) || (1..coders.len()).any(is_lzma2) {
        return 1;
    }
    let start = archive.stream_map.pack_stream_offsets().get(stream).copied().unwrap_or(u64::MAX);
    let mut offset = start.saturating_add(archive.pack_pos()).saturating_add(SIGNATURE_HEADER_LEN);
    let (mut total, mut parts) = (0, 0);
    let mut head = [0; 5];
    while total <= MAX_THREADED && file.at(offset).read_exact(&mut head).is_ok() {
        let size = |at: usize| u64::from(u16::from_be_bytes([head[at], head[at + 1]])) + 1;
        let high_bits = u64::from(head[0] & 0x1F) << 16;
        let (decoded, stored) = match head[0] {
            0 => return parts,
            1 | 2 => (size(1), 3 + size(1)),
            control => (high_bits + size(1), 5 + u64::from(control >= 0xC0) + size(3)),
        };
        // Only a chunk with a new dictionary can start another thread's part.
        parts += usize::from(matches!(head[0], 1 | 0xE0..));
        (total, offset) = (total + decoded, offset + stored);
    }
    1
}

fn describe(entry: &ArchiveEntry) -> Member {
    let has_mode = entry.has_windows_attributes && entry.windows_attributes & HAS_UNIX_MODE != 0;
    let mode = has_mode.then_some(entry.windows_attributes >> 16);
    let is_symlink = mode.is_some_and(|mode| mode & 0o170000 == 0o120000);
    let body = if entry.is_directory && entry.size == 0 {
        Body::Directory
    } else if is_symlink && entry.size <= MAX_LINK {
        Body::Symlink(Vec::new())
    } else {
        Body::File
    };
    let name = if has_mode { entry.name.clone() } else { entry.name.replace('\\', "/") };
    // A file from standard input has no name.
    let name = if name.is_empty() && body == Body::File { "data".into() } else { name };
    let modified =
        entry.has_last_modified_date.then(|| Time::from_ntfs(entry.last_modified_date.into()));
    let meta = Meta { mode: mode.map(|mode| mode & 0o7777), modified, ..Meta::default() };
    let size = if body == Body::File { entry.size } else { 0 };
    Member { name: name.into(), body, size, meta }
}

fn send(entry: &ArchiveEntry, contents: &mut dyn Read, out: &mut Batcher<'_>) -> Result<()> {
    // An anti-item says that an earlier archive's file is to be deleted.
    if entry.is_anti_item {
        return Ok(());
    }
    let mut member = describe(entry);
    let to_ours = |error: io::Error| error.downcast().map_or_else(as_damage, convert);
    let mut contents = MapErrors(contents, to_ours);
    let len = match &mut member.body {
        Body::Symlink(target) => {
            let len = contents.read_to_end(target)? as u64;
            out.begin(member, false).map(|()| len)?
        }
        _ => out.begin(member, false).and_then(|()| out.read_from(entry.size, &mut contents))?,
    };
    // The last CRC of a block is checked only by a read at the end.
    if len != entry.size || contents.read(&mut [0])? > 0 {
        return Err(Error::damaged("it does not have its recorded size"));
    }
    out.end()
}
