//! The formats by name and by extension.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::name;

/// A format that holds many files. It parses from, and displays as, the name that `-F` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ArchiveFormat {
    /// `stook`, our own.
    Stook,
    /// `lab-lzw`: a header of names, then 12-bit LZW.
    LabLzw,
    /// `lab-rle`: a header of names, then 12-bit runs.
    LabRle,
    /// `zip`.
    Zip,
    /// `tar`.
    Tar,
    /// `tar.gz`.
    TarGz,
    /// `tar.zst`.
    TarZst,
    /// `tar.Z`.
    TarZ,
}

/// A format that holds one file. It parses from, and displays as, the name that `-F` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileFormat {
    /// `lz78`: bit-packed pairs.
    Lz78,
    /// `z78`: byte-aligned pairs.
    Z78,
    /// `lzwzip`: LZW of 9 to 16 bits, with a clear code.
    Lzwzip,
    /// `huf`: Huffman codes after a text header.
    Huf,
    /// `Z`: Unix compress.
    Z,
}

/// Each format with its name and its extensions, the usual one first.
type Rows<F> = &'static [(F, &'static str, &'static [&'static str])];

const ARCHIVE_FORMATS: Rows<ArchiveFormat> = &[
    (ArchiveFormat::Stook, "stook", &[".stook"]),
    (ArchiveFormat::LabLzw, "lab-lzw", &[".lzw"]),
    (ArchiveFormat::LabRle, "lab-rle", &[".lzw"]),
    (ArchiveFormat::Zip, "zip", &[".zip"]),
    (ArchiveFormat::Tar, "tar", &[".tar"]),
    (ArchiveFormat::TarGz, "tar.gz", &[".tar.gz", ".tgz"]),
    (ArchiveFormat::TarZst, "tar.zst", &[".tar.zst", ".tzst"]),
    (ArchiveFormat::TarZ, "tar.Z", &[".tar.Z", ".taZ"]),
];

const FILE_FORMATS: Rows<FileFormat> = &[
    (FileFormat::Lz78, "lz78", &[".lz78"]),
    (FileFormat::Z78, "z78", &[".z78"]),
    (FileFormat::Lzwzip, "lzwzip", &[".lzw"]),
    (FileFormat::Huf, "huf", &[".huf"]),
    (FileFormat::Z, "Z", &[".Z"]),
];

macro_rules! named_by {
    ($format:ty, $rows:expr) => {
        impl $format {
            /// Every format of this sort.
            pub fn all() -> impl Iterator<Item = $format> {
                $rows.iter().map(|row| row.0)
            }

            /// The name that `-F` takes.
            pub fn name(self) -> &'static str {
                $rows[self as usize].1
            }

            /// The usual extension, with its dot.
            pub fn extension(self) -> &'static str {
                $rows[self as usize].2[0]
            }

            /// The first format whose extension `path` has, in either case.
            pub(crate) fn from_path(path: &Path) -> Option<$format> {
                let path = name::bytes(path).to_ascii_lowercase();
                let ends_with = |end: &&str| path.ends_with(end.to_ascii_lowercase().as_bytes());
                $rows.iter().find(|row| row.2.iter().any(ends_with)).map(|row| row.0)
            }
        }

        impl FromStr for $format {
            type Err = Error;

            fn from_str(text: &str) -> Result<$format> {
                let found = Self::all().find(|format| format.name().eq_ignore_ascii_case(text));
                found
                    .ok_or_else(|| Error::unknown_name("format", text, Self::all().map(Self::name)))
            }
        }

        impl fmt::Display for $format {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

named_by!(ArchiveFormat, ARCHIVE_FORMATS);
named_by!(FileFormat, FILE_FORMATS);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_in_the_order_of_the_variants() {
        assert!(ArchiveFormat::all().enumerate().all(|(row, format)| format as usize == row));
        assert!(FileFormat::all().enumerate().all(|(row, format)| format as usize == row));
    }
}
