//! pax records, `LENGTH KEY=VALUE` and a line feed, and the times in them.

use std::str::FromStr;

use crate::error::{Error, ErrorKind, Result};
use crate::member::Time;

pub const XATTR_PREFIX: &[u8] = b"SCHILY.xattr.";

/// Records in their order, which matters to sparse files. Of two with one key, the later holds.
#[derive(Clone, Default)]
pub struct Records(pub Vec<(Vec<u8>, Vec<u8>)>);

impl Records {
    /// A value may hold line feeds, so only the lengths say where the records are.
    pub fn parse(mut bytes: &[u8]) -> Result<Records> {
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
        Ok(Records(records))
    }

    /// Adds global records. They are gone through again for every member, so few are allowed.
    pub fn update(&mut self, newer: Records) -> Result<()> {
        for record in newer.0 {
            self.0.retain(|(key, _)| *key != record.0);
            self.0.push(record);
            if self.0.iter().map(|(key, value)| 64 + key.len() + value.len()).sum::<usize>()
                > 64 << 10
            {
                return Err(Error::new(ErrorKind::Limit, "the global pax records are over 64 KiB"));
            }
        }
        Ok(())
    }

    /// An empty value takes an earlier one back.
    pub fn get(&self, key: &str) -> Option<&[u8]> {
        let (_, value) = self.0.iter().rfind(|(other, _)| other == key.as_bytes())?;
        Some(&value[..]).filter(|value| !value.is_empty())
    }

    pub fn number<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        self.get(key).map(number).transpose()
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
    Some(Time {
        seconds: nanos.div_euclid(BILLION).try_into().ok()?,
        nanos: nanos.rem_euclid(BILLION) as u32,
    })
}

pub fn format_time(time: Time) -> String {
    let nanos = i128::from(time.seconds) * BILLION + i128::from(time.nanos);
    format!(
        "{}{}.{:09}",
        if nanos < 0 { "-" } else { "" },
        nanos.abs() / BILLION,
        nanos.abs() % BILLION
    )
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
    fn a_value_may_hold_a_line_feed() {
        assert_eq!(Records::parse(b"8 a=b\nc\n").unwrap().get("a"), Some(&b"b\nc"[..]));
        assert!(Records::parse(b"0 a=b\n").is_err());
    }
}
