//! Reading an archive in any format.
//!
//! | file | job |
//! |---|---|
//! | `input` | opens a file or a stream, locks it if need be, and decrypts it |
//! | `open` | finds its format, and opens it as a source |
//! | `transfer`, `load` | move members to a sink: on the job's thread, and on the workers |
//! | `collect`, `verify` | two sinks: one returns members in order, and one only checks them |
//! | `damage` | records lost members, and turns them into the job's error |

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
