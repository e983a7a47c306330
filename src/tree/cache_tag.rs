//! Recognises a directory that says it is a cache, as Cargo's `target` does. The convention is at
//! <https://bford.info/cachedir/>.

use super::Dirs;
use crate::model::name;
use crate::sys::{FileKind, OpenFile, Symlinks};

/// A file called `CACHEDIR.TAG` counts only if it starts with this.
const SIGNATURE: [u8; 43] = *b"Signature: 8a477f597d28d172789f06886806bc55";

pub fn is_cache(dirs: &mut Dirs, directory: &[u8]) -> bool {
    let mut tag = directory.to_vec();
    name::push(&mut tag, b"CACHEDIR.TAG");
    let mut start = [0; SIGNATURE.len()];
    dirs.status(&tag, Symlinks::Stop).is_ok_and(|status| status.kind == FileKind::File)
        && dirs.open_file(&tag, Symlinks::Stop).and_then(|file| file.fill_at(&mut start, 0)).is_ok()
        && start == SIGNATURE
}
