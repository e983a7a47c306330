//! Writes GNU headers, which take names of any bytes, and pax records for what those cannot say.

use std::io::Write;

use tar::{Builder, EntryType, Header};

use super::padding;
use super::pax::{XATTR_PREFIX, format_time};
use crate::error::Result;
use crate::member::{Body, Member, Receiver, zeros};

/// The latest time that eleven octal digits hold.
const MAX_OCTAL_TIME: i64 = (1 << 33) - 1;

pub struct TarWriter<W: Write> {
    builder: Builder<W>,
    /// The size in the current header, and how much of it has not been written.
    size: u64,
    left: u64,
}

impl<W: Write> TarWriter<W> {
    pub fn new(out: W) -> TarWriter<W> {
        TarWriter { builder: Builder::new(out), size: 0, left: 0 }
    }

    pub fn finish(self) -> Result<W> {
        Ok(self.builder.into_inner()?)
    }

    /// Puts `text` in a header's field, and in an entry of its own first if it does not fit.
    fn fill_field(&mut self, field: &mut [u8], text: &[u8], kind: EntryType) -> Result<()> {
        if text.len() > field.len() {
            let mut header = Header::new_gnu();
            header.as_old_mut().name[..13].copy_from_slice(b"././@LongLink");
            header.set_entry_type(kind);
            header.set_size(text.len() as u64 + 1);
            header.set_cksum();
            self.builder.append(&header, &[text, b"\0"].concat()[..])?;
        }
        field.iter_mut().zip(text).for_each(|(slot, &byte)| *slot = byte);
        Ok(())
    }
}

impl<W: Write> Receiver for TarWriter<W> {
    fn begin(&mut self, Member { mut name, body, size, meta }: Member) -> Result<bool> {
        let (mut header, mut records) = (Header::new_gnu(), Vec::new());
        let (time, owner) = (meta.modified.unwrap_or_default(), meta.owner.unwrap_or_default());
        header.set_size(size);
        header.set_mode(meta.mode.unwrap_or(0o644));
        header.set_uid(owner.uid.into());
        header.set_gid(owner.gid.into());
        header.set_mtime(time.seconds.clamp(0, MAX_OCTAL_TIME) as u64);
        if time.nanos > 0 || !(0..=MAX_OCTAL_TIME).contains(&time.seconds) {
            records.push(("mtime".to_owned(), format_time(time).into_bytes()));
        }
        if header.set_username(&owner.user).and(header.set_groupname(&owner.group)).is_err() {
            records.extend([
                ("uname".into(), owner.user.clone().into()),
                ("gname".into(), owner.group.clone().into()),
            ]);
        }
        for xattr in meta.xattrs {
            records.push((
                String::from_utf8_lossy(&[XATTR_PREFIX, &xattr.name].concat()).into(),
                xattr.value,
            ));
        }
        if !records.is_empty() {
            self.builder.append_pax_extensions(
                records.iter().map(|(key, value)| (key.as_str(), &value[..])),
            )?;
        }

        header.set_entry_type(match &body {
            Body::File | Body::Copy(_) => EntryType::Regular,
            Body::Directory => EntryType::Directory,
            Body::Symlink(_) => EntryType::Symlink,
            Body::HardLink(_) => EntryType::Link,
            Body::Fifo => EntryType::Fifo,
            Body::CharDevice(_) => EntryType::Char,
            Body::BlockDevice(_) => EntryType::Block,
        });
        match &body {
            Body::Directory => name.push(b'/'),
            Body::Symlink(target) | Body::HardLink(target) => {
                self.fill_field(&mut header.as_old_mut().linkname, target, EntryType::GNULongLink)?;
            }
            Body::CharDevice(device) | Body::BlockDevice(device) => {
                header.set_device_major(device.major)?;
                header.set_device_minor(device.minor)?;
            }
            _ => {}
        }
        self.fill_field(&mut header.as_old_mut().name, &name, EntryType::GNULongName)?;
        header.set_cksum();
        self.builder.get_mut().write_all(header.as_bytes())?;
        (self.size, self.left) = (size, size);
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.left -= bytes.len() as u64;
        Ok(self.builder.get_mut().write_all(bytes)?)
    }

    /// A file that shrank after its header was written is filled up with zeros.
    fn end(&mut self) -> Result<()> {
        Ok(zeros(self.left + padding(self.size))
            .try_for_each(|zeros| self.builder.get_mut().write_all(zeros))?)
    }
}
