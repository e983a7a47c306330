//! The Huffman tree of a `huf` file, built as the lab's programs build it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Which of two equal counts a `huf` program takes first. The file does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ties {
    /// As the `std::priority_queue` of libstdc++ does. stook writes this.
    #[default]
    Heap,
    /// The earlier arrival.
    Fifo,
}

/// The symbol after the 256 bytes, which ends the data.
pub const END: u16 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Leaf(u16),
    /// The places of the nodes on branch 0 and on branch 1.
    Fork([u16; 2]),
}

/// Nodes with their counts: the leaves in the header's order, and then the forks. The last is the root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree(pub Vec<(Node, u64)>);

/// The path to a leaf, first branch lowest. Counts that fit 64 bits make none longer than 92.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Code {
    pub bits: u128,
    pub len: u32,
}

impl Tree {
    /// There must be a leaf, and the sum of the counts must fit.
    pub fn new(leaves: &[(u16, u64)], ties: Ties) -> Tree {
        let mut nodes: Vec<_> =
            leaves.iter().map(|&(symbol, count)| (Node::Leaf(symbol), count)).collect();
        let mut queue = match ties {
            Ties::Heap => Queue::Heap(Vec::new()),
            Ties::Fifo => Queue::Fifo(BinaryHeap::new()),
        };
        (0..).zip(leaves).for_each(|(place, &(_, count))| queue.push((count, place)));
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
    pub fn paths(&self) -> Vec<Code> {
        let mut paths = vec![Code::default(); self.0.len()];
        for (place, (node, _)) in self.0.iter().enumerate().rev() {
            let (Node::Fork(branches), Code { bits, len }) = (node, paths[place]) else { continue };
            for (bit, &branch) in (0..).zip(branches) {
                paths[usize::from(branch)] = Code { bits: bits | bit << len, len: len + 1 };
            }
        }
        paths
    }
}

/// A count, and the place of its node.
type Item = (u64, u16);

enum Queue {
    /// Written out, because the order of ties is the format.
    Heap(Vec<Item>),
    Fifo(BinaryHeap<Reverse<Item>>),
}

impl Queue {
    fn push(&mut self, item: Item) {
        match self {
            Queue::Fifo(queue) => queue.push(Reverse(item)),
            Queue::Heap(heap) => {
                heap.push(item);
                let last = heap.len() - 1;
                rise(heap, last);
            }
        }
    }

    fn pop(&mut self) -> Option<Item> {
        let heap = match self {
            Queue::Fifo(queue) => return queue.pop().map(|item| item.0),
            Queue::Heap(heap) => heap,
        };
        let last = heap.pop()?;
        let Some(&top) = heap.first() else { return Some(last) };
        // The hole sinks to the very bottom, going right on a tie. The last item rises from there.
        let mut hole = 0;
        while let Some(left) = heap.get(2 * hole + 1) {
            let child = 2 * hole
                + 1
                + usize::from(heap.get(2 * hole + 2).is_some_and(|right| right.0 <= left.0));
            heap[hole] = heap[child];
            hole = child;
        }
        heap[hole] = last;
        rise(heap, hole);
        Some(top)
    }
}

fn rise(heap: &mut [Item], mut place: usize) {
    while place > 0 && heap[(place - 1) / 2].0 > heap[place].0 {
        heap.swap(place, (place - 1) / 2);
        place = (place - 1) / 2;
    }
}
