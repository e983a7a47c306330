//! What the two levels trade for speed. None of it is part of the format.

pub struct Level {
    /// It probes for eight bytes as well as for five.
    pub probes_twice: bool,
    /// An input gets a slot for every second byte up to this many, and past that for every
    /// `bytes_per_slot`. More slots find more matches, and miss the cache more often.
    pub roomy_slots: usize,
    pub bytes_per_slot: usize,
    /// A round with a match in no more than one of so many steps is not worth its time.
    pub barren_steps: usize,
    /// A block ends at about so many matches, or twice as many literals.
    pub block_matches: usize,
    /// A column has a code of its own only if that saves so many bytes, to pay for making it.
    pub own_code_saving: usize,
}

pub static LEVELS: [Level; 2] = [
    Level {
        probes_twice: false,
        roomy_slots: 8 << 10,
        bytes_per_slot: 64,
        barren_steps: 32,
        block_matches: 24 << 10,
        own_code_saving: 64,
    },
    Level {
        probes_twice: true,
        roomy_slots: 16 << 10,
        bytes_per_slot: 16,
        barren_steps: 128,
        block_matches: 16 << 10,
        own_code_saving: 32,
    },
];
