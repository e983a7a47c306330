//! pax records, `LENGTH KEY=VALUE` and a line feed, and the times in them.

use std::str::FromStr;

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Time, Xattr};

const XATTR_PREFIX: &[u8] = b"SCHILY.xattr.";
/// bsdtar writes each attribute a second time, under this prefix.
const BSD_XATTR_PREFIX: &[u8] = b"LIBARCHIVE.xattr.";

/// Keys and values in their original order, which matters for sparse maps. If two records have the
/// same key, the later one wins.
#[derive(Clone, Default)]
pub struct PaxRecords(pub Vec<(Vec<u8>, Vec<u8>)>);

impl PaxRecords {
    /// Parses the data of a pax header. A value may hold line feeds, so only the length fields say
    /// where the records end.
    pub fn parse(mut bytes: &[u8]) -> Result<PaxRecords> {
        let mut records = Vec::new();
        while bytes.first().is_some_and(|&byte| byte != 0) {
            let mut next = || {
                let space = memchr::memchr(b' ', bytes)?;
                let record = bytes.split_off(..number(&bytes[..space]).ok()?)?;
                let record = record.get(space + 1..)?.strip_suffix(b"\n")?;
                let equals = memchr::memchr(b'=', record)?;
                Some((record[..equals].to_vec(), record[equals + 1..].to_vec()))
            };
            records.push(next().ok_or_else(|| Error::damaged("a pax record is malformed"))?);
        }
        Ok(PaxRecords(records))
    }

    /// Merges in newer global records. Their total size is limited, since they are searched again
    /// for every member.
    pub fn update(&mut self, newer: PaxRecords) -> Result<()> {
        for record in newer.0 {
            self.0.retain(|(key, _)| *key != record.0);
            self.0.push(record);
            let size: usize = self.0.iter().map(|(key, value)| 64 + key.len() + value.len()).sum();
            if size > 64 << 10 {
                return Err(Error::new(ErrorKind::Limit, "the global pax records are over 64 KiB"));
            }
        }
        Ok(())
    }

    /// The last value for `key`. An empty value cancels any earlier one, and gives `None`.
    pub fn get(&self, key: &str) -> Option<&[u8]> {
        let (_, value) = self.0.iter().rfind(|(other, _)| other == key.as_bytes())?;
        Some(&value[..]).filter(|value| !value.is_empty())
    }

    pub fn number<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        self.get(key).map(number).transpose()
    }

    /// The extended attributes in the records, with their names unescaped. GNU tar percent-escapes
    /// only `%` and `=` in a name, while bsdtar escapes more.
    pub fn xattrs(&self) -> Vec<Xattr> {
        let is_bsd = self.0.iter().any(|(key, _)| key.starts_with(BSD_XATTR_PREFIX));
        let xattr = |(key, value): &(Vec<u8>, Vec<u8>)| {
            let mut rest = key.strip_prefix(XATTR_PREFIX)?;
            let mut name = Vec::new();
            while let Some(&byte) = rest.split_off_first() {
                let digits = rest.get(..2).filter(|_| byte == b'%');
                let escaped = digits
                    .and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok())
                    .filter(|escaped| is_bsd || b"%=".contains(escaped));
                name.push(escaped.unwrap_or(byte));
                rest = &rest[if escaped.is_some() { 2 } else { 0 }..];
            }
            Some(Xattr { name, value: value.clone() })
        };
        self.0.iter().filter_map(xattr).collect()
    }

    pub fn push(&mut self, key: &str, value: impl Into<Vec<u8>>) {
        self.0.push((key.into(), value.into()));
    }

    pub fn push_xattr(&mut self, xattr: &Xattr) {
        let mut key = XATTR_PREFIX.to_vec();
        for &byte in &xattr.name {
            match byte {
                b'%' | b'=' => key.extend(format!("%{byte:02X}").bytes()),
                _ => key.push(byte),
            }
        }
        self.0.push((key, xattr.value.clone()));
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (key, value) in &self.0 {
            // The length counts its own digits.
            let rest = key.len() + value.len() + " =\n".len();
            let digits = |len: usize| len.ilog10() as usize + 1;
            let len = rest + digits(rest + digits(rest));
            bytes.extend([format!("{len} ").as_bytes(), key, b"=", value, b"\n"].concat());
        }
        bytes
    }
}

pub fn number<T: FromStr>(text: &[u8]) -> Result<T> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    number.ok_or_else(|| Error::damaged("a number in a pax record is malformed"))
}

const BILLION: i128 = 1_000_000_000;

/// Reads seconds with a decimal fraction.
pub fn parse_time(text: &[u8]) -> Option<Time> {
    let text = str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction: u32 = format!("{fraction:0<9.9}").parse().ok()?;
    let sign = if whole.starts_with('-') { -1 } else { 1 };
    let nanos = i128::from(whole.parse::<i64>().ok()?) * BILLION + sign * i128::from(fraction);
    let seconds = nanos.div_euclid(BILLION).try_into().ok()?;
    Some(Time { seconds, nanos: nanos.rem_euclid(BILLION) as u32 })
}

pub fn format_time(time: Time) -> String {
    let nanos = i128::from(time.seconds) * BILLION + i128::from(time.nanos);
    let sign = if nanos < 0 { "-" } else { "" };
    format!("{sign}{}.{:09}", nanos.abs() / BILLION, nanos.abs() % BILLION)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_negative_time_counts_its_fraction_backwards() {
        let time = Time { seconds: -1, nanos: 750_000_000 };
        assert_eq!(parse_time(b"-0.25"), Some(time));
        assert_eq!(format_time(time), "-0.250000000");
    }

    #[test]
    fn records_of_every_length_and_attributes_of_any_name_come_back() {
        for len in 0..1100 {
            let xattr = Xattr { name: b"user.a=%25\xFF".into(), value: vec![b'\n'; len] };
            let mut records = PaxRecords::default();
            records.push_xattr(&xattr);
            assert!(records.0[0].0.ends_with(b".user.a%3D%2525\xFF"));
            assert_eq!(PaxRecords::parse(&records.to_bytes()).unwrap().xattrs(), [xattr]);
        }
    }

    #[test]
    fn a_value_may_hold_a_line_feed() {
        assert_eq!(PaxRecords::parse(b"8 a=b\nc\n").unwrap().get("a"), Some(&b"b\nc"[..]));
        assert!(PaxRecords::parse(b"0 a=b\n").is_err());
    }
}
