//! Reading an archive in any format.
//!
//! | file | job |
//! |---|---|
//! | `input` | opens a file or a stream, locks it if need be, and decrypts it |
//! | `open` | finds its format, and opens it as a source |
//! | `transfer`, `load` | move members to a sink: the job's own thread's part, and a worker's |
//! | `collect`, `verify` | two sinks: one brings members back in order, and one only checks them |
//! | `links`, `stash` | the links and copies that an extraction makes last |
//! | `damage` | keeps track of lost members, and gives the verdict |

mod collect;
mod damage;
mod input;
mod links;
mod load;
mod open;
mod stash;
mod transfer;
mod verify;

pub use collect::{MemberConsumer, collect};
pub use damage::{NO_ORIGINAL, OnDamage};
pub use input::{Input, Intent, OpenInput};
pub use links::Links;
pub use load::TransferConfig;
pub use open::{OpenArchive, ReadOrder, read_archive};
pub use transfer::Transfer;
pub use verify::{open_unmended, verify, verify_quietly};
