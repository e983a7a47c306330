//! Branch-conversion (BCJ) filters for machine code. A call names its target by a relative
//! displacement, so all the calls to one function differ. With absolute targets they are equal, and
//! so compress better.
//!
//! `origin` is the address of the first byte. Any value works, as long as applying and undoing the
//! filter use the same one.

use super::filter::Direction;

const X86_CALL: u8 = 0xE8;

/// Converts the 32-bit displacements of calls and of RIP-relative operands to absolute addresses,
/// or back.
///
/// Only a displacement within 16 MiB is converted, which is one whose top byte is 00 or FF. The sum
/// is sign-extended from 25 bits, so its top byte is 00 or FF too, and undoing the filter converts
/// the same places.
pub fn convert_x86(code: &mut [u8], origin: usize, direction: Direction) {
    let mut place = 0;
    while let Some(start) = next_x86_distance(code, place) {
        place = start + 4;
        let bytes: &mut [u8; 4] = code[start..].first_chunk_mut().expect("the search leaves room");
        if !matches!(bytes[3], 0x00 | 0xFF) {
            continue;
        }
        let address = (origin + place) as i32;
        let number = i32::from_le_bytes(*bytes);
        let converted = match direction {
            Direction::Apply => number.wrapping_add(address),
            Direction::Undo => number.wrapping_sub(address),
        };
        *bytes = (converted << 7 >> 7).to_le_bytes();
    }
}

/// Finds the next opcode, at or after `from`, that has a displacement, and returns where the four
/// bytes of the displacement start. The result does not depend on those four bytes, so the search
/// finds the same places in filtered code.
#[inline(always)]
fn next_x86_distance(code: &[u8], from: usize) -> Option<usize> {
    const STRETCH: usize = 16;
    let end = code.len().checked_sub(4)?;
    let mut place = from;
    // Most groups of 16 bytes have no such opcode, and the compiler tests a whole group at once.
    while place + STRETCH < end {
        let bytes: &[u8; STRETCH + 1] = code[place..].first_chunk()?;
        let is_call = std::array::from_fn(|k| u8::from(bytes[k] == X86_CALL));
        let is_operand =
            std::array::from_fn(|k| u8::from(has_relative_operand(bytes[k], bytes[k + 1])));
        let calls = u128::from_le_bytes(is_call);
        let found = calls | u128::from_le_bytes(is_operand);
        if found != 0 {
            let bit = found.trailing_zeros();
            return Some(place + bit as usize / 8 + 2 - (calls >> bit & 1) as usize);
        }
        place += STRETCH;
    }
    (place..end).find_map(|place| match code[place] {
        X86_CALL => Some(place + 1),
        opcode if place + 1 < end && has_relative_operand(opcode, code[place + 1]) => {
            Some(place + 2)
        }
        _ => None,
    })
}

/// Whether `opcode` and the ModRM byte `mode` begin a `mov`, a `lea` or an indirect call with a
/// RIP-relative operand.
#[inline(always)]
fn has_relative_operand(opcode: u8, mode: u8) -> bool {
    let is_move = (opcode == 0x8B) | (opcode == 0x8D) | (opcode == 0x89);
    (is_move & (mode & 0xC7 == 0x05)) | ((opcode == 0xFF) & (mode == 0x15))
}

/// Counts the places that look like x86 calls or RIP-relative operands with a nearby target.
pub fn count_x86(code: &[u8]) -> usize {
    let mut place = 0;
    let starts =
        std::iter::from_fn(|| next_x86_distance(code, place).inspect(|start| place = start + 4));
    let is_near = |bytes: &[u8]| match bytes[3] {
        // Ignore tiny displacements: in a table of small numbers, zeros often follow a byte that
        // looks like a call.
        0x00 => bytes[1] != 0 || bytes[2] != 0,
        top => top == 0xFF && (bytes[1] != 0xFF || bytes[2] != 0xFF),
    };
    starts.filter(|&start| is_near(&code[start..])).count()
}

/// Converts the targets of `bl`, the call, and of `adrp`, which forms the address of a page of
/// data, to absolute addresses, or back. Only an `adrp` that reaches less than 512 MiB is
/// converted. Its sum is sign-extended from 18 bits, so that undoing the filter converts the same
/// instructions.
pub fn convert_arm64(code: &mut [u8], origin: usize, direction: Direction) {
    let before_first = origin.wrapping_neg() % 4;
    let instructions = code.get_mut(before_first..).unwrap_or_default().as_chunks_mut().0;
    for (bytes, address) in instructions.iter_mut().zip((origin + before_first..).step_by(4)) {
        let shift = |number: u32, by: usize| match direction {
            Direction::Apply => number.wrapping_add(by as u32),
            Direction::Undo => number.wrapping_sub(by as u32),
        };
        let word = u32::from_le_bytes(*bytes);
        if is_arm64_call(word) {
            *bytes = (word & 0xFC00_0000 | shift(word, address / 4) & 0x03FF_FFFF).to_le_bytes();
        } else if is_near_adrp(word) {
            let pages = word >> 3 & 0x1F_FFFC | word >> 29 & 3;
            let pages = ((shift(pages, address >> 12) << 14) as i32 >> 14) as u32;
            *bytes =
                (word & 0x9F00_001F | (pages & 3) << 29 | (pages & 0x1F_FFFC) << 3).to_le_bytes();
        }
    }
}

fn is_arm64_call(word: u32) -> bool {
    word >> 26 == 0b10_0101
}

fn is_near_adrp(word: u32) -> bool {
    word & 0x9F00_0000 == 0x9000_0000 && matches!(word >> 20 & 0xF, 0 | 0xF)
}

/// How many words look like near calls, or like near `adrp`s. `code` starts at an instruction.
pub fn count_arm64(code: &[u8]) -> usize {
    let words = code.as_chunks().0.iter().map(|bytes| u32::from_le_bytes(*bytes));
    let is_near_call = |word: u32| is_arm64_call(word) && matches!(word >> 22 & 0xF, 0 | 0xF);
    words.filter(|&word| is_near_call(word) || is_near_adrp(word)).count()
}
