//! Reading an archive in any format.
//!
//! | file | job |
//! |---|---|
//! | `input` | opens a file or a stream, locks it if need be, and decrypts it |
//! | `open` | finds its format, and opens it as a source |
//! | `transfer`, `load` | move members to a sink: the job's own thread's part, and a worker's |
//! | `collect`, `verify` | two sinks: one brings members back in order, and one only checks them |
//! | `damage` | keeps track of lost members, and gives the verdict |

mod collect;
mod damage;
mod input;
mod load;
mod open;
mod transfer;
mod verify;

pub use collect::{CollectedFile, MemberConsumer, collect};
pub use damage::{NO_ORIGINAL, OnDamage, lost_original};
pub use input::{Input, Intent, OpenInput};
pub use load::TransferConfig;
pub use open::{OpenArchive, ReadOrder, read_archive};
pub use transfer::Transfer;
pub use verify::{QuietCheck, verify};
