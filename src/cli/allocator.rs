//! The command's memory allocator. Where Rust would abort for lack of memory, this one prints a
//! message, removes temporary files, and exits with status 1.

use std::alloc::{GlobalAlloc, Layout};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mimalloc::MiMalloc;

const MESSAGE: &[u8] = b"stook: out of memory; fewer threads (-j) or a lower level take less\n";

/// mimalloc, except that it never returns null.
pub struct Allocator;

#[allow(unsafe_code)]
// SAFETY: each call is forwarded to mimalloc unchanged. Its result is returned unchanged too,
// unless it is null, in which case the process exits.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds this method's contract, and mimalloc's is the same.
        or_exit(unsafe { MiMalloc.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds this method's contract, and mimalloc's is the same.
        or_exit(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller upholds this method's contract, and mimalloc's is the same.
        or_exit(unsafe { MiMalloc.realloc(memory, layout, new_size) })
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller upholds this method's contract, and mimalloc's is the same.
        unsafe { MiMalloc.dealloc(memory, layout) }
    }
}

#[inline]
fn or_exit(memory: *mut u8) -> *mut u8 {
    if memory.is_null() { exit_for_lack_of_memory() } else { memory }
}

/// Reports the lack of memory, removes temporary files, and exits. Archives are left in the same
/// state as after a signal. The failing thread may hold any lock, so the clean-up must not wait for
/// one.
#[cold]
fn exit_for_lack_of_memory() -> ! {
    static IS_EXITING: AtomicBool = AtomicBool::new(false);
    if IS_EXITING.swap(true, Relaxed) {
        // Another thread is cleaning up, or the clean-up has itself run out of memory.
        std::thread::sleep(Duration::from_secs(1));
    } else {
        let _ = std::io::stderr().write_all(MESSAGE);
        crate::tree::remove_temporary_files_at_once();
    }
    std::process::exit(super::FAILED.into())
}

/// Installs a panic hook for two libraries that panic when memory runs out. Those panics are not
/// bugs, so they should not print a panic message.
pub fn catch_panics_for_memory() {
    let print_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        match panic.location().map_or("", |place| place.file()) {
            // The deflate codec catches this panic, and returns an error.
            file if file.contains("libdeflater") => {}
            // `std` could not allocate a new thread's signal stack, and would abort.
            file if file.ends_with("stack_overflow.rs") => exit_for_lack_of_memory(),
            _ => print_panic(panic),
        }
    }));
}
