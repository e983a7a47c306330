//! Runs a kernel with the best instructions that this CPU has.
//!
//! A kernel is written once, in portable Rust. [`tuned`] compiles it twice and picks a copy at run
//! time, so both copies give the same bytes by construction.

/// Calls `kernel`, compiled with AVX2, BMI2 and LZCNT where the CPU has them.
///
/// Only code inlined into the closure gains, so mark it and its callees `#[inline(always)]`.
#[inline(always)]
pub fn tuned<R>(kernel: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if x86::is_v3() {
        #[allow(unsafe_code)]
        // SAFETY: `is_v3` has just found every feature that `with_v3` enables.
        return unsafe { x86::with_v3(kernel) };
    }
    portable(kernel)
}

#[inline(never)]
fn portable<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    #[inline]
    pub fn is_v3() -> bool {
        #[cfg(test)]
        if super::PORTABLE_ONLY.get() {
            return false;
        }
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt")]
    pub fn with_v3<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }
}

#[cfg(test)]
thread_local! {
    /// Makes this thread take the portable copy of every kernel.
    pub static PORTABLE_ONLY: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}
