//! Makes sense of an archive whose indexes cannot be trusted, after damage or a crash.
//!
//! | file | job |
//! |---|---|
//! | `frames` | finds every frame that has a sound head and table, or that an index lists |
//! | `segments` | groups the frames into segments, with gaps between them |
//! | `tail` | tells the versions that were finished from what an interrupted write has left |
//! | `leftover` | classifies the bytes after the finished versions, before a job drops them |
//! | `numbering` | works out how many versions and members were lost in each gap |
//! | `rebuild` | rebuilds the parts that the format stores twice, or that follow from the rest |

mod frames;
mod leftover;
mod numbering;
mod rebuild;
mod segments;
mod tail;

pub use frames::find_frames;
pub use leftover::{Leftover, LeftoverKind};
pub use numbering::salvage;
pub use rebuild::{Rebuilt, rebuild};
pub use tail::{Tail, examine_tail};
