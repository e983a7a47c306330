//! Allocates buffers and tables that may be large.

use bytemuck::Pod;

use crate::sys::process::prefer_huge_pages;

/// `len` zeros, or `None` if there is too little memory. Pages cost nothing until they are touched.
pub fn try_zeroed<T: Pod>(len: usize) -> Option<Vec<T>> {
    let mut zeros = bytemuck::try_zeroed_vec(len).ok()?;
    prefer_huge_pages(bytemuck::cast_slice_mut(&mut zeros));
    Some(zeros)
}
