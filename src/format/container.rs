//! The containers: how each is recognised, and what it can hold.

use super::classic::lab::Dialect;
use super::{deb, embedded, lab, stook, tar, zip};
use crate::model::Member;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Stook,
    LabLzw,
    LabRle,
    Zip,
    Tar,
    SevenZip,
    Deb,
    /// One compressed file.
    Single,
}

/// What a container can hold.
pub struct Capabilities {
    /// Returns why the container cannot hold a member, or `None` if it can.
    pub refusal: fn(&Member) -> Option<&'static str>,
    /// Whether it can hold hard links, and several versions of one name.
    pub links: bool,
    /// Whether it can hold owners, extended attributes, and times with fractions of a second.
    pub unix_metadata: bool,
    pub modes_and_times: bool,
    /// Whether a file's size is written before its contents. If so, a file that shrinks while it is
    /// read must be padded.
    pub needs_size_first: bool,
}

const EVERYTHING: Capabilities = Capabilities {
    refusal: |_| None,
    links: true,
    unix_metadata: true,
    modes_and_times: true,
    needs_size_first: false,
};

const FILES: Capabilities = Capabilities { links: false, unix_metadata: false, ..EVERYTHING };

impl Container {
    /// The container whose magic number `start` has.
    pub fn by_content(start: &[u8]) -> Option<Container> {
        match () {
            () if stook::has_signature(start) => Some(Container::Stook),
            // A tar starts with a name, which could look like any magic number.
            () if tar::has_header(start) => Some(Container::Tar),
            () if zip::has_magic(start) => Some(Container::Zip),
            () if start.starts_with(embedded::SEVEN_ZIP_MAGIC) => Some(Container::SevenZip),
            () if start.starts_with(deb::MAGIC) => Some(Container::Deb),
            () => None,
        }
    }

    pub fn is_read_only(self) -> bool {
        matches!(self, Container::SevenZip | Container::Deb | Container::Single)
    }

    pub fn capabilities(self) -> Capabilities {
        match self {
            Container::Stook => EVERYTHING,
            Container::Tar | Container::Deb => {
                Capabilities { needs_size_first: true, ..EVERYTHING }
            }
            Container::Zip => Capabilities { refusal: zip::refusal, ..FILES },
            Container::SevenZip | Container::Single => FILES,
            Container::LabLzw | Container::LabRle => {
                Capabilities { refusal: lab::refusal, modes_and_times: false, ..FILES }
            }
        }
    }

    /// The dialect of a `lab-lzw` or `lab-rle` container.
    pub fn dialect(self, has_fresh_dictionary: bool) -> Dialect {
        match self {
            Container::LabRle => Dialect::Rle,
            _ if has_fresh_dictionary => Dialect::FreshLzw,
            _ => Dialect::Lzw,
        }
    }
}
