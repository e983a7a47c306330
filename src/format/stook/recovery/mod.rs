//! Makes sense of an archive whose indexes cannot be trusted, after damage or a crash.
//!
//! | file | job |
//! |---|---|
//! | `frames` | finds every frame that its own head, or an index, tells of |
//! | `segments` | groups those into segments, with gaps between them |
//! | `tail` | tells the versions that were finished from what an interrupted write has left |
//! | `leftover` | judges what is left after those versions, before anything drops it |
//! | `numbering` | works out how many versions and members each gap has taken |
//! | `rebuild` | makes again all that the format repeats |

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
