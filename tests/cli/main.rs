//! Tests of the real binary. They need no samples and no other archiver.

#[path = "../common/mod.rs"]
mod common;

mod backups;
mod bench;
mod classic;
mod compare;
mod convert;
mod crafted;
mod create;
mod damage;
mod downloads;
mod each;
mod encryption;
mod extract;
mod faults;
mod filters;
mod foreign;
mod golden;
mod habits;
mod history;
mod library;
mod model;
mod outputs;
mod parity;
mod reading;
mod recovery;
mod released_api;
mod restoring;
mod update;
mod usage;
