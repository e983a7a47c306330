//! Tests against other people's files and programs. `.ci/run` installs the programs and runs them:
//!
//! ```text
//! cargo test --test conformance -- --ignored
//! ```
//!
//! The samples are in `../shared/samples`, or where `STOOK_SAMPLES` says. A missing sample or
//! program fails its test.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod classic;
mod downloads;
mod encryption;
mod faults;
mod foreign;
mod git;
mod lacks;
mod mount;
mod peers;
mod release;
mod system;
mod wine;

use common::Sandbox;

/// A fresh directory in which `s` is the folder of samples.
fn with_samples() -> Sandbox {
    let samples = std::env::var_os("STOOK_SAMPLES").unwrap_or("../shared/samples".into());
    let dir = Sandbox::new();
    std::os::unix::fs::symlink(std::fs::canonicalize(samples).expect("the samples"), dir.path("s"))
        .unwrap();
    dir
}
