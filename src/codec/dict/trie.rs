//! The flat-array trie: one array of nodes, indexed by code.
//!
//! A node names its first child. That child and its siblings form a digital search tree: each
//! comparison that fails uses the next bit of the byte to go left or right, so a look-up visits at
//! most nine nodes, and the earliest children, which tend to be the commonest, come first.

use super::Dictionary;

#[derive(Clone, Copy, Default)]
struct TrieNode {
    /// Codes of the two siblings below this node and of its first child. 0 means none.
    links: [u32; 3],
    byte: u8,
}

const FIRST_CHILD: usize = 2;

/// An exact dictionary that takes 16 bytes a phrase, and only for the phrases that it has.
#[derive(Default)]
pub struct Trie {
    nodes: Vec<TrieNode>,
}

pub struct TrieVacancy {
    node: usize,
    link: usize,
    byte: u8,
}

impl Dictionary for Trie {
    type Node = u32;
    type Vacancy = TrieVacancy;

    #[inline(always)]
    fn root(code: u8) -> u32 {
        code.into()
    }

    #[inline(always)]
    fn code(node: u32) -> u32 {
        node
    }

    #[inline(always)]
    fn child(&self, parent: u32, byte: u8) -> Result<u32, TrieVacancy> {
        let mut place = TrieVacancy { node: parent as usize, link: FIRST_CHILD, byte };
        // A root has no node until the first insertion makes room for it.
        let mut code = self.nodes.get(place.node).map_or(0, |node| node.links[FIRST_CHILD]);
        let mut path = usize::from(byte);
        while code != 0 {
            let node = &self.nodes[code as usize];
            if node.byte == byte {
                return Ok(code);
            }
            (place.node, place.link) = (code as usize, path & 1);
            code = node.links[path & 1];
            path >>= 1;
        }
        Err(place)
    }

    #[inline(always)]
    fn insert(&mut self, TrieVacancy { node, link, byte }: TrieVacancy, code: u32) {
        debug_assert!(code as usize >= self.nodes.len().max(node + 1));
        self.nodes.resize(code as usize, TrieNode::default());
        self.nodes.push(TrieNode { links: [0; 3], byte });
        self.nodes[node].links[link] = code;
    }

    fn clear(&mut self) {
        self.nodes.clear();
    }
}
