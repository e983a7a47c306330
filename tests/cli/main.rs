//! Tests of the real binary. They need no samples and no other archiver.

#[path = "../common/mod.rs"]
mod common;

#[cfg(unix)]
mod backups;
#[cfg(unix)]
mod bench;
#[cfg(unix)]
mod classic;
#[cfg(unix)]
mod compare;
#[cfg(unix)]
mod convert;
#[cfg(unix)]
mod crafted;
#[cfg(unix)]
mod create;
#[cfg(unix)]
mod damage;
mod downloads;
#[cfg(unix)]
mod each;
mod encryption;
mod excludes;
#[cfg(unix)]
mod extract;
#[cfg(unix)]
mod faults;
mod filters;
#[cfg(unix)]
mod foreign;
mod golden;
mod habits;
#[cfg(unix)]
mod history;
mod levels;
mod library;
#[cfg(unix)]
mod model;
#[cfg(unix)]
mod no_loss;
#[cfg(unix)]
mod outputs;
#[cfg(unix)]
mod parity;
mod portable;
#[cfg(unix)]
mod reading;
#[cfg(unix)]
mod recovery;
mod released_api;
#[cfg(unix)]
mod restoring;
#[cfg(unix)]
mod settings;
mod sizes;
mod stdin;
#[cfg(unix)]
mod update;
mod usage;
mod volumes;
#[cfg(windows)]
mod windows;
