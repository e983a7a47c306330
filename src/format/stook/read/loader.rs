//! Loads the contents of a stook archive for one thread: it fetches streams, and decodes them.

use std::sync::Arc;

use super::store::{FrameStore, SharedStore};
use crate::codec::Buffer;
use crate::codec::sheaf::MAX_PRIMED;
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::format::out_of_reach;
use crate::format::stook::bundle::StreamDecoder;
use crate::format::stook::frame::Head;
use crate::format::stook::record::read_leniently;
use crate::format::stook::table::CHECKSUM_LEN;
use crate::model::{Extent, Loader, Location};
use crate::run::CacheKey;

/// About how much memory a decoder's tables take.
const DECODER_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct BundleLoader {
    store: SharedStore,
    bundle: Option<Bundle>,
    /// The held frame: its block number, and all its bytes as they are stored.
    frame: Option<(u32, Arc<Buffer>)>,
    decoder: StreamDecoder,
    /// A stream that was read alone, or had to be unmasked.
    fetched: Buffer,
    decoded: Buffer,
    /// The stream that was loaded last, and either where its contents are or how it is damaged.
    last: Option<(CacheKey, Result<Contents>)>,
    /// See [`Loader::allow_spilling`].
    may_spill: bool,
    /// The part of a stream that was last read back from the spill.
    unspilled: Buffer,
    /// The excerpts that the last load returned a slice of. Holding them keeps that slice alive.
    excerpts: Option<Arc<[u8]>>,
}

/// The bundle that the decoder is ready for.
struct Bundle {
    block: u32,
    head: Head,
    /// If the bundle is solid, the decoded length of its one stream.
    solid_len: Option<usize>,
    /// The length of each copy of the bundle's primer. It is 0 if there is no primer, or if the
    /// decoder has it already.
    unread_primer_len: usize,
    /// The file that holds the frame, and the frame's offset. `None` if it came on a pipe and was
    /// not kept.
    stored: Option<(SharedFile, u64)>,
}

/// Where the verified contents of a stream are.
enum Contents {
    Cached(Arc<[u8]>),
    Decoded,
    Fetched,
    InFrame { start: usize },
}

impl Bundle {
    /// Returns up to `len` unmasked bytes from `offset` in the payload, and which buffer they are
    /// in: the `held` frame if they can be used in place, or else `fetched`.
    fn read<'a>(
        &self,
        offset: u64,
        len: usize,
        held: &'a Option<(u32, Arc<Buffer>)>,
        fetched: &'a mut Buffer,
    ) -> Result<(&'a [u8], Contents)> {
        let start = self.head.payload_start() + offset as usize;
        let end = (start + len).min(self.head.frame_len() as usize);
        let frame = held.as_ref().filter(|(block, _)| *block == self.block);
        fetched.clear();
        match (frame.map(|(_, frame)| frame.get(start..end).unwrap_or_default()), &self.stored) {
            (Some(stored), _) if !self.head.is_masked() => {
                return Ok((stored, Contents::InFrame { start }));
            }
            (Some(stored), _) => fetched.extend(stored),
            (None, Some((file, at))) => {
                read_leniently(file, at + start as u64, end.saturating_sub(start), fetched)?
            }
            (None, None) => return Err(out_of_reach()),
        }
        self.head.unmask_part(fetched, offset);
        Ok((fetched, Contents::Fetched))
    }
}

impl BundleLoader {
    pub fn new(store: SharedStore) -> BundleLoader {
        BundleLoader { store, ..BundleLoader::default() }
    }

    /// Gets the decoder ready for a bundle.
    fn open_bundle(&mut self, block: u32) -> Result<Bundle> {
        if let Some(bundle) = self.bundle.take().filter(|bundle| bundle.block == block) {
            return Ok(bundle);
        }
        let mut store = self.store.lock();
        let record = &store.catalog.records[block as usize];
        let head = record.head;
        let stored = store.find(record);
        let header = record.header()?.unwrap_or_default();
        let mut solid_len = header.is_solid.then_some(0);
        if let Some(len) = &mut solid_len {
            record.each_entry(block as usize, |entry| {
                *len += entry.content_len();
                Ok(())
            })?;
        }
        let dictionary = header.dictionary.map(|sum| store.dictionary(sum)).transpose()?;
        drop(store);
        self.decoder.start_bundle(&header, dictionary.flatten())?;
        Ok(Bundle { block, head, solid_len, unread_primer_len: header.primer_copy_len(), stored })
    }

    /// Reads a whole frame, unless it is held already. Returns any damage to it.
    fn check_frame(&mut self, number: u32) -> Result<Option<Error>> {
        let store = self.store.lock();
        let record = &store.catalog.records[number as usize];
        let head = record.head;
        let stored = store.find(record);
        drop(store);
        let frame = match self.frame.take() {
            Some((held, frame)) if held == number => frame,
            other => {
                self.last = None;
                let reused = other.and_then(|(_, frame)| Arc::into_inner(frame));
                let mut frame = reused.unwrap_or_default();
                let Some((file, offset)) = stored else { return Ok(None) };
                frame.clear();
                read_leniently(&file, offset, head.frame_len() as usize, &mut frame)?;
                Arc::new(frame)
            }
        };
        let fault = head.check_frame(&frame).err();
        self.hold_block(number, frame);
        Ok(fault)
    }

    /// Decodes the stream at `offset` in a bundle's payload.
    fn decode(&mut self, bundle: &mut Bundle, offset: u64, extent: &Extent) -> Result<Contents> {
        let (stream_len, len) = match bundle.solid_len {
            Some(len) => (bundle.head.payload_len.saturating_sub(CHECKSUM_LEN), len),
            None => (extent.location.stream_len as usize, piece_len(extent)),
        };
        if bundle.unread_primer_len > 0 && len <= MAX_PRIMED && stream_len < len {
            self.read_primer(bundle)?;
        }
        let (stored, as_it_is) =
            bundle.read(offset, stream_len + CHECKSUM_LEN, &self.frame, &mut self.fetched)?;
        let is_decoded = self.decoder.decode(stored, stream_len, len, &mut self.decoded)?;
        Ok(if is_decoded { Contents::Decoded } else { as_it_is })
    }

    /// Gives the decoder the first sound copy of the primer.
    fn read_primer(&mut self, bundle: &mut Bundle) -> Result<()> {
        let len = bundle.unread_primer_len;
        let mut try_copy = |offset: usize| {
            self.decoder
                .set_primer(bundle.read(offset as u64, len, &self.frame, &mut self.fetched)?.0)
        };
        try_copy(0).or_else(|_| try_copy(bundle.head.payload_len.saturating_sub(len)))?;
        bundle.unread_primer_len = 0;
        Ok(())
    }

    /// Finds a stream in the cache, or else decodes it.
    fn fetch(&mut self, id: CacheKey, extent: &Extent) -> Result<Contents> {
        let (block, offset) = id;
        if is_shared(extent)
            && let Some(cached) = self.store.lock().cache.get(id)
        {
            return Ok(Contents::Cached(cached));
        }
        let mut bundle = self.open_bundle(block)?;
        let excerpts = self.store.lock().excerpts.of_bundle(block);
        let keep_excerpts = excerpts.as_ref().map(|excerpts| excerpts.expect_contents());
        let contents = match self.decode(&mut bundle, offset, extent) {
            Err(error) if error.is_damage() && self.store.lock().start_mending()? => {
                (self.frame, bundle) = (None, self.open_bundle(block)?);
                self.decode(&mut bundle, offset, extent)
            }
            contents => contents,
        };
        let len = bundle.solid_len.unwrap_or(piece_len(extent));
        self.bundle = Some(bundle);
        let contents = contents?;
        if let Some(keep_excerpts) = keep_excerpts {
            keep_excerpts(&self.bytes_of(&contents)[..len]);
        }
        let is_partial = extent.before > 0 || extent.after > 0;
        if is_partial || (is_shared(extent) && !self.store.lock().decoded_solid.insert(block)) {
            let copy = self.bytes_of(&contents)[..len].into();
            let FrameStore { cache, spill, .. } = &mut *self.store.lock();
            spill.decoded(id);
            cache.insert(id, copy, |id, contents| {
                if self.may_spill {
                    spill.evicted(id, contents);
                }
            });
        }
        Ok(contents)
    }

    /// The buffer that starts with a stream's contents. Other bytes may follow the contents.
    fn bytes_of<'a>(&'a self, contents: &'a Contents) -> &'a [u8] {
        match (contents, &self.frame) {
            (Contents::Cached(bytes), _) => bytes,
            (Contents::InFrame { start }, Some((_, frame))) => &frame[*start..],
            (Contents::Fetched, _) => &self.fetched,
            _ => &self.decoded,
        }
    }
}

/// Whether an extent may share its stream with others: it is part of a piece, or is in a solid
/// bundle. Any other extent is not worth taking the cache's lock for.
fn is_shared(extent: &Extent) -> bool {
    extent.before > 0 || extent.after > 0 || extent.location.stream_len == 0
}

/// The length of the piece that an extent is all or part of.
fn piece_len(extent: &Extent) -> usize {
    extent.before as usize + extent.len as usize + extent.after as usize
}

impl Loader for BundleLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        if extent.len == 0 {
            return Ok(&[]);
        }
        let Location { block, stream_len, offset } = extent.location;
        // A solid bundle has one stream, and its entries have none of their own.
        let (id, in_stream) =
            if stream_len == 0 { ((block, 0), offset) } else { ((block, offset), 0) };
        let start = in_stream + u64::from(extent.before);
        if self.last.as_ref().is_none_or(|(last, _)| *last != id) {
            let excerpts = (stream_len == 0).then(|| self.store.lock().excerpts.of_bundle(block));
            if let Some((bytes, range)) =
                excerpts.flatten().and_then(|excerpts| excerpts.find(extent))
            {
                return Ok(&self.excerpts.insert(bytes)[range][skip as usize..]);
            }
            let wanted = start + skip..start + extent.len;
            if self.may_spill
                && is_shared(extent)
                && self.store.lock().spill.read(id, wanted, &mut self.unspilled)
            {
                return Ok(&self.unspilled);
            }
            self.last = None;
            self.last = match self.fetch(id, extent) {
                Err(error) if !error.is_damage() => return Err(error),
                // Damage is remembered too, so that a solid bundle is not decoded again for each of
                // its files.
                outcome => Some((id, outcome)),
            };
        }
        let (_, outcome) = self.last.as_ref().expect("it has just been set");
        let contents = outcome.as_ref().map_err(|error| error.cause().clone())?;
        let bytes =
            self.bytes_of(contents).get((start + skip) as usize..(start + extent.len) as usize);
        bytes.ok_or_else(|| Error::damaged("it lies outside its stream"))
    }

    fn allow_spilling(&mut self) {
        self.may_spill = true;
    }

    fn held_bytes(&self) -> usize {
        DECODER_BYTES + self.fetched.len() + self.decoded.len()
    }

    fn hold_block(&mut self, number: u32, bytes: Arc<Buffer>) {
        (self.frame, self.last, self.bundle) = (Some((number, bytes)), None, None);
    }

    fn release_block(&mut self) {
        (self.frame, self.last, self.bundle) = (None, None, None);
    }

    fn check_block(&mut self, number: u32) -> Result<Option<Error>> {
        let fault = self.check_frame(number)?;
        if fault.is_some() && self.store.lock().start_mending()? {
            self.frame = None;
            return self.check_frame(number);
        }
        Ok(fault)
    }

    fn keep_block(&mut self) -> Result<()> {
        match &self.frame {
            Some((block, frame)) => self.store.lock().keep(*block as usize, frame),
            None => Ok(()),
        }
    }
}
