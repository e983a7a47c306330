//! The command's memory allocator. Where Rust would abort for lack of memory, this cleans up, says so,
//! and exits with 1.

use std::alloc::{GlobalAlloc, Layout};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mimalloc::MiMalloc;

const MESSAGE: &[u8] = b"stook: out of memory; fewer threads (-j) or a lower level take less\n";

/// mimalloc, except that it never returns null.
pub struct Allocator;

#[allow(unsafe_code)]
// SAFETY: each call goes to mimalloc as it is, and its result comes back unchanged or not at all.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the rules of this same method.
        or_exit(unsafe { MiMalloc.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the rules of this same method.
        or_exit(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the rules of this same method.
        or_exit(unsafe { MiMalloc.realloc(memory, layout, new_size) })
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the rules of this same method.
        unsafe { MiMalloc.dealloc(memory, layout) }
    }
}

#[inline]
fn or_exit(memory: *mut u8) -> *mut u8 {
    if memory.is_null() { exit_for_lack_of_memory() } else { memory }
}

/// Archives are left as a signal would leave them. The failing thread may hold any lock, so this waits
/// for none that it could have.
#[cold]
fn exit_for_lack_of_memory() -> ! {
    static IS_EXITING: AtomicBool = AtomicBool::new(false);
    if IS_EXITING.swap(true, Relaxed) {
        // Another thread is cleaning up, or the cleaning has run out of memory itself.
        std::thread::sleep(Duration::from_secs(1));
    } else {
        let _ = std::io::stderr().write_all(MESSAGE);
        crate::tree::remove_temporary_files_at_once();
    }
    std::process::exit(super::FAILED.into())
}

/// Two libraries panic for lack of memory, which is no bug to be shown as one.
pub fn catch_panics_for_memory() {
    let print_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        match panic.location().map_or("", |place| place.file()) {
            // The codec catches this one, and returns an error.
            file if file.contains("libdeflater") => {}
            // `std` could not get a new thread's stack for signals, and would abort.
            file if file.ends_with("stack_overflow.rs") => exit_for_lack_of_memory(),
            _ => print_panic(panic),
        }
    }));
}
