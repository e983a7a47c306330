//! The hash dictionary: open addressing over one array of `u32`.
//!
//! A slot is chosen by a rolling hash of the phrase's *bytes*, not by its parent's code. The next
//! address then never waits for the last load, and the CPU has all of a phrase's look-ups in
//! flight at once.
//!
//! A slot holds two codes, the phrase's and its parent's, but not the phrase's last byte. The byte
//! need not be compared: the low eight bits of a slot's index are bits of the parent's hash xored
//! with the byte, and probing leaves them alone. So two children of one parent never probe the same
//! slot.

use std::collections::HashMap;

use super::Dictionary;

const MULTIPLIER: u32 = 0x9E37_79B1;
const PROBE_STEP: usize = 256 * 157;
/// A phrase that finds this many slots taken goes to the slower `overflow` map. This bounds the
/// number of probes, whatever the input.
const MAX_PROBES: usize = 8;
/// The table is this sparse so that a second probe, which costs a mispredicted branch, is rare.
const SLOTS_PER_CODE: usize = 4;

/// An exact dictionary for codes of up to 16 bits.
pub struct HashDictionary {
    /// `code << 16 | parent`, or 0 if free.
    slots: Vec<u32>,
    /// The indices of the occupied slots, so that a nearly empty table is quick to clear.
    used: Vec<u32>,
    overflow: HashMap<(u32, u8), u32>,
}

#[derive(Clone, Copy)]
pub struct HashNode {
    code: u32,
    hash: u32,
}

pub struct HashVacancy {
    slot: Option<usize>,
    parent: u32,
    byte: u8,
}

impl HashDictionary {
    /// The widest code that fits a slot.
    pub const MAX_BITS: u8 = 16;

    /// A dictionary for codes below `1 << bits`.
    pub fn new(bits: u8) -> HashDictionary {
        assert!(bits <= Self::MAX_BITS);
        let slots = vec![0; SLOTS_PER_CODE << bits.max(10)];
        HashDictionary { slots, used: Vec::new(), overflow: HashMap::new() }
    }
}

impl Dictionary for HashDictionary {
    type Node = HashNode;
    type Vacancy = HashVacancy;

    #[inline(always)]
    fn root(code: u8) -> HashNode {
        HashNode { code: code.into(), hash: (u32::from(code) + 1).wrapping_mul(MULTIPLIER) }
    }

    #[inline(always)]
    fn code(node: HashNode) -> u32 {
        node.code
    }

    #[inline(always)]
    fn child(&self, node: HashNode, byte: u8) -> Result<HashNode, HashVacancy> {
        let hash = node.hash.wrapping_add(byte.into()).wrapping_mul(MULTIPLIER);
        let vacancy = |slot| HashVacancy { slot, parent: node.code, byte };
        let mut slot = (node.hash >> 14) as usize ^ usize::from(byte);
        for _ in 0..MAX_PROBES {
            slot &= self.slots.len() - 1;
            let entry = self.slots[slot];
            if entry == 0 {
                return Err(vacancy(Some(slot)));
            }
            if entry & 0xFFFF == node.code {
                return Ok(HashNode { code: entry >> 16, hash });
            }
            slot += PROBE_STEP;
        }
        let code = self.overflow.get(&(node.code, byte));
        code.map(|&code| HashNode { code, hash }).ok_or(vacancy(None))
    }

    #[inline(always)]
    fn insert(&mut self, HashVacancy { slot, parent, byte }: HashVacancy, code: u32) {
        debug_assert!((1..1 << Self::MAX_BITS).contains(&code));
        if let Some(slot) = slot {
            self.slots[slot] = code << 16 | parent;
            self.used.push(slot as u32);
        } else {
            self.overflow.insert((parent, byte), code);
        }
    }

    fn clear(&mut self) {
        // One scattered store costs about as much as sixteen sequential ones.
        if self.used.len() * 16 < self.slots.len() {
            self.used.iter().for_each(|&slot| self.slots[slot as usize] = 0);
        } else {
            self.slots.fill(0);
        }
        self.used.clear();
        self.overflow.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phrases_that_all_collide_are_still_found() {
        let mut dictionary = HashDictionary::new(12);
        let parent = |code| HashNode { code, hash: 7 };
        for code in 1..100 {
            let vacancy = dictionary.child(parent(code), b'x').err().unwrap();
            dictionary.insert(vacancy, code + 1000);
        }
        for code in 1..100 {
            assert_eq!(dictionary.child(parent(code), b'x').ok().unwrap().code, code + 1000);
            assert!(dictionary.child(parent(code), b'y').is_err());
        }
    }
}
