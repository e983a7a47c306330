//! What takes the room in an archive, by directory and by extension.

use hashbrown::HashMap;

use crate::model::{Body, NodeId, Position, Snapshot, StoredSizes, name};

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub files: u64,
    pub original: u64,
    pub stored: u64,
}

impl Totals {
    fn add(&mut self, other: Totals) {
        self.files += other.files;
        self.original = self.original.saturating_add(other.original);
        self.stored = self.stored.saturating_add(other.stored);
    }
}

/// Each list has the largest stored size first.
pub struct Breakdown {
    /// Each with all that is beneath it. The files at the top of the archive are in none.
    pub directories: Vec<(Vec<u8>, Totals)>,
    /// In lower case, with the dot. Files that have none are under an empty one.
    pub extensions: Vec<(Vec<u8>, Totals)>,
    /// The stored bytes of all current members.
    pub current: u64,
    pub is_estimate: bool,
}

/// Adds up members as they are counted.
pub struct Tally<'a> {
    snapshot: &'a Snapshot,
    stored: StoredSizes,
    /// What is directly in each directory.
    directories: HashMap<NodeId, Totals>,
    extensions: HashMap<Vec<u8>, Totals>,
    extension: Vec<u8>,
}

impl<'a> Tally<'a> {
    pub fn new(snapshot: &'a Snapshot, stored: StoredSizes) -> Tally<'a> {
        Tally {
            snapshot,
            stored,
            directories: HashMap::new(),
            extensions: HashMap::new(),
            extension: Vec::new(),
        }
    }

    /// `original` is the member's size, or 0 for a further name of a file.
    pub fn add(&mut self, member: Position, member_name: &[u8], original: u64) {
        let snapshot = self.snapshot;
        let is_directory = *snapshot.body(member) == Body::Directory;
        let stored = self.stored.get(member).0.unwrap_or(0);
        let totals = Totals { files: (!is_directory).into(), original, stored };
        let node = snapshot.node(member);
        self.directories
            .entry(if is_directory { node } else { snapshot.parent(node) })
            .or_default()
            .add(totals);
        if !is_directory {
            self.extension.clear();
            self.extension.extend(extension_of(member_name).iter().map(u8::to_ascii_lowercase));
            self.extensions.entry_ref(&self.extension[..]).or_default().add(totals);
        }
    }

    pub fn finish(self) -> Breakdown {
        let snapshot = self.snapshot;
        let mut directories: HashMap<NodeId, Totals> = HashMap::new();
        for (&node, &totals) in &self.directories {
            snapshot
                .up_from(node)
                .for_each(|above| directories.entry(above).or_default().add(totals));
        }
        let named =
            directories.into_iter().map(|(node, totals)| (snapshot.plain_name(node), totals));
        Breakdown {
            directories: largest_first(named),
            extensions: largest_first(self.extensions.into_iter()),
            current: self.stored.sum(snapshot.current()),
            is_estimate: self.stored.is_estimate,
        }
    }
}

/// A name that only starts with a dot has none.
fn extension_of(member_name: &[u8]) -> &[u8] {
    let leaf = name::split(member_name).1;
    memchr::memrchr(b'.', leaf).filter(|&dot| dot > 0).map_or(&[], |dot| &leaf[dot..])
}

fn largest_first(rows: impl Iterator<Item = (Vec<u8>, Totals)>) -> Vec<(Vec<u8>, Totals)> {
    let mut rows = Vec::from_iter(rows);
    rows.sort_unstable_by(|a, b| b.1.stored.cmp(&a.1.stored).then_with(|| a.0.cmp(&b.0)));
    rows
}
