//! Turns a zip's record into a member.

use jiff::tz::TimeZone;

use super::directory::read_local;
use super::record::*;
use crate::codec::bytes::Fields;
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::model::{Body, Member, Meta, Time, name};

// The tags of more extra fields, which stook reads but never writes.
const PKWARE_UNIX: u16 = 0x000D;
const OLD_UNIX_TIMES: u16 = 0x5855;
const UNICODE_NAME: u16 = 0x7075;

const MAC_OS_X: u8 = 19;
/// A DOS date counts years from here.
const DOS_EPOCH_YEAR: i16 = 1980;

/// The characters of code page 437 from 0x80 up.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
    └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{A0}";

/// How to read a name that is not marked as UTF-8.
#[derive(Clone, Copy)]
pub enum NameEncoding {
    /// UTF-8 if the name is valid as that, since many programs write it unmarked. Otherwise code
    /// page 437, as the specification says.
    Default,
    Cp437,
    Raw,
    Other(&'static encoding_rs::Encoding),
}

impl NameEncoding {
    pub fn from_label(label: Option<&str>) -> Result<NameEncoding> {
        let Some(label) = label.map(str::to_ascii_lowercase) else {
            return Ok(NameEncoding::Default);
        };
        let known = encoding_rs::Encoding::for_label_no_replacement;
        let hint = "try cp437, cp866, koi8-r, shift_jis, gbk or raw";
        let unknown = || Error::usage(format!("unknown encoding '{label}'; {hint}"));
        match label.as_str() {
            "cp437" | "ibm437" => Ok(NameEncoding::Cp437),
            "raw" => Ok(NameEncoding::Raw),
            "cp932" => Ok(NameEncoding::Other(encoding_rs::SHIFT_JIS)),
            "cp936" => Ok(NameEncoding::Other(encoding_rs::GBK)),
            "cp949" => Ok(NameEncoding::Other(encoding_rs::EUC_KR)),
            "cp950" => Ok(NameEncoding::Other(encoding_rs::BIG5)),
            _ => known(label.as_bytes()).map(NameEncoding::Other).ok_or_else(unknown),
        }
    }

    /// The byte strings to try for a passphrase: its own bytes first, and then its encodings in the
    /// code pages that the zip's writer may have used.
    pub fn spellings(self, passphrase: &[u8]) -> Vec<Vec<u8>> {
        let Ok(text) = str::from_utf8(passphrase) else { return vec![passphrase.into()] };
        let encode = |encoding: &'static encoding_rs::Encoding| match encoding.encode(text) {
            (bytes, _, false) => Some(bytes.into_owned()),
            _ => None,
        };
        let others = match self {
            NameEncoding::Other(encoding) => [encode(encoding), None],
            _ => [to_cp437(text), encode(encoding_rs::WINDOWS_1252)],
        };
        let others = others.into_iter().flatten().filter(|bytes| bytes != passphrase);
        [passphrase.into()].into_iter().chain(others).collect()
    }
}

fn to_cp437(text: &str) -> Option<Vec<u8>> {
    let high =
        |character: char| Some(0x80 + CP437.chars().position(|known| known == character)? as u8);
    text.chars()
        .map(|character| if character.is_ascii() { Some(character as u8) } else { high(character) })
        .collect()
}

pub struct Describer {
    encoding: NameEncoding,
    zone: TimeZone,
    /// Whether the encoding of any name was guessed.
    pub has_guessed: bool,
}

impl Describer {
    pub fn new(encoding: NameEncoding) -> Describer {
        Describer { encoding, zone: TimeZone::system(), has_guessed: false }
    }

    /// Makes the member for `record`. A symbolic link's target is left empty, since it is in the
    /// entry's contents. `file` is read only if the exact time has to come from the local header.
    pub fn describe(&mut self, record: &ZipRecord, file: &SharedFile) -> Member {
        let is_unix = [UNIX, MAC_OS_X].contains(&record.system);
        let mut name = self.name(record, is_unix);
        let mode = Some(record.attributes >> 16).filter(|&mode| is_unix && mode != 0);
        let body = match mode.map_or(0, |mode| mode & TYPE_MASK) {
            // Unless it is a symbolic link, an entry with contents is a file, even if it is marked
            // as a directory.
            SYMLINK => Body::Symlink(Vec::new()),
            _ if record.size > 0 && name.len() > 1 => Body::File,
            _ if name.ends_with(b"/") => Body::Directory,
            DIRECTORY => Body::Directory,
            0 if record.attributes & DOS_DIRECTORY != 0 => Body::Directory,
            _ => Body::File,
        };
        name.pop_if(|last| *last == b'/');
        let modified = exact_time(&record.extra, record.dos_time)
            .or_else(|| exact_time(&read_local(file, record.offset).ok()?.extra, record.dos_time))
            .or_else(|| self.local_time(record.dos_time));
        let size = if body == Body::File { record.size } else { 0 };
        let meta = Meta { mode: mode.map(|mode| mode & 0o7777), modified, ..Meta::default() };
        Member { size, meta, ..Member::new(name, body) }
    }

    fn name(&mut self, record: &ZipRecord, is_unix: bool) -> Vec<u8> {
        // Some programs pad a name with zero bytes.
        let raw =
            &record.name[..record.name.iter().rposition(|&byte| byte != 0).map_or(0, |at| at + 1)];
        let with_slashes = |name: &[u8]| if is_unix { name.into() } else { name::from_dos(name) };
        if let Some(name) = unicode_name(record) {
            return with_slashes(name);
        }
        let is_exact = record.flags & IS_UTF8 != 0 || find_extra(&record.extra, RAW_NAME).is_some();
        // A name that is invalid in the encoding is not decoded lossily, since replacement
        // characters could give two members the same name.
        let decoded = match self.encoding {
            _ if is_exact || raw.is_ascii() => return with_slashes(raw),
            NameEncoding::Default | NameEncoding::Raw => str::from_utf8(raw).ok().map(Into::into),
            NameEncoding::Cp437 => Some(from_cp437(raw).into()),
            NameEncoding::Other(encoding) => {
                encoding.decode_without_bom_handling_and_without_replacement(raw)
            }
        };
        if let Some(name) = decoded {
            return with_slashes(name.as_bytes());
        }

        // In the encodings of East Asia, the byte of `\` may be the second half of a character.
        let mut name = with_slashes(raw);
        let dropped = raw.len() - name.len();
        for (at, byte) in name.iter_mut().enumerate().skip(1) {
            if !raw[dropped + at - 1].is_ascii() {
                *byte = raw[dropped + at];
            }
        }
        if let NameEncoding::Default = self.encoding {
            self.has_guessed = true;
            return from_cp437(&name).into();
        }
        name
    }

    fn local_time(&self, dos: u32) -> Option<Time> {
        let bits = |shift: u32, width: u32| (dos >> shift & ((1 << width) - 1)) as i8;
        let date = jiff::civil::Date::new(dos_year(dos), bits(21, 4), bits(16, 5)).ok()?;
        let time = jiff::civil::Time::new(bits(11, 5), bits(5, 6), 2 * bits(0, 5), 0).ok()?;
        let seconds = self.zone.to_timestamp(date.to_datetime(time)).ok()?.as_second();
        Some(Time { seconds, nanos: 0 })
    }
}

fn dos_year(dos_time: u32) -> i16 {
    DOS_EPOCH_YEAR + (dos_time >> 25) as i16
}

fn from_cp437(bytes: &[u8]) -> String {
    let high = |byte: u8| CP437.chars().nth(usize::from(byte.checked_sub(0x80)?));
    bytes.iter().map(|&byte| high(byte).unwrap_or(byte.into())).collect()
}

/// The UTF-8 name in Info-ZIP's Unicode Path field. The field holds a CRC of the ordinary name, and
/// is ignored if another program has since changed that name.
fn unicode_name(record: &ZipRecord) -> Option<&[u8]> {
    let mut field = find_extra(&record.extra, UNICODE_NAME)?;
    let version = field.byte().ok()?;
    let crc = take_number(&mut field, 4).ok()?;
    let is_current = version == 1 && crc == u64::from(crc32fast::hash(&record.name));
    Some(field.0).filter(|name| is_current && !name.is_empty() && str::from_utf8(name).is_ok())
}

/// The modification time from the extra fields in `extra`, taken from the most precise one.
fn exact_time(extra: &[u8], dos_time: u32) -> Option<Time> {
    let ntfs = || {
        let attributes = find_extra(extra, NTFS_TIMES)?.0.get(4..)?;
        // 0 means that the time is not set.
        let ticks = take_number(&mut find_extra(attributes, 1)?, 8).ok().filter(|&n| n > 0)?;
        Some(Time::from_ntfs(ticks))
    };
    let unix = || {
        let field = find_extra(extra, UNIX_TIMES)?.0;
        field.split_first().filter(|(flags, _)| *flags & 1 != 0).map(|(_, times)| times)
    };
    // The older Unix fields start with the access time, which is skipped.
    let old = |tag| find_extra(extra, tag)?.0.get(4..);
    ntfs().or_else(|| {
        let field = unix().or_else(|| old(OLD_UNIX_TIMES)).or_else(|| old(PKWARE_UNIX))?;
        let seconds = take_number(&mut Fields(field), 4).ok()?;
        // The field is signed, but programs write times after 2038 into it as unsigned. The DOS
        // date tells the two apart.
        let seconds =
            if dos_year(dos_time) >= 2038 { seconds as i64 } else { (seconds as i32).into() };
        Some(Time { seconds, nanos: 0 })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_page_437_has_every_byte() {
        assert_eq!(CP437.chars().count(), 128);
        assert_eq!(from_cp437(b"a\x80\xB0\xE1\xFF"), "aÇ░ß\u{A0}");
    }
}
