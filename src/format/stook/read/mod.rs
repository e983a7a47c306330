//! Reading a stook archive.
//!
//! | file | job |
//! |---|---|
//! | `locate` | finds the frames in a file: by the index, or after damage by searching |
//! | `pipe` | reads frames as they arrive |
//! | `source` | yields the entries, from either of those |
//! | `loader`, `store` | one thread's way to the contents, and the frames that all threads share |

mod loader;
pub mod locate;
mod pipe;
pub mod source;
mod store;
