//! Leaves out the hard links to a file that could not be stored.
//!
//! A link is stored as the name of its original. If the original were left out and the link kept,
//! the link would get the contents of any older member of that name. So whether to keep a link is
//! decided only after all the batches before it have been read.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use crate::escape::Escaped;
use crate::model::{Body, Entry, name};
use crate::run::Reporter;
use crate::sync::lock;

/// The originals that could not be stored. An original is the first name of a hard-linked file that
/// the walk met. Clones share one set.
#[derive(Clone, Default)]
pub struct LostOriginals(Arc<Mutex<HashSet<u128>>>);

impl LostOriginals {
    pub fn add(&self, name: &[u8]) {
        lock(&self.0).insert(name::key(name));
    }

    /// Removes the hard links to those originals from `entries`, and reports each as skipped.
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
