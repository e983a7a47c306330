//! Leaves out the hard links to a file that could not be stored.
//!
//! A link names its original. If that were left out, the link would get the contents of any older member
//! of that name. So a link is settled only after all the batches before it have been read.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use crate::escape::Escaped;
use crate::model::{Body, Entry, name};
use crate::run::Reporter;
use crate::sync::lock;

/// The first names of hard-linked files that have not been stored. Clones share them.
#[derive(Clone, Default)]
pub struct LostOriginals(Arc<Mutex<HashSet<u128>>>);

impl LostOriginals {
    pub fn add(&self, name: &[u8]) {
        lock(&self.0).insert(name::key(name));
    }

    /// Removes the links to those files, and names each.
    pub fn skip_their_links(&self, entries: &mut Vec<Entry>, reporter: &Reporter) {
        let lost = lock(&self.0);
        entries.retain(|entry| match &entry.member.body {
            Body::HardLink(original) if lost.contains(&name::key(original)) => {
                let why = format_args!(
                    "it is a hard link to {}, which could not be read",
                    Escaped(original)
                );
                reporter.skip(&entry.member.name, why);
                false
            }
            _ => true,
        });
    }
}

/// Whether a batch has a hard link, or the original of one.
pub fn has_links(entries: &[Entry]) -> bool {
    entries.iter().any(|entry| entry.is_linked || matches!(entry.member.body, Body::HardLink(_)))
}
