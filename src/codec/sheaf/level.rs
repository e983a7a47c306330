//! What the two levels trade for speed. None of it is part of the format.

pub struct Tuning {
    /// Whether the parser probes for eight bytes as well as for five.
    pub probes_twice: bool,
    /// An input gets a slot for every second byte up to this many, and past that for every
    /// `bytes_per_slot`. More slots find more matches, and miss the cache more often.
    pub roomy_slots: usize,
    pub bytes_per_slot: usize,
    /// A round with less than one match in this many entries is not worth its time.
    pub sparse_entries: usize,
    /// A block ends at about this many matches, or twice as many literals.
    pub block_matches: usize,
    /// A column has a code of its own only if that saves this many bytes, to pay for making it.
    pub own_code_saving: usize,
    /// The primer has a byte for each this many of the small files.
    pub primer_share: usize,
}

impl Tuning {
    /// About how many slots the hash table has for an input of `len` bytes.
    pub fn slots_for(&self, len: usize) -> usize {
        (len / 2).min(self.roomy_slots).max(len / self.bytes_per_slot)
    }
}

pub static LEVELS: [Tuning; 2] = [
    Tuning {
        probes_twice: false,
        roomy_slots: 8 << 10,
        bytes_per_slot: 64,
        sparse_entries: 32,
        block_matches: 24 << 10,
        own_code_saving: 64,
        primer_share: 128,
    },
    Tuning {
        probes_twice: true,
        roomy_slots: 32 << 10,
        bytes_per_slot: 16,
        sparse_entries: 128,
        block_matches: 16 << 10,
        own_code_saving: 32,
        primer_share: 80,
    },
];
