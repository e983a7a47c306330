//! Exact dictionaries: maps from a phrase and its next byte to the longer phrase. *Exact* means
//! that they never forget a phrase, as the lossy table in `lz/step.rs` may.
//!
//! | file | job |
//! |---|---|
//! | `hash` | [`HashDictionary`], the faster one, for codes of up to 16 bits |
//! | `trie` | [`Trie`], which grows without limit; `benches/dictionaries.rs` compares the two |

mod hash;
mod trie;

pub use hash::HashDictionary;
pub use trie::Trie;

/// The phrases seen so far. The caller chooses their codes, which must ascend and be above those of
/// all roots.
pub trait Dictionary {
    /// A phrase, with whatever makes the next look-up quick.
    type Node: Copy;
    /// The result of a failed look-up: where to insert the missing phrase.
    type Vacancy;

    /// A phrase that exists without being inserted: a single byte in LZW, the empty one in LZ78.
    fn root(code: u8) -> Self::Node;

    /// The code of a phrase.
    fn code(node: Self::Node) -> u32;

    /// Looks for `node` followed by `byte`.
    fn child(&self, node: Self::Node, byte: u8) -> Result<Self::Node, Self::Vacancy>;

    /// Gives `code` to the phrase that the last look-up missed.
    fn insert(&mut self, vacancy: Self::Vacancy, code: u32);

    /// Forgets all inserted phrases, in time proportional to their number.
    fn clear(&mut self);
}
