//! One file for each command, or pair of commands that share their arguments.

pub mod bench;
pub mod cat;
pub mod compress;
pub mod create;
pub mod docs;
pub mod explain;
pub mod extract;
pub mod list;
pub mod merge;
pub mod original;

use std::io::{self, Write};

use crate::error::{InFile, Result};
use crate::report::Summary;

const STDOUT: &str = "standard output";

/// Prints a command's whole result.
fn print(bytes: impl AsRef<[u8]>) -> Result<Summary> {
    let mut out = io::stdout().lock();
    out.write_all(bytes.as_ref()).and_then(|()| out.flush()).in_file(STDOUT)?;
    Ok(Summary::default())
}
