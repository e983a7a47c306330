//! The names of an archive as a tree. A node stores only the last part of its name, its *leaf*.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::name;
use crate::error::{Error, Result};

/// The index of a name's node. It stays valid when the name is removed.
pub type NodeId = u32;

pub const ROOT: NodeId = 0;
/// Ends a list of children. The root is nobody's child.
const NO_NODE: NodeId = ROOT;
const DETACHED: NodeId = NodeId::MAX;

struct NameNode<T> {
    parent: NodeId,
    /// Where the node's leaf ends in the tree's `text`. It starts where the previous node's leaf
    /// ends.
    leaf_end: u32,
    first_child: NodeId,
    /// The parent's next child, or [`DETACHED`] if this node is not in its parent's list of
    /// children.
    next_sibling: NodeId,
    value: T,
}

pub struct NameTree<T> {
    nodes: Vec<NameNode<T>>,
    text: Vec<u8>,
    /// Finds a node by its parent and leaf. Each item is a node, and the hash of that pair.
    table: HashTable<(NodeId, u32)>,
    hasher: DefaultHashBuilder,
}

/// Repeats a 32-bit hash in both halves of a `u64`, since hashbrown uses both the top and the
/// bottom bits.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// Splits a name into its directory and its leaf, ignoring empty and `.` parts at the end: `a/b/./`
/// gives `a` and `b`.
///
/// A name that is empty or past the limits is all one part, so that it cannot hide others.
pub fn split(name: &[u8]) -> (&[u8], &[u8]) {
    let mut rest = name;
    if name::check_limits(name).is_err() {
        return (b"", name);
    }
    while !rest.is_empty() {
        match name::split(rest) {
            (directory, b"" | b".") if directory.len() < rest.len() => rest = directory,
            (_, b"") => rest = b"",
            both => return both,
        }
    }
    (b"", rest)
}

impl<T: Default> Default for NameTree<T> {
    fn default() -> Self {
        let nodes = vec![NameNode::new(ROOT, 0)];
        NameTree { nodes, text: Vec::new(), table: HashTable::new(), hasher: <_>::default() }
    }
}

impl<T: Default> NameNode<T> {
    fn new(parent: NodeId, leaf_end: u32) -> NameNode<T> {
        NameNode {
            parent,
            leaf_end,
            first_child: NO_NODE,
            next_sibling: DETACHED,
            value: T::default(),
        }
    }

    fn is_attached(&self) -> bool {
        self.next_sibling != DETACHED
    }
}

impl<T: Default> NameTree<T> {
    pub fn reserve(&mut self, count: usize) {
        self.nodes.reserve(count);
        self.text.reserve(32 * count);
        self.table.reserve(count, |&(_, hash)| widen(hash));
    }

    /// Frees the hash table. After this, no name can be found or inserted.
    pub fn drop_lookup(&mut self) {
        self.table = HashTable::new();
    }

    pub fn value(&self, node: NodeId) -> &T {
        &self.nodes[node as usize].value
    }

    pub fn value_mut(&mut self, node: NodeId) -> &mut T {
        &mut self.nodes[node as usize].value
    }

    pub fn parent(&self, node: NodeId) -> NodeId {
        self.nodes[node as usize].parent
    }

    pub fn leaf(&self, node: NodeId) -> &[u8] {
        let start = self.nodes[node.saturating_sub(1) as usize].leaf_end;
        &self.text[start as usize..self.nodes[node as usize].leaf_end as usize]
    }

    /// Appends a node's whole name, with no `.` and no empty part.
    pub fn write_name(&self, node: NodeId, out: &mut Vec<u8>) {
        let upwards = || {
            std::iter::successors(Some(node), |&node| Some(self.parent(node)))
                .take_while(|&node| node != ROOT)
                .map(|node| self.leaf(node))
        };
        let len: usize = upwards().map(|leaf| leaf.len() + 1).sum();
        out.resize(out.len() + len.saturating_sub(1), b'/');
        let mut end = out.len();
        for leaf in upwards() {
            out[end - leaf.len()..end].copy_from_slice(leaf);
            end = end.saturating_sub(leaf.len() + 1);
        }
    }

    /// The attached children, the latest first.
    pub fn children(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        self.list_from(self.nodes[node as usize].first_child)
    }

    /// The children of `node` that come after `child`. There are none if `child` is not a child of
    /// `node`.
    pub fn children_after(&self, node: NodeId, child: NodeId) -> impl Iterator<Item = NodeId> {
        let child =
            self.nodes.get(child as usize).filter(|it| it.is_attached() && it.parent == node);
        self.list_from(child.map_or(NO_NODE, |child| child.next_sibling))
    }

    fn list_from(&self, first: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(first), |&child| Some(self.nodes[child as usize].next_sibling))
            .take_while(|&child| child != NO_NODE)
    }

    /// Whether `is_present` accepts the value of any child. Absent children are detached on the
    /// way, so that none is tested twice.
    pub fn has_child(&mut self, node: NodeId, is_present: impl Fn(&T) -> bool) -> bool {
        loop {
            let first = self.nodes[node as usize].first_child;
            if first == NO_NODE || is_present(self.value(first)) {
                return first != NO_NODE;
            }
            let next = std::mem::replace(&mut self.nodes[first as usize].next_sibling, DETACHED);
            self.nodes[node as usize].first_child = next;
        }
    }

    pub fn child(&self, parent: NodeId, leaf: &[u8]) -> Option<NodeId> {
        self.child_with_hash(parent, leaf, self.hash(parent, leaf))
    }

    /// The node of a name in any spelling, if the tree has ever had it.
    pub fn find(&self, name: &[u8]) -> Option<NodeId> {
        let (directory, leaf) = split(name);
        name::parts(directory).chain([leaf]).try_fold(ROOT, |node, part| self.child(node, part))
    }

    /// Finds or makes a child, and attaches it.
    pub fn insert(&mut self, parent: NodeId, leaf: &[u8]) -> Result<NodeId> {
        let hash = self.hash(parent, leaf);
        let node = match self.child_with_hash(parent, leaf, hash) {
            Some(node) => node,
            None => {
                // Each node counts as one byte more than its leaf, so the limit also bounds the
                // number of nodes.
                let len = self.text.len() + leaf.len() + self.nodes.len();
                Error::check_limit("the archive", "bytes of names", len as u64, u32::MAX.into())?;
                let node = self.nodes.len() as NodeId;
                self.text.extend_from_slice(leaf);
                self.nodes.push(NameNode::new(parent, self.text.len() as u32));
                self.table.insert_unique(widen(hash), (node, hash), |&(_, hash)| widen(hash));
                node
            }
        };
        if !self.nodes[node as usize].is_attached() {
            let first = std::mem::replace(&mut self.nodes[parent as usize].first_child, node);
            self.nodes[node as usize].next_sibling = first;
        }
        Ok(node)
    }

    /// Detaches all the descendants of a node, and returns them, each after its parent.
    pub fn detach_below(&mut self, node: NodeId) -> Vec<NodeId> {
        let mut below: Vec<NodeId> = self.children(node).collect();
        self.nodes[node as usize].first_child = NO_NODE;
        let mut done = 0;
        while let Some(&next) = below.get(done) {
            below.extend(self.children(next));
            let next = &mut self.nodes[next as usize];
            (next.first_child, next.next_sibling) = (NO_NODE, DETACHED);
            done += 1;
        }
        below
    }

    fn hash(&self, parent: NodeId, leaf: &[u8]) -> u32 {
        self.hasher.hash_one((parent, leaf)) as u32
    }

    fn child_with_hash(&self, parent: NodeId, leaf: &[u8], hash: u32) -> Option<NodeId> {
        let is_it = |&(node, other): &(NodeId, u32)| {
            other == hash && self.parent(node) == parent && self.leaf(node) == leaf
        };
        self.table.find(widen(hash), is_it).map(|&(node, _)| node)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_splits_alike() {
        for (name, directory, leaf) in [
            ("a/b", "a", "b"),
            ("a/b/./", "a", "b"),
            ("/b", "/", "b"),
            ("./", "", ""),
            ("//", "", ""),
            ("", "", ""),
        ] {
            assert_eq!(split(name.as_bytes()), (directory.as_bytes(), leaf.as_bytes()), "{name}");
        }
    }
}
