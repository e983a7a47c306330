//! Chooses the codec for each part, and compresses the part with it.

use std::ops::RangeInclusive;

use super::Part;
use crate::codec::bwt::Bwt;
use crate::codec::library::Zstd;
use crate::codec::registry::{BWT, LZMA, ZSTD};
use crate::codec::{Buffer, Coder, Level, glance};

/// The zstd level for parts. With a 16 MiB window, the output is a little smaller than that of
/// `zstd -9` on a whole tar.
const ZSTD_LEVEL: u8 = 9;
/// zstd's minimum match length for text. Shorter matches crowd better ones out of the search.
const MIN_TEXT_MATCH: u32 = 6;

/// The codecs are tried on a sample of a part, made of this many slices. The sample is a sixteenth
/// of the part, as far as the bounds on a slice's length, `STRETCH_LENS`, allow.
const STRETCHES: usize = 8;
const STRETCH_LENS: RangeInclusive<usize> = 8 << 10..=32 << 10;

/// The shortest repeats that `bwt` takes out before it sorts, in text and in other data. Both are
/// below its default of 128, which costs up to 1% in size and saves a fifth of the time.
const MIN_TEXT_REPEAT: usize = 64;
const MIN_OTHER_REPEAT: usize = 40;

/// A sample understates `bwt`, which gains more from a whole part than the other codecs do. So
/// another codec is preferred only if it compresses the sample to less than this percentage of the
/// size that `bwt` does.
const ZSTD_MARGIN: usize = 98;
const LZMA_MARGIN: usize = 96;

/// The codecs that a level chooses from.
pub struct Chooser {
    /// zstd at level 1, for data that is already compressed. It finds duplicates in such data, and
    /// is nearly as quick as a copy.
    quick: Zstd,
    zstd: Zstd,
    bwt: Option<Bwt>,
    lzma: Option<Box<dyn Coder>>,
    sample: Buffer,
    trial: Buffer,
}

impl Chooser {
    pub fn new(level: u8) -> Chooser {
        let lzma: Option<Box<dyn Coder>> = cfg_select! {
            feature = "xz" => { Some(Box::new(crate::codec::lzma::Lzma::unaligned())) }
            _ => { None }
        };
        Chooser {
            quick: Zstd::new(1),
            zstd: Zstd::with_long_window(ZSTD_LEVEL),
            bwt: (level >= Level::FIRST_WITH_BWT).then(Bwt::default),
            lzma: lzma.filter(|_| level >= Level::FIRST_WITH_LZMA),
            sample: Buffer::default(),
            trial: Buffer::default(),
        }
    }

    /// Makes the stream for a part in `out`, and returns the number of its codec.
    pub fn encode(&mut self, part: Part, bytes: &[u8], out: &mut Buffer) -> u8 {
        out.clear();
        self.zstd.min_match = if part == Part::Text { MIN_TEXT_MATCH } else { 0 };
        let Some(bwt) = self.bwt.as_mut().filter(|_| part != Part::Noise) else {
            let zstd = if part == Part::Noise { &mut self.quick } else { &mut self.zstd };
            zstd.encode(bytes, out);
            return ZSTD;
        };
        self.sample.clear();
        let stretch_len =
            (bytes.len() / 16 / STRETCHES).clamp(*STRETCH_LENS.start(), *STRETCH_LENS.end());
        glance::stretches(bytes, STRETCHES, stretch_len)
            .for_each(|bytes| self.sample.extend(bytes));
        let is_whole = self.sample.len() == bytes.len();
        let mut size_of_sample = |coder: &mut dyn Coder| {
            self.trial.clear();
            coder.encode(&self.sample, &mut self.trial);
            self.trial.len()
        };
        let bwt_size = size_of_sample(bwt);
        let mut beats_bwt = |coder: &mut dyn Coder, margin: usize| {
            100 * size_of_sample(coder) < bwt_size * if is_whole { 100 } else { margin }
        };
        let prefers_zstd = beats_bwt(&mut self.zstd, ZSTD_MARGIN);
        let tries_lzma = self.lzma.as_mut().is_some_and(|lzma| beats_bwt(&mut **lzma, LZMA_MARGIN));

        let mut number = BWT;
        if prefers_zstd {
            number = ZSTD;
            self.zstd.encode(bytes, out);
        } else {
            let min_repeat = if part == Part::Text { MIN_TEXT_REPEAT } else { MIN_OTHER_REPEAT };
            bwt.encode_with(bytes, min_repeat, out);
        }
        // The `bwt` or zstd stream is made even where LZMA looks better, and the smaller is kept,
        // so that level 9 is never larger than level 7.
        if let Some(lzma) = self.lzma.as_mut().filter(|_| tries_lzma) {
            self.trial.clear();
            lzma.encode(bytes, &mut self.trial);
            if self.trial.len() < out.len() {
                number = LZMA;
                std::mem::swap(out, &mut self.trial);
            }
        }
        number
    }

    pub fn has_lacked_memory(&self) -> bool {
        self.quick.has_lacked_memory()
            || self.zstd.has_lacked_memory()
            || self.bwt.as_ref().is_some_and(Bwt::has_lacked_memory)
            || self.lzma.as_ref().is_some_and(|lzma| lzma.has_lacked_memory())
    }
}
