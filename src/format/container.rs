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
    /// Why the container cannot hold a member. `None` if it can.
    pub refusal: fn(&Member) -> Option<&'static str>,
    /// Hard links, and several versions of one name.
    pub links: bool,
    /// Owners, extended attributes, and fractions of a second.
    pub unix_metadata: bool,
    pub modes_and_times: bool,
    /// A file's size goes before its contents, so one that shrinks must be padded.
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

    /// Which of the lab's formats it is.
    pub fn dialect(self, has_fresh_dictionary: bool) -> Dialect {
        match self {
            Container::LabRle => Dialect::Rle,
            _ if has_fresh_dictionary => Dialect::FreshLzw,
            _ => Dialect::Lzw,
        }
    }
}
