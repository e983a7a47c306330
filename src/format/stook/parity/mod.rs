//! Reed-Solomon parity, in frames that a reader with no use for them skips.
//!
//! A segment's bytes are cut into *groups*, and each group into *slices*. The parity frames
//! straight after a group hold its recovery slices, and the checksums that tell which slices are
//! damaged. The last group's parity frames form a segment of their own, so that the protected
//! segment's index and footer are covered too. Whatever is in no group, such as the parity itself,
//! can be made again from the groups.
//!
//! | file | job |
//! |---|---|
//! | `group` | the shape of a group, and the bytes of its frames |
//! | `coding` | Reed-Solomon, a stripe of the slices at a time |
//! | `write` | adds parity to a segment as it is written |
//! | `check` | finds the damage in one group, and what should be there |
//! | `read` | presents a damaged archive as it was before the damage |

mod check;
mod coding;
mod group;
mod read;
mod write;

pub use group::{Parity, SECTOR, percent};
pub use read::{ParityReader, ParityReport, mended_archive};
pub use write::ParityWriter;
