//! Feeds many inputs through a kernel that steps several of them at once.
//!
//! An LZ encoder spends its time waiting: each look-up needs the result of the one before. With
//! independent inputs in *lanes* of one branch-free loop, the waits overlap. This module keeps the
//! lanes busy. It cuts long inputs into sections, starts the longest first so that the lanes end
//! together, and gives each lane a new section as soon as it needs one.

use std::cmp::Reverse;
use std::ops::Range;

/// A part of an input that one lane encodes from start to end.
#[derive(Clone)]
pub struct Section {
    /// The index of the input in its batch.
    pub input: usize,
    pub range: Range<usize>,
}

/// A kernel with `N` lanes.
pub trait Lanes<const N: usize> {
    /// Gets `lane` ready for the rest of `section`, whose bytes are `input[section.range]`, and
    /// returns how many steps the lane may take. It may advance the start of the range. Returning 0
    /// says that the section is done; the next call for this lane is then for a new section.
    fn prepare(&mut self, lane: usize, section: &mut Section, input: &[u8]) -> usize;

    /// Takes `len` steps in every lane, one for each byte of its slice. An idle lane's slice is
    /// empty.
    fn step(&mut self, slices: [&[u8]; N], len: usize);
}

/// Cuts `inputs` into sections, and returns them longest first. `cuts` maps an input's length to
/// its number of sections.
pub fn sections(inputs: &[&[u8]], cuts: &dyn Fn(usize) -> usize) -> Vec<Section> {
    let mut sections = Vec::with_capacity(inputs.len());
    for (input, bytes) in inputs.iter().enumerate().filter(|(_, bytes)| !bytes.is_empty()) {
        let len = bytes.len();
        let size = len.div_ceil(cuts(len));
        let ranges = (0..len).step_by(size).map(|start| start..len.min(start + size));
        sections.extend(ranges.map(|range| Section { input, range }));
    }
    sections.sort_by_key(|section| Reverse(section.range.len()));
    sections
}

/// Runs the [`sections`] of `inputs` through `lanes`, which take one byte a step.
pub fn run<const N: usize>(
    lanes: &mut impl Lanes<N>,
    inputs: &[&[u8]],
    cuts: impl Fn(usize) -> usize,
) {
    let mut waiting = sections(inputs, &cuts).into_iter();
    let mut running: [Option<Section>; N] = std::array::from_fn(|_| waiting.next());
    loop {
        let mut len = usize::MAX;
        for (lane, slot) in running.iter_mut().enumerate() {
            while let Some(section) = slot {
                match lanes.prepare(lane, section, inputs[section.input]) {
                    0 => *slot = waiting.next(),
                    steps => {
                        len = len.min(steps);
                        break;
                    }
                }
            }
        }
        if len == usize::MAX {
            return;
        }
        let slices = running.each_mut().map(|slot| {
            let Some(section) = slot else { return &[][..] };
            section.range.start += len;
            &inputs[section.input][section.range.start - len..section.range.start]
        });
        lanes.step(slices, len);
    }
}
