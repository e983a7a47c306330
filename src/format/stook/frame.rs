//! Frames: the checksummed envelope around everything after the signature.

use memchr::memmem;

use super::limits::{MAX_PAYLOAD, MAX_TABLE, check_limit, checksum, too_new, verify};
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, Result};

/// Opens every frame, and occurs in no table or payload.
pub const MARKER: [u8; 8] = *b"\xF5sheaf\xC1\x00";
/// The length of a head, marker included.
pub const HEAD_LEN: usize = 48;

/// What a frame holds. A reader skips an unknown even kind and refuses an unknown odd one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameKind(pub u32);

impl FrameKind {
    pub const BUNDLE: FrameKind = FrameKind(1);
    pub const PARITY: FrameKind = FrameKind(2);
    pub const DICTIONARY: FrameKind = FrameKind(3);
    pub const TIME: FrameKind = FrameKind(4);
    pub const INDEX: FrameKind = FrameKind(5);
    pub const STAMPS: FrameKind = FrameKind(6);
    pub const FOOTER: FrameKind = FrameKind(7);
    pub const HASHES: FrameKind = FrameKind(8);
    pub const PADDING: FrameKind = FrameKind(10);
    pub const SETTINGS: FrameKind = FrameKind(12);

    /// Whether such a frame is written only after a segment's last bundle.
    pub fn is_closing(self) -> bool {
        use FrameKind as Kind;
        [Kind::SETTINGS, Kind::TIME, Kind::STAMPS, Kind::HASHES, Kind::INDEX, Kind::FOOTER]
            .contains(&self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub kind: FrameKind,
    mask: u32,
    pub table_len: usize,
    pub payload_len: usize,
    table_sum: u64,
    pub payload_sum: u64,
}

impl Head {
    /// Checks and reads a head. The lengths in the result are within the format's limits.
    pub fn parse(bytes: &[u8; HEAD_LEN]) -> Result<Head> {
        let (covered, sum) = bytes.split_at(HEAD_LEN - 8);
        verify("a frame's head", covered, u64::from_le_bytes(Fields(sum).array()?))?;
        if !covered.starts_with(&MARKER) {
            return Err(Error::damaged("a frame has no marker"));
        }
        let mut fields = Fields(&covered[MARKER.len()..]);
        let head = Head {
            kind: FrameKind(u32::from_le_bytes(fields.array()?)),
            mask: u32::from_le_bytes(fields.array()?),
            table_len: u32::from_le_bytes(fields.array()?) as usize,
            payload_len: u32::from_le_bytes(fields.array()?) as usize,
            table_sum: u64::from_le_bytes(fields.array()?),
            payload_sum: u64::from_le_bytes(fields.array()?),
        };
        if head.kind.0 > FrameKind::FOOTER.0 && head.kind.0 % 2 == 1 {
            return Err(too_new(format_args!("frames of kind {}", head.kind.0)));
        }
        check_limit("a table", "bytes", head.table_len, MAX_TABLE)?;
        check_limit("a payload", "bytes", head.payload_len, MAX_PAYLOAD)?;
        Ok(head)
    }

    pub fn to_bytes(self) -> [u8; HEAD_LEN] {
        let mut bytes = [0; HEAD_LEN];
        let words = [self.kind.0, self.mask, self.table_len as u32, self.payload_len as u32];
        bytes[..8].copy_from_slice(&MARKER);
        bytes[8..24].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
        bytes[24..32].copy_from_slice(&self.table_sum.to_le_bytes());
        bytes[32..40].copy_from_slice(&self.payload_sum.to_le_bytes());
        let sum = checksum(&bytes[..40]);
        bytes[40..].copy_from_slice(&sum.to_le_bytes());
        bytes
    }

    /// The length of the whole frame.
    pub fn frame_len(&self) -> u64 {
        (HEAD_LEN + self.table_len + self.payload_len) as u64
    }

    /// Checks a table as it is stored.
    pub fn check_table(&self, table: &[u8]) -> Result<()> {
        let is_bundle = self.kind == FrameKind::BUNDLE;
        verify(
            if is_bundle { "a bundle's table" } else { "a frame's table" },
            table,
            self.table_sum,
        )
    }

    /// Checks a payload as it is stored.
    pub fn check_payload(&self, payload: &[u8]) -> Result<()> {
        let what = match self.kind {
            FrameKind::BUNDLE => "a bundle",
            FrameKind::DICTIONARY => "a copy of the dictionary",
            FrameKind::PARITY => "a frame of parity",
            FrameKind::STAMPS => "a frame of stamps",
            FrameKind::HASHES => "a frame of hashes",
            FrameKind::INDEX => "the index",
            FrameKind::FOOTER => "the footer",
            _ => "a frame",
        };
        verify(what, payload, self.payload_sum)
    }

    /// Checks a whole frame as it is stored against this head, which may be the index's copy.
    pub fn check_frame(&self, frame: &[u8]) -> Result<()> {
        if (frame.len() as u64) < self.frame_len() {
            return Err(Error::truncated("the last frame is cut off"));
        }
        if frame[..HEAD_LEN] != self.to_bytes() {
            return Err(Error::damaged("a frame's head differs from the index"));
        }
        let (table, payload) = frame[HEAD_LEN..].split_at(self.table_len);
        self.check_table(table).and(self.check_payload(payload))
    }

    /// How far into the frame its payload starts.
    pub fn payload_start(&self) -> usize {
        HEAD_LEN + self.table_len
    }

    pub fn is_masked(&self) -> bool {
        self.mask != 0
    }

    /// Removes the mask from a stored table or payload, in place.
    pub fn unmask(&self, bytes: &mut [u8]) {
        self.unmask_part(bytes, 0);
    }

    /// Like [`Head::unmask`], for bytes that start `offset` bytes into the table or payload.
    pub fn unmask_part(&self, bytes: &mut [u8], offset: u64) {
        apply_mask(self.mask.rotate_right(8 * (offset % 4) as u32), bytes);
    }
}

fn apply_mask(mask: u32, bytes: &mut [u8]) {
    if mask != 0 {
        let mask = mask.to_le_bytes();
        bytes.chunks_mut(4).for_each(|word| word.iter_mut().zip(mask).for_each(|(a, b)| *a ^= b));
    }
}

/// A frame as it is stored.
pub struct Frame {
    pub head: Head,
    pub table: Buffer,
    pub payload: Buffer,
}

impl Frame {
    /// Masks the contents if they hold the marker, and takes their checksums.
    ///
    /// An archive stored inside another would show its own frames to a reader that is searching
    /// for one after damage. Masked, it shows none.
    pub fn seal(kind: FrameKind, mut table: Buffer, mut payload: Buffer) -> Frame {
        debug_assert!(table.len() <= MAX_TABLE && payload.len() <= MAX_PAYLOAD);
        let mut mask = 0;
        while [&table, &payload].iter().any(|bytes| memmem::find(bytes, &MARKER).is_some()) {
            // The mask is derived from the contents, so that no input can be crafted to hold the
            // marker under every mask that is tried.
            let change = (checksum(&table) ^ checksum(&payload)) as u32 | 1;
            apply_mask(change, &mut table);
            apply_mask(change, &mut payload);
            mask ^= change;
        }
        let head = Head {
            kind,
            mask,
            table_len: table.len(),
            payload_len: payload.len(),
            table_sum: checksum(&table),
            payload_sum: checksum(&payload),
        };
        Frame { head, table, payload }
    }
}
