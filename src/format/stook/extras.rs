//! Lists of tagged extra fields, by which a later release can add to a table or an entry.
//!
//! A reader skips an unknown even tag and refuses an unknown odd one.

use super::limits::too_new;
use crate::codec::Buffer;
use crate::codec::bytes::{Fields, put_counted, put_varint};
use crate::error::Result;

/// The tag that ends a list.
pub const END: u64 = 0;

pub fn put_extra(out: &mut Buffer, tag: u64, field: &[u8]) {
    put_varint(out, tag);
    put_counted(out, field);
}

/// Reads a list of extra fields, and calls `each` with every tag and its bytes. An odd tag that is
/// not in `known` is an error.
pub fn take_extras<'a>(
    fields: &mut Fields<'a>,
    known: &[u64],
    mut each: impl FnMut(u64, Fields<'a>) -> Result<()>,
) -> Result<()> {
    loop {
        match fields.varint()? {
            END => return Ok(()),
            tag if tag % 2 == 1 && !known.contains(&tag) => {
                return Err(too_new(format_args!("the required field {tag}")));
            }
            tag => each(tag, Fields(fields.counted()?))?,
        }
    }
}
