//! A bundle's table: the multi-file header that names its members and sizes their streams.

use super::columns::{TableColumns, flag};
use super::extras::{END, put_extra, take_extras};
use super::limits::{MAX_CONTENT, MAX_ENTRIES, MAX_TABLE, check_limit, too_new};
use crate::codec::bytes::{Fields, put_varint};
use crate::codec::huffman::{put_column, take_column};
use crate::codec::{Buffer, Codec};
use crate::error::Result;
use crate::model::{Entry, Location, Member};

// The flags of a table.
const SOLID: u64 = 1;
const HAS_DICTIONARY: u64 = 2;
const DEDUPLICATED: u64 = 4;

// The tags of a table's extra fields.
const SHARED_TABLES: u64 = 1;
const PARAMETER: u64 = 2;
const PRIMER: u64 = 3;
const HOLDS_ROOT: u64 = 4;

/// Each stream in a payload is followed by a checksum.
pub const CHECKSUM_LEN: usize = 8;

/// What a table says before its entries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BundleHeader {
    pub codec: u8,
    /// The codec's level or width, if that was not its default. No decoder needs it.
    pub parameter: Option<u8>,
    /// What the codec needs to decode any of the streams. The index holds a second copy.
    pub shared_tables: Vec<u8>,
    /// The length of the primer as it is stored, or 0. The payload starts and ends with a copy of
    /// it.
    pub primer_len: usize,
    /// The payload checksum of the dictionary that the streams need.
    pub dictionary: Option<u64>,
    /// All contents are in one stream.
    pub is_solid: bool,
    /// Later members may be copies of, or hard links to, any member of this bundle.
    pub is_deduplicated: bool,
    /// The archive's top-level names are the whole contents of one directory, as with the input
    /// `.`.
    pub holds_root: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct BundleTable {
    pub header: BundleHeader,
    /// The entries. The offset in each one's location is that of its stream in the payload. In a
    /// solid bundle, it is instead the entry's offset in the decoded contents.
    pub entries: Vec<Entry>,
}

impl BundleHeader {
    /// The codec with the level or width that was chosen for it, if this build has that codec.
    pub fn chosen_codec(&self) -> Option<Codec> {
        Codec::recorded(self.codec, self.parameter)
    }

    /// The length of each copy of the primer, with its checksum.
    pub fn primer_copy_len(&self) -> usize {
        if self.primer_len > 0 { self.primer_len + CHECKSUM_LEN } else { 0 }
    }

    fn put(&self, out: &mut Buffer) {
        let flags = flag(self.is_solid, SOLID)
            | flag(self.dictionary.is_some(), HAS_DICTIONARY)
            | flag(self.is_deduplicated, DEDUPLICATED);
        put_varint(out, flags);
        out.push(self.codec);
        if let Some(sum) = self.dictionary {
            out.extend(&sum.to_le_bytes());
        }
        if !self.shared_tables.is_empty() {
            put_extra(out, SHARED_TABLES, &self.shared_tables);
        }
        if let Some(parameter) = self.parameter {
            put_extra(out, PARAMETER, &[parameter]);
        }
        if self.primer_len > 0 {
            let mut field = Buffer::default();
            put_varint(&mut field, self.primer_len as u64);
            put_extra(out, PRIMER, &field);
        }
        if self.holds_root {
            put_extra(out, HOLDS_ROOT, &[]);
        }
        put_varint(out, END);
    }

    /// Reads the start of an unmasked table.
    pub fn take(fields: &mut Fields<'_>) -> Result<BundleHeader> {
        let flags: u64 = fields.varint()?;
        if flags > SOLID | HAS_DICTIONARY | DEDUPLICATED {
            return Err(too_new("unknown flags in a bundle"));
        }
        let mut header = BundleHeader {
            codec: fields.byte()?,
            dictionary: match flags & HAS_DICTIONARY {
                0 => None,
                _ => Some(u64::from_le_bytes(fields.array()?)),
            },
            is_solid: flags & SOLID != 0,
            is_deduplicated: flags & DEDUPLICATED != 0,
            ..BundleHeader::default()
        };
        take_extras(fields, &[SHARED_TABLES, PRIMER], |tag, mut field| {
            match tag {
                SHARED_TABLES => header.shared_tables = field.0.into(),
                PARAMETER => header.parameter = Some(field.byte()?),
                PRIMER if !header.is_solid => header.primer_len = field.varint::<u32>()? as usize,
                PRIMER => return Err(too_new("a primer in a solid bundle")),
                HOLDS_ROOT => header.holds_root = true,
                _ => {}
            }
            Ok(())
        })?;
        Ok(header)
    }
}

impl BundleTable {
    pub fn write(&self) -> Buffer {
        let mut columns = TableColumns::<Buffer>::default();
        self.entries.iter().for_each(|entry| columns.put(entry, self.header.is_solid));

        let mut out = Buffer::default();
        self.header.put(&mut out);
        put_varint(&mut out, self.entries.len() as u64);
        for column in [&columns.shapes, &columns.text, &columns.numbers] {
            put_column(&mut out, column);
        }
        out
    }

    /// Reads the unmasked table of the frame numbered `block`, and checks it against every limit.
    pub fn read(bytes: &[u8], block: u32) -> Result<BundleTable> {
        let mut entries = Vec::new();
        let header = BundleTable::each_entry(bytes, block, |entry| {
            entries.push(entry.clone());
            Ok(())
        })?;
        Ok(BundleTable { header, entries })
    }

    /// Like [`BundleTable::read`], but calls `visit` with each entry instead of collecting them.
    /// One [`Entry`] is reused for them all.
    pub fn each_entry(
        bytes: &[u8],
        block: u32,
        mut visit: impl FnMut(&Entry) -> Result<()>,
    ) -> Result<BundleHeader> {
        let mut fields = Fields(bytes);
        let header = BundleHeader::take(&mut fields)?;
        let count: usize = fields.varint()?;
        let shapes = take_column(&mut fields, MAX_TABLE)?;
        let text = take_column(&mut fields, MAX_TABLE - shapes.len())?;
        let numbers = take_column(&mut fields, MAX_TABLE - shapes.len() - text.len())?;
        fields.finish()?;
        check_limit("a bundle", "entries", count, MAX_ENTRIES)?;

        let mut columns = TableColumns::new([&shapes, &text, &numbers]);
        let mut entry = Entry::new(Member::file(""));
        let mut names_len = 0;
        let mut content_len = 0;
        let mut payload_len = header.primer_copy_len();
        for _ in 0..count {
            columns.take(&mut entry, header.is_solid)?;
            let stream_len = entry.extent.location.stream_len;
            let offset = if header.is_solid { content_len } else { payload_len } as u64;
            entry.extent.location = Location { block, stream_len, offset };
            if entry.content_len() > 0 {
                payload_len += stream_len as usize + CHECKSUM_LEN;
            }
            names_len += entry.member.name.len();
            content_len += entry.content_len();
            check_limit("a bundle", "bytes of names", names_len, MAX_TABLE)?;
            check_limit("a bundle", "bytes", content_len, MAX_CONTENT)?;
            visit(&entry)?;
        }
        [columns.shapes, columns.text, columns.numbers].into_iter().try_for_each(Fields::finish)?;
        Ok(header)
    }
}
