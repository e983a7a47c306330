//! The exact parser: greedy LZW or LZ78 over any [`Dictionary`], a slice at a time.
//!
//! *Exact* means that, unlike the fast parser, it never forgets a phrase. The parser only finds the
//! phrases. A format supplies the policy: how to write a code, which code the new phrase gets, and
//! when to reset the dictionary.

use super::{LZ78, LZW};
use crate::codec::dict::Dictionary;

/// A phrase has ended, because the next byte does not extend it.
#[derive(Clone, Copy, Debug)]
pub struct Miss {
    /// The code of the phrase.
    pub code: u32,
    /// The byte that did not extend it.
    pub byte: u8,
    /// Where that byte is in the slice being fed.
    pub at: usize,
}

/// What to do with phrase + byte after a [`Miss`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learn {
    /// Store it under this code.
    As(u32),
    /// Drop it.
    Nothing,
    /// Drop it, and empty the dictionary.
    Restart,
}

/// The known phrase in which the input ended.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    pub code: u32,
    /// For LZ78, the code of the same phrase without its last byte.
    pub parent: u32,
    /// For LZ78, that last byte.
    pub byte: u8,
}

pub struct Parser<D: Dictionary, const VARIANT: bool> {
    dictionary: D,
    /// The phrase matched so far, or `None` before the first byte.
    phrase: Option<D::Node>,
    parent: u32,
    last_byte: u8,
}

impl<D: Dictionary, const VARIANT: bool> Parser<D, VARIANT> {
    pub fn new(dictionary: D) -> Self {
        Parser { dictionary, phrase: None, parent: 0, last_byte: 0 }
    }

    /// Parses the next slice of the input, and calls `policy` at the end of each phrase.
    #[inline(always)]
    pub fn feed(&mut self, input: &[u8], mut policy: impl FnMut(Miss) -> Learn) {
        let (Some(&first), Some(&last)) = (input.first(), input.last()) else { return };
        let (mut phrase, start) = match (self.phrase, VARIANT) {
            (Some(phrase), _) => (phrase, 0),
            (None, LZW) => (D::root(first), 1),
            (None, LZ78) => (D::root(0), 0),
        };
        let mut parent = self.parent;
        for (at, &byte) in input.iter().enumerate().skip(start) {
            if VARIANT == LZ78 {
                parent = D::code(phrase);
            }
            match self.dictionary.child(phrase, byte) {
                Ok(longer) => phrase = longer,
                Err(vacancy) => {
                    match policy(Miss { code: D::code(phrase), byte, at }) {
                        Learn::As(code) => self.dictionary.insert(vacancy, code),
                        Learn::Nothing => {}
                        Learn::Restart => self.dictionary.clear(),
                    }
                    phrase = D::root(if VARIANT == LZW { byte } else { 0 });
                }
            }
        }
        (self.phrase, self.parent, self.last_byte) = (Some(phrase), parent, last);
    }

    /// Ends the current phrase and keeps the dictionary. Returns the phrase unless it is empty.
    pub fn end_phrase(&mut self) -> Option<Tail> {
        let code = D::code(self.phrase.take()?);
        let tail = Tail { code, parent: self.parent, byte: self.last_byte };
        (VARIANT == LZW || code != 0).then_some(tail)
    }

    /// Ends the current phrase as [`Parser::end_phrase`] does, and empties the dictionary.
    pub fn finish(&mut self) -> Option<Tail> {
        self.dictionary.clear();
        self.end_phrase()
    }
}
