//! Breaks down the space that an archive takes, by directory and by extension.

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

/// The totals by directory and by extension. Each list has the largest stored size first.
pub struct Breakdown {
    /// Each directory, with the totals of all that is beneath it. Files at the top of the archive
    /// are not in any.
    pub directories: Vec<(Vec<u8>, Totals)>,
    /// Each extension, in lower case and with its dot. Files with no extension are under the empty
    /// one.
    pub extensions: Vec<(Vec<u8>, Totals)>,
    /// The stored bytes of all current members.
    pub current: u64,
    pub is_estimate: bool,
}

/// Builds a [`Breakdown`], one member at a time.
pub struct Tally<'a> {
    snapshot: &'a Snapshot,
    stored: StoredSizes,
    /// The totals of what is directly in each directory, without its subdirectories.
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

    /// Counts a member. `original` is its size, or 0 for a hard link to a file already counted.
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

/// A name's extension, with its dot. A leading dot does not start one, so `.bashrc` has none.
fn extension_of(member_name: &[u8]) -> &[u8] {
    let leaf = name::split(member_name).1;
    memchr::memrchr(b'.', leaf).filter(|&dot| dot > 0).map_or(&[], |dot| &leaf[dot..])
}

fn largest_first(rows: impl Iterator<Item = (Vec<u8>, Totals)>) -> Vec<(Vec<u8>, Totals)> {
    let mut rows = Vec::from_iter(rows);
    rows.sort_unstable_by(|a, b| b.1.stored.cmp(&a.1.stored).then_with(|| a.0.cmp(&b.0)));
    rows
}
