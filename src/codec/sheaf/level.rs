//! The encoder's settings at each of the two levels. None of them is part of the format.

pub struct Tuning {
    /// Whether the parser looks up a hash of eight bytes as well as the hash of five.
    pub probes_twice: bool,
    /// A hash table gets one slot per two input bytes, up to this many slots. A long input gets one
    /// per `bytes_per_slot` bytes if that is more. More slots find more matches, and miss the cache
    /// more often.
    pub roomy_slots: usize,
    pub bytes_per_slot: usize,
    /// If a round has less than one match per this many entries, the encoder may start to skip
    /// input (see `skip`).
    pub sparse_entries: usize,
    /// A block ends at about this many matches, or twice as many literals.
    pub block_matches: usize,
    /// A column leaves the shared code for its own only if that saves this many bytes, to pay for
    /// the time that making a code takes.
    pub own_code_saving: usize,
    /// The primer gets about one byte per this many bytes of the batch's small files.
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
