//! Reed-Solomon parity, in frames that a reader with no use for them skips.
//!
//! A segment's bytes are cut into *groups*, and each group into *slices*. The frames straight after
//! a group hold its recovery slices, and the checksums that tell which slices are damaged. Those of
//! the last group make a segment of their own, so that the index and the footer are covered too. All
//! that is not in a group can be made again from one.
//!
//! | file | job |
//! |---|---|
//! | `group` | the shape of a group, and the bytes of its frames |
//! | `coding` | Reed-Solomon, a stripe of the slices at a time |
//! | `write` | adds parity to a segment as it is written |
//! | `check` | finds the damage in one group, and what should be there |
//! | `read` | shows an archive as it was before the damage |

mod check;
mod coding;
mod group;
mod read;
mod write;

pub use group::{Parity, SECTOR, percent};
pub use read::{ParityReader, ParityReport, mended_archive};
pub use write::ParityWriter;
