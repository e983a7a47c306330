//! Reads 7z, from the description in the LZMA SDK.
//!
//! The contents lie in *blocks* (the description's "folders"), and a header at the end says which
//! files each holds. A block is decoded from its start, and has its own methods and its own
//! passphrase.
//!
//! | file | job |
//! |---|---|
//! | `locate` | finds the header: the archive may follow a program, and the header may be compressed or encrypted |
//! | `header` | parses the header |
//! | `describe` | turns a file's record into a member |
//! | `methods`, `decrypt` | make the decoder of a block, from other crates' decoders |
//! | `read` | the source, and its loader |

#[cfg(feature = "encryption")]
mod decrypt;
mod describe;
mod header;
mod locate;
mod methods;
mod read;

pub use read::open;
