//! Turns codes back into bytes, for formats that stream.
//!
//! As in `decode`, a phrase is copied from where it was last written. But the output here has no
//! bound, and memory use must depend only on the dictionary's size. So the *window* of past output
//! keeps just the text that phrases point into, and drops even that once there is too much of it
//! per phrase. A dropped phrase keeps its parent and its last byte, from which it is rebuilt when
//! next used.

use crate::codec::{Buffer, DecodeError, cpu};

/// Output is handed to the caller after this many bytes, while it is still in the cache.
const BATCH: usize = 64 << 10;
/// The window may keep this many bytes per phrase, with the total clamped to `MIN_TEXT..=MAX_TEXT`.
const TEXT_PER_PHRASE: usize = 64;
const MIN_TEXT: usize = if cfg!(test) { 4 << 10 } else { 8 << 20 };
const MAX_TEXT: usize = 1 << 30;
/// The window opens with the 256 single bytes.
const LITERALS: usize = 256;
/// A phrase up to this long is written with a single copy of this fixed size.
const STRIDE: usize = 16;
/// A code's entry in `texts` is prefetched this many codes before it is needed.
const AHEAD: usize = 8;
const DROPPED: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct PhraseSpan {
    /// Where the phrase is in the window, or [`DROPPED`].
    at: u32,
    len: u32,
}

/// A decoder's dictionary, and the output that has not been handed on yet.
pub struct PhraseDecoder {
    window: Buffer,
    /// `window[fresh..]` has not been handed to the caller yet.
    fresh: usize,
    /// No phrase points into `window[pinned..]`.
    pinned: usize,
    /// Each phrase's text, indexed by code. Here and in `parents` and `last_bytes`, the first
    /// `defined` items are valid, and the rest are spare capacity.
    texts: Vec<PhraseSpan>,
    parents: Vec<u32>,
    /// A phrase's last byte is sure to be here only if the phrase has been dropped.
    last_bytes: Vec<u8>,
    defined: usize,
    roots: usize,
    /// For LZW, the previous code, and where its phrase was written.
    previous: Option<(u32, PhraseSpan)>,
}

impl PhraseDecoder {
    /// A decoder for LZW, with phrases numbered from `first_phrase`. The caller handles any codes
    /// from 256 up to `first_phrase`, such as a clear code.
    pub fn lzw(first_phrase: u32) -> PhraseDecoder {
        let roots = (0..first_phrase).map(|code| PhraseSpan { at: code % 256, len: 1 });
        PhraseDecoder::new(roots.collect())
    }

    /// A decoder for LZ78, with phrases numbered from 1.
    pub fn lz78() -> PhraseDecoder {
        PhraseDecoder::new(vec![PhraseSpan { at: 0, len: 0 }])
    }

    fn new(texts: Vec<PhraseSpan>) -> PhraseDecoder {
        let mut window = Buffer::default();
        (0..=255).for_each(|byte| window.push(byte));
        let roots = texts.len();
        PhraseDecoder {
            window,
            fresh: LITERALS,
            pinned: LITERALS,
            texts,
            parents: vec![0; roots],
            last_bytes: vec![0; roots],
            defined: roots,
            roots,
            previous: None,
        }
    }

    /// The code that the next phrase will get.
    #[inline(always)]
    pub fn next_code(&self) -> u32 {
        self.defined as u32
    }

    /// Whether an LZW code has been decoded since the last [`PhraseDecoder::end_phrase`] or
    /// restart.
    #[inline(always)]
    pub fn has_previous(&self) -> bool {
        self.previous.is_some()
    }

    /// Decodes LZW codes. If `learn` is set, each code also defines a phrase: the previous code's
    /// phrase, followed by the first byte of its own.
    pub fn lzw_codes(&mut self, mut codes: &[u16], learn: bool) -> Result<(), DecodeError> {
        loop {
            let done = self.short_codes(codes, learn);
            let Some((&code, rest)) = codes[done..].split_first() else { return Ok(()) };
            self.lzw_code(code.into(), learn)?;
            codes = rest;
        }
    }

    /// The fast path. Decodes `codes` until one has a phrase that is dropped, undefined or very
    /// long, and returns how many it decoded.
    fn short_codes(&mut self, codes: &[u16], learn: bool) -> usize {
        let Some((parent, before)) = self.previous.filter(|(_, text)| text.at != DROPPED) else {
            return 0;
        };
        self.make_room(codes.len());
        let start = self.window.len();
        let defined = self.defined;
        let window = self.window.with_spare(STRIDE * (codes.len() + 2));
        let texts = &mut self.texts[..defined + if learn { codes.len() } else { 0 }];
        let (done, last) = if learn {
            copy_phrases::<true>(codes, texts, window, before)
        } else {
            copy_phrases::<false>(codes, texts, window, before)
        };
        let Some((&code, earlier)) = codes[..done].split_last() else { return 0 };
        if learn {
            self.parents[defined] = parent;
            let later = self.parents[defined + 1..].iter_mut();
            later.zip(earlier).for_each(|(parent, &code)| *parent = code.into());
            self.defined += done;
            self.pinned = self.pinned.max(last.at as usize + 1);
        }
        self.window.advance((last.at + last.len) as usize - start);
        self.previous = Some((code.into(), last));
        done
    }

    /// The slow path: decodes one LZW code, whatever the state of its phrase.
    fn lzw_code(&mut self, code: u32, learn: bool) -> Result<(), DecodeError> {
        let at = self.window.len();
        let len = match self.previous.filter(|_| learn) {
            Some((parent, before)) => {
                if code == self.next_code() {
                    self.write_phrase(parent)?;
                    self.window.push(self.window[at]);
                } else {
                    self.write_phrase(code)?;
                }
                let text = PhraseSpan { at: before.at, len: before.len + 1 };
                self.learn(text, parent, self.window[at], at + 1);
                self.window.len() - at
            }
            None => self.write_phrase(code)?,
        };
        self.previous = Some((code, PhraseSpan { at: at as u32, len: len as u32 }));
        Ok(())
    }

    /// Decodes an LZ78 pair, and if `learn` stores it as the next phrase.
    #[inline(always)]
    pub fn lz78_pair(&mut self, parent: u32, byte: u8, learn: bool) -> Result<(), DecodeError> {
        let at = self.window.len();
        let len = self.write_phrase(parent)? + 1;
        self.window.push(byte);
        if learn {
            self.learn(PhraseSpan { at: at as u32, len: len as u32 }, parent, byte, at + len);
        }
        Ok(())
    }

    /// Forgets the previous LZW code, so that the next code defines no phrase.
    pub fn end_phrase(&mut self) {
        self.previous = None;
    }

    /// Empties the dictionary.
    pub fn restart(&mut self) {
        self.defined = self.roots;
        self.pinned = LITERALS;
        self.previous = None;
    }

    /// Whether it is time to [`PhraseDecoder::drain`].
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.window.len() - self.fresh >= BATCH
    }

    /// Passes the new output to `take`, and then frees the text that the dictionary can do without.
    pub fn drain<R>(&mut self, take: impl FnOnce(&[u8]) -> R) -> R {
        let result = take(&self.window[self.fresh..]);
        if self.pinned > (self.defined * TEXT_PER_PHRASE).clamp(MIN_TEXT, MAX_TEXT) {
            let phrases = self.texts.iter_mut().zip(&mut self.last_bytes);
            for (text, last_byte) in phrases.take(self.defined).skip(self.roots) {
                if text.at != DROPPED {
                    *last_byte = self.window[text.at as usize + text.len as usize - 1];
                    text.at = DROPPED;
                }
            }
            self.pinned = LITERALS;
        }
        self.window.truncate(self.pinned);
        self.fresh = self.pinned;
        if let Some((_, text)) = &mut self.previous {
            text.at = DROPPED;
        }
        result
    }

    #[inline(always)]
    fn learn(&mut self, text: PhraseSpan, parent: u32, last_byte: u8, text_end: usize) {
        self.make_room(1);
        self.texts[self.defined] = text;
        (self.parents[self.defined], self.last_bytes[self.defined]) = (parent, last_byte);
        self.defined += 1;
        self.pinned = self.pinned.max(text_end);
    }

    #[inline(always)]
    fn make_room(&mut self, count: usize) {
        if self.defined + count > self.texts.len() {
            // Past 8192 phrases, make room for 65,536 more: each reallocation touches new memory.
            let len = self.defined + count + if self.defined < 8192 { 1024 } else { 1 << 16 };
            self.texts.resize(len, PhraseSpan { at: 0, len: 0 });
            self.parents.resize(len, 0);
            self.last_bytes.resize(len, 0);
        }
    }

    /// Appends a phrase to the window, and returns its length.
    #[inline(always)]
    fn write_phrase(&mut self, code: u32) -> Result<usize, DecodeError> {
        let Some(&text) = self.texts[..self.defined].get(code as usize) else {
            return Err(DecodeError::UndefinedCode { code, defined: self.next_code() });
        };
        let at = self.window.len();
        let len = text.len as usize;
        if text.at == DROPPED {
            self.write_dropped(code as usize);
        } else if len <= STRIDE {
            let window = self.window.with_spare(STRIDE);
            let from = text.at as usize;
            let mut chunk = [0; STRIDE];
            chunk.copy_from_slice(&window[from..from + STRIDE]);
            window[at..].copy_from_slice(&chunk);
        } else {
            self.window.with_spare(len).copy_within(text.at as usize..text.at as usize + len, at);
        }
        self.window.advance(len);
        Ok(len)
    }

    /// Rebuilds a dropped phrase after the end of the window. It writes last bytes, from back to
    /// front, until it reaches an ancestor that is still in the window, and copies that. The phrase
    /// and its dropped ancestors then point at the new text.
    #[cold]
    fn write_dropped(&mut self, mut code: usize) {
        let at = self.window.len();
        let mut len = self.texts[code].len as usize;
        let window = self.window.with_spare(len);
        self.pinned = at + len;
        while self.texts[code].at == DROPPED {
            self.texts[code].at = at as u32;
            len -= 1;
            window[at + len] = self.last_bytes[code];
            code = self.parents[code] as usize;
        }
        let from = self.texts[code].at as usize;
        window.copy_within(from..from + len, at);
    }
}

/// The fast loop. It writes the phrases of `codes` into `window`, after the previous phrase
/// `before`. If `LEARN` is set, each code also defines one of the last `codes.len()` entries of
/// `texts`. Returns how many codes it decoded, and where the last one's phrase was written.
#[inline(never)]
fn copy_phrases<const LEARN: bool>(
    codes: &[u16],
    texts: &mut [PhraseSpan],
    window: &mut [u8],
    mut before: PhraseSpan,
) -> (usize, PhraseSpan) {
    let learnt = if LEARN { codes.len() } else { 0 };
    let Some(first) = texts.len().checked_sub(learnt) else { return (0, before) };
    let Some(fast_end) = window.len().checked_sub(3 * STRIDE) else { return (0, before) };
    for (done, &code) in codes.iter().enumerate() {
        if let Some(&coming) = codes.get(done + AHEAD) {
            cpu::prefetch(texts.as_ptr().wrapping_add(coming.into()));
        }
        let defined = first + if LEARN { done } else { 0 };
        let Some(&PhraseSpan { at: from, len }) = texts[..defined].get(usize::from(code)) else {
            return (done, before);
        };
        // A dropped phrase fails the test below too, since `DROPPED` is past the end of any window.
        let from = from as usize;
        let at = (before.at + before.len) as usize;
        if from > fast_end || at > fast_end {
            return (done, before);
        }
        window.copy_within(from..from + STRIDE, at);
        if len as usize > STRIDE {
            std::hint::cold_path();
            if len as usize > 3 * STRIDE {
                return (done, before);
            }
            window.copy_within(from + STRIDE..from + 3 * STRIDE, at + STRIDE);
        }
        if LEARN {
            texts[defined] = PhraseSpan { at: before.at, len: before.len + 1 };
        }
        before = PhraseSpan { at: at as u32, len };
    }
    (codes.len(), before)
}
