//! Runs a *kernel*, which is a codec's hot loop, with the best instructions that this CPU has.
//!
//! A kernel is written once, in portable Rust. [`tuned()`] compiles it twice and picks a copy at
//! run time, so both copies give the same bytes by construction.

/// Calls `kernel`, compiled with AVX2, BMI2 and LZCNT where the CPU has them.
///
/// Only code that is inlined into the closure gets those instructions, so mark the closure and its
/// callees `#[inline(always)]`.
#[inline(always)]
pub fn tuned<R>(kernel: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        #[allow(unsafe_code)]
        // SAFETY: `has_avx2` has just found every feature that `with_v3` enables.
        return unsafe { with_v3(kernel) };
    }
    portable(kernel)
}

/// Calls [`tuned()`] with a closure that is marked `#[inline(always)]`.
macro_rules! tuned_closure {
    (|| $body:expr) => {
        $crate::codec::cpu::tuned(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use tuned_closure as tuned;

/// Whether the CPU has AVX2, and the other features that [`tuned()`] enables.
#[cfg(target_arch = "x86_64")]
#[inline]
pub fn has_avx2() -> bool {
    !is_portable_only()
        && is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
}

/// Whether a test or a benchmark has asked for the portable copy of every kernel.
#[inline(always)]
pub fn is_portable_only() -> bool {
    cfg_select! {
        test => PORTABLE_ONLY.get(),
        _ => cfg!(feature = "unstable-portable"),
    }
}

/// Prefetches the cache line at `place`, on x86-64 and ARM64. Any address is allowed.
#[inline(always)]
pub fn prefetch<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    // SAFETY: every x86-64 has the instruction, and it never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
    }
    #[cfg(target_arch = "aarch64")]
    #[allow(unsafe_code)]
    // SAFETY: every ARM64 has the instruction, and it never faults, whatever the address.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) place.addr(), options(nomem, nostack, preserves_flags));
    }
    let _ = place;
}

/// Prefetches the `slice.len()` bytes that follow `slice`, where the work will continue.
#[inline(always)]
pub fn prefetch_after(slice: &[u8]) {
    let end = slice.as_ptr_range().end;
    (0..slice.len()).step_by(64).for_each(|i| prefetch(end.wrapping_add(i)));
}

/// Returns its arguments, but forces the compiler to compute them here. Otherwise the compiler
/// defers the steps of an unrolled loop, keeps their inputs live, and has to spill registers.
#[inline(always)]
pub fn pin(word: u64, pointer: *mut u8) -> (u64, *mut u8) {
    let mut both = (word, pointer);
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    #[allow(unsafe_code)]
    // SAFETY: the assembly is only a comment, so it executes nothing and changes neither operand.
    unsafe {
        std::arch::asm!("/* {} {} */", inout(reg) both.0, inout(reg) both.1, options(nostack, preserves_flags));
    }
    let _ = &mut both;
    both
}

/// Keeps the compiler from moving loads and stores across this point, to merge or to defer them.
/// It costs no instruction.
#[inline(always)]
pub fn keep_order() {
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
}

#[inline(never)]
fn portable<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Calls `kernel` with the main features of x86-64-v3.
///
/// # Safety
///
/// [`has_avx2`] must have returned true.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt")]
pub fn with_v3<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(test)]
thread_local! {
    /// Makes this thread take the portable copy of every kernel.
    pub static PORTABLE_ONLY: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}
