//! The table of formats: their names, their extensions, and what each is made of.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use super::container::Container;
use super::filter::{BZIP2, COMPRESS, Filter, GZIP, LZ4, LZMA, XZ, ZSTD};
use crate::error::{Error, Result};
use crate::model::name;

/// A format that holds many files. It parses from, and displays as, the name that `-F` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ArchiveFormat {
    /// `stook`: the native format.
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
    /// `tar.xz`.
    TarXz,
    /// `tar.bz2`.
    TarBz2,
    /// `tar.lz4`.
    TarLz4,
    /// `7z`, which is only read.
    SevenZip,
    /// `compressed`: a file in any [`FileFormat`], which is read as an archive of one member.
    Compressed,
    /// `tar.lzma`.
    TarLzma,
    /// `deb`: the files of a Debian package, which is only read.
    Deb,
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
    /// `gz`: gzip.
    Gz,
    /// `zst`: Zstandard.
    Zst,
    /// `xz`.
    Xz,
    /// `bz2`: bzip2.
    Bz2,
    /// `lz4`: LZ4's frames.
    Lz4,
    /// `lzma`: the forerunner of xz, which has no checksum.
    Lzma,
}

struct FormatRow<F, L> {
    format: F,
    name: &'static str,
    /// The usual extension comes first.
    extensions: &'static [&'static str],
    layers: L,
}

const fn row<F, L>(
    format: F,
    name: &'static str,
    extensions: &'static [&'static str],
    layers: L,
) -> FormatRow<F, L> {
    FormatRow { format, name, extensions, layers }
}

/// A container, and any filter around it.
type Layers = (Container, Option<&'static Filter>);

static ARCHIVE_FORMATS: &[FormatRow<ArchiveFormat, Layers>] = {
    use {ArchiveFormat as A, Container as C};
    &[
        row(A::Stook, "stook", &[".stook"], (C::Stook, None)),
        row(A::LabLzw, "lab-lzw", &[".lzw"], (C::LabLzw, None)),
        row(A::LabRle, "lab-rle", &[".lzw"], (C::LabRle, None)),
        row(A::Zip, "zip", &[".zip", ".jar", ".war", ".cbz"], (C::Zip, None)),
        row(A::Tar, "tar", &[".tar"], (C::Tar, None)),
        row(A::TarGz, "tar.gz", &[".tar.gz", ".tgz", ".tar.gzip"], (C::Tar, Some(&GZIP))),
        row(A::TarZst, "tar.zst", &[".tar.zst", ".tzst", ".tar.zstd"], (C::Tar, Some(&ZSTD))),
        row(A::TarZ, "tar.Z", &[".tar.Z", ".taZ"], (C::Tar, Some(&COMPRESS))),
        row(A::TarXz, "tar.xz", &[".tar.xz", ".txz"], (C::Tar, Some(&XZ))),
        row(
            A::TarBz2,
            "tar.bz2",
            &[".tar.bz2", ".tbz2", ".tbz", ".tar.bzip2"],
            (C::Tar, Some(&BZIP2)),
        ),
        row(A::TarLz4, "tar.lz4", &[".tar.lz4"], (C::Tar, Some(&LZ4))),
        row(A::SevenZip, "7z", &[".7z", ".cb7"], (C::SevenZip, None)),
        row(A::Compressed, "compressed", &[""], (C::Single, None)),
        row(A::TarLzma, "tar.lzma", &[".tar.lzma", ".tlz"], (C::Tar, Some(&LZMA))),
        row(A::Deb, "deb", &[".deb", ".udeb"], (C::Deb, None)),
    ]
};

/// The single-file formats, each with its filter. The classic formats have none.
static FILE_FORMATS: &[FormatRow<FileFormat, Option<&Filter>>] = &[
    row(FileFormat::Lz78, "lz78", &[".lz78"], None),
    row(FileFormat::Z78, "z78", &[".z78"], None),
    row(FileFormat::Lzwzip, "lzwzip", &[".lzw"], None),
    row(FileFormat::Huf, "huf", &[".huf"], None),
    row(FileFormat::Z, "Z", &[".Z"], None),
    row(FileFormat::Gz, "gz", &[".gz", ".gzip"], Some(&GZIP)),
    row(FileFormat::Zst, "zst", &[".zst", ".zstd"], Some(&ZSTD)),
    row(FileFormat::Xz, "xz", &[".xz"], Some(&XZ)),
    row(FileFormat::Bz2, "bz2", &[".bz2", ".bzip2"], Some(&BZIP2)),
    row(FileFormat::Lz4, "lz4", &[".lz4"], Some(&LZ4)),
    row(FileFormat::Lzma, "lzma", &[".lzma"], Some(&LZMA)),
];

impl ArchiveFormat {
    pub(crate) fn container(self) -> Container {
        ARCHIVE_FORMATS[self as usize].layers.0
    }

    pub(crate) fn filter(self) -> Option<&'static Filter> {
        ARCHIVE_FORMATS[self as usize].layers.1
    }

    pub(crate) fn is_written(self) -> bool {
        !self.container().is_read_only() && self.filter().is_none_or(Filter::is_built)
    }
}

impl FileFormat {
    pub(crate) fn filter(self) -> Option<&'static Filter> {
        FILE_FORMATS[self as usize].layers
    }

    pub(crate) fn is_classic(&self) -> bool {
        self.filter().is_none()
    }

    pub(crate) fn classic() -> impl Iterator<Item = FileFormat> {
        FileFormat::known().filter(FileFormat::is_classic)
    }

    fn is_written(self) -> bool {
        self.filter().is_none_or(Filter::is_built)
    }
}

/// Normalises a format's name to lower case and to the short form of its filter, so that `tar.gzip`
/// becomes `tar.gz`.
fn usual_name(text: &str) -> String {
    text.to_ascii_lowercase().replace("gzip", "gz").replace("zstd", "zst").replace("bzip2", "bz2")
}

macro_rules! named_by {
    ($format:ty, $rows:expr) => {
        impl $format {
            /// Every format of this type that this build can write.
            pub fn all() -> impl Iterator<Item = $format> {
                Self::known().filter(|format| format.is_written())
            }

            /// Every format of this type, including any that this build cannot write.
            pub(crate) fn known() -> impl Iterator<Item = $format> {
                $rows.iter().map(|row| row.format)
            }

            /// The name that `-F` takes.
            pub fn name(self) -> &'static str {
                $rows[self as usize].name
            }

            /// The usual extension, with its dot.
            pub fn extension(self) -> &'static str {
                $rows[self as usize].extensions[0]
            }

            /// The first format whose extension `path` has, ignoring case.
            pub(crate) fn from_path(path: &Path) -> Option<$format> {
                let path = name::bytes(path).to_ascii_lowercase();
                let ends_with = |end: &&str| {
                    !end.is_empty() && path.ends_with(end.to_ascii_lowercase().as_bytes())
                };
                $rows.iter().find(|row| row.extensions.iter().any(ends_with)).map(|row| row.format)
            }
        }

        impl FromStr for $format {
            type Err = Error;

            fn from_str(text: &str) -> Result<$format> {
                let name = usual_name(text);
                let found = Self::known().find(|format| format.name().eq_ignore_ascii_case(&name));
                let names = Self::known().map(Self::name);
                found.ok_or_else(|| Error::unknown_name("format", text, names))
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
        assert!(ArchiveFormat::known().enumerate().all(|(row, format)| format as usize == row));
        assert!(FileFormat::known().enumerate().all(|(row, format)| format as usize == row));
    }
}
