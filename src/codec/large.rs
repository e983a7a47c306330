//! Allocates buffers and tables that may be large.

use bytemuck::{Pod, Zeroable};

use crate::sys::process::prefer_huge_pages;

/// Allocates `len` zeros, or returns `None` if there is too little memory. Pages cost nothing until
/// they are touched.
pub fn try_zeroed<T: Pod>(len: usize) -> Option<Vec<T>> {
    let mut zeros = bytemuck::try_zeroed_vec(len).ok()?;
    prefer_huge_pages(&mut zeros[..]);
    Some(zeros)
}

/// A wrapper for randomly accessed tables, aligned so that one 2 MiB huge page can hold them.
#[derive(Zeroable)]
#[repr(C, align(2097152))]
pub struct OnHugePage<T>(pub T);

impl<T: Zeroable> OnHugePage<T> {
    pub fn zeroed_box() -> Box<OnHugePage<T>> {
        let mut tables = bytemuck::zeroed_box();
        prefer_huge_pages(&mut *tables);
        tables
    }
}
