//! Reading a stook archive.
//!
//! | file | job |
//! |---|---|
//! | `locate` | finds the frames in a file, by its indexes |
//! | `pipe` | reads frames as they arrive |
//! | `source` | yields the entries, from a file or a pipe |
//! | `loader` | fetches and decodes the contents, for one thread |
//! | `store` | the frames, and the decoded streams, that all threads share |
//! | `excerpts` | the parts of solid bundles that copies and references are going to need |
//! | `spill` | decoded streams that are needed again, and that the cache has no room for |

mod excerpts;
pub mod loader;
pub mod locate;
mod pipe;
pub mod source;
mod spill;
pub mod store;
