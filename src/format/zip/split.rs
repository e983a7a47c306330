//! A zip that is split into `a.z01`, `a.z02` and so on, with `a.zip` as the last part. The format
//! calls the parts *disks*, and counts each offset from the start of its own disk.

use std::path::Path;

use super::directory::last_disk;
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::format::bytes::SharedFile;
use crate::format::volumes;

pub fn is_last_part(file: &SharedFile) -> bool {
    last_disk(file).is_ok_and(|disk| disk > 0)
}

/// Whether a name ends in `.z01`, `.z02` or the like, and the last part is beside it.
pub fn is_named_as_part(path: &Path) -> bool {
    let digits = path.extension().and_then(|extension| extension.to_str()?.strip_prefix('z'));
    digits.is_some_and(|digits| digits.parse::<u32>().is_ok())
        && path.with_extension("zip").is_file()
}

/// Joins the parts of a split zip, of which `file` is the last. Returns the joined zip, and the
/// offset of each disk in it. A zip that is not split has one disk.
pub fn join(file: SharedFile, path: &Path) -> Result<(SharedFile, Vec<u64>)> {
    let letter =
        if path.extension().is_some_and(|extension| extension == "ZIP") { 'Z' } else { 'z' };
    let mut parts = Vec::new();
    for number in 1..=last_disk(&file)? {
        let part = path.with_extension(format!("{letter}{number:02}"));
        if !part.is_file() {
            let part = Escaped::path(&part);
            let why = format_args!("it is the last part of a split zip, and {part} is missing");
            return Err(Error::new(ErrorKind::NotFound, why));
        }
        parts.push(volumes::on_demand(&part)?);
    }
    if parts.is_empty() {
        return Ok((file, vec![0]));
    }
    parts.push(file);
    let starts = volumes::starts_of(&parts);
    Ok((volumes::join(parts), starts))
}
