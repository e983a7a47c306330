//! The Huffman tree of a `huf` file, built as the programs of the TDDD86 course's lab build it.

/// Which of two nodes with equal counts a `huf` program takes first when it builds its tree. The
/// file does not record that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ties {
    /// Whichever node the `std::priority_queue` of libstdc++ gives first. stook writes with this
    /// rule.
    #[default]
    Heap,
    /// The node that entered the queue first.
    Fifo,
}

/// The symbol after the 256 bytes, which ends the data.
pub const END: u16 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Leaf(u16),
    /// The indexes of the nodes on branch 0 and on branch 1.
    Fork([u16; 2]),
}

/// Nodes with their counts: the leaves in the header's order, then the forks, and the root last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree(pub Vec<(Node, u64)>);

/// The path from the root to a node, with the first branch in the lowest bit. With counts that fit
/// 64 bits, no path is longer than 92 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HufCode {
    pub bits: u128,
    pub len: u32,
}

impl Tree {
    /// Builds the tree from symbols and their counts. There must be at least one leaf, and the sum
    /// of the counts must fit a `u64`.
    pub fn new(leaves: &[(u16, u64)], ties: Ties) -> Tree {
        let mut nodes: Vec<_> =
            leaves.iter().map(|&(symbol, count)| (Node::Leaf(symbol), count)).collect();
        let mut queue = NodeQueue { heap: Vec::new(), ties };
        (0..).zip(leaves).for_each(|(index, &(_, count))| queue.push((count, index)));
        while let (Some(zero), Some(one)) = (queue.pop(), queue.pop()) {
            queue.push((zero.0 + one.0, nodes.len() as u16));
            nodes.push((Node::Fork([zero.1, one.1]), zero.0 + one.0));
        }
        Tree(nodes)
    }

    pub fn root(&self) -> usize {
        self.0.len() - 1
    }

    /// The path to every node.
    pub fn paths(&self) -> Vec<HufCode> {
        let mut paths = vec![HufCode::default(); self.0.len()];
        for (index, (node, _)) in self.0.iter().enumerate().rev() {
            let Node::Fork(branches) = node else { continue };
            let HufCode { bits, len } = paths[index];
            for (bit, &branch) in (0..).zip(branches) {
                paths[usize::from(branch)] = HufCode { bits: bits | bit << len, len: len + 1 };
            }
        }
        paths
    }
}

/// A count, and the index of its node.
type CountedNode = (u64, u16);

/// A binary min-heap. It is written by hand because the order in which it pops equal counts decides
/// the codes, and so is part of the format.
struct NodeQueue {
    heap: Vec<CountedNode>,
    ties: Ties,
}

impl NodeQueue {
    /// What the heap is ordered by. Nodes are numbered as they arrive, so `Fifo` leaves no ties.
    fn key(&self, at: usize) -> (u64, u16) {
        let (count, index) = self.heap[at];
        (count, if self.ties == Ties::Fifo { index } else { 0 })
    }

    fn push(&mut self, node: CountedNode) {
        self.heap.push(node);
        self.sift_up(self.heap.len() - 1);
    }

    fn pop(&mut self) -> Option<CountedNode> {
        let last = self.heap.pop()?;
        let Some(&top) = self.heap.first() else { return Some(last) };
        // The hole sinks to the very bottom, going right on a tie. The last node rises from there.
        let mut hole = 0;
        while 2 * hole + 1 < self.heap.len() {
            let left = 2 * hole + 1;
            let right = 2 * hole + 2;
            let goes_right = right < self.heap.len() && self.key(right) <= self.key(left);
            let child = if goes_right { right } else { left };
            self.heap[hole] = self.heap[child];
            hole = child;
        }
        self.heap[hole] = last;
        self.sift_up(hole);
        Some(top)
    }

    fn sift_up(&mut self, mut at: usize) {
        while at > 0 && self.key((at - 1) / 2) > self.key(at) {
            self.heap.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }
}
