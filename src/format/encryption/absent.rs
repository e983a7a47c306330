//! Stands in for encryption in a build that has none. No key can be given, so none is ever used.

use std::io;

use crate::error::{Error, Result};
use crate::format::bytes::{Bytes, SharedFile};

fn absent<T>() -> Result<T> {
    Err(Error::not_built("encryption", "encryption"))
}

/// Keys for encryption, which this build has left out. Each method fails.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Keys;

#[allow(missing_docs)]
impl Keys {
    pub fn add_recipient(&mut self, _key: &str) -> Result<()> {
        absent()
    }

    pub fn add_identities(&mut self, _text: &str) -> Result<()> {
        absent()
    }

    pub fn set_passphrase(&mut self, _passphrase: &str) -> Result<()> {
        absent()
    }

    pub(crate) fn add_identities_asking(&mut self, _text: &str, _ask: super::Ask) -> Result<()> {
        absent()
    }

    pub(crate) fn add_locked_identities(&mut self, _: impl Fn() -> Result<String>, _: super::Ask) {}

    pub(crate) fn set_passphrase_from_file(&mut self, _: &[u8]) -> Result<()> {
        absent()
    }

    pub(crate) fn set_passphrase_asking(&mut self, _: String, _: super::Ask) -> Result<()> {
        absent()
    }

    pub(crate) fn ask_as_last_resort(&mut self, _: String, _: super::Ask) {}

    pub(crate) fn passphrase_bytes(&self) -> Result<&[u8]> {
        absent()
    }

    pub(crate) fn names_an_owner(&self) -> Result<bool> {
        absent()
    }

    pub(crate) fn remarks(&self) -> Vec<super::KeyRemark> {
        Vec::new()
    }

    pub(crate) fn has_passphrase(&self) -> bool {
        false
    }

    pub(crate) fn has_identities(&self) -> bool {
        false
    }

    pub(crate) fn has_recipients(&self) -> bool {
        false
    }

    pub(crate) fn encrypts(&self) -> bool {
        false
    }

    pub(crate) fn confirm_recipients(&self, _: &Decryption) -> bool {
        false
    }

    pub(crate) fn add_own_recipients(&mut self) {}
}

#[derive(Clone)]
pub struct Decryption;

impl Decryption {
    pub fn same_readers(&self) -> Option<&Keys> {
        None
    }

    pub fn has_failed(&self) -> bool {
        false
    }
}

pub fn decrypt(_: Bytes, _: &Keys) -> Result<(Bytes, Decryption)> {
    absent()
}

pub struct Encryptor<W>(std::convert::Infallible, W);

type Decrypt = fn(SharedFile) -> Result<SharedFile>;

impl<W> Encryptor<W> {
    pub fn new(_: &Keys, _: W) -> Result<Encryptor<W>> {
        absent()
    }

    pub fn use_own_thread(&mut self) {}

    pub fn write_all(&mut self, _: &[u8]) -> io::Result<()> {
        match self.0 {}
    }

    pub fn finish(self) -> Result<(W, Decrypt)> {
        match self.0 {}
    }
}
