//! The value of `--at`: a version's number, or a time.

use std::time::SystemTime;

use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum At {
    Version(usize),
    Time(SystemTime),
}

impl At {
    /// Converts `--at` to the values of the read options `version` and `as_of`.
    pub fn split(at: Option<At>) -> (Option<usize>, Option<SystemTime>) {
        match at {
            Some(At::Version(number)) => (Some(number), None),
            Some(At::Time(time)) => (None, Some(time)),
            None => (None, None),
        }
    }
}

pub fn parse_at(text: &str) -> Result<At, &'static str> {
    parse_in_zone(text, TimeZone::system())
}

/// Formats a version's time as a local time that selects this version when given to `--at`.
///
/// The text includes nanoseconds if a later version was made in the same second (`shares_second`).
/// It includes a UTC offset if the local time is ambiguous, as when the clocks go back.
pub fn spell_time(time: Timestamp, shares_second: bool) -> String {
    spell_in_zone(time, shares_second, TimeZone::system())
}

fn spell_in_zone(time: Timestamp, shares_second: bool, zone: TimeZone) -> String {
    let local = zone.to_datetime(time);
    let is_repeated = zone.to_ambiguous_timestamp(local).is_ambiguous();
    let mut text = local.strftime("%F %T").to_string();
    if shares_second {
        text += &format!(".{:09}", local.subsec_nanosecond());
    }
    if is_repeated {
        let minutes = zone.to_offset(time).seconds() / 60;
        let sign = if minutes < 0 { '-' } else { '+' };
        text += &format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60);
    }
    text
}

fn parse_in_zone(text: &str, zone: TimeZone) -> Result<At, &'static str> {
    match text.parse() {
        Ok(0) => Err("versions are counted from 1"),
        Ok(number) => Ok(At::Version(number)),
        Err(_) => end_of(text, zone).and_then(|time| time.try_into().ok()).map(At::Time).ok_or(
            "give a version's number from 'stook history', or a time such as 2026-12-15 or '2026-12-15 14:30'",
        ),
    }
}

/// The last instant of the day, hour, minute or second that `text` names.
fn end_of(text: &str, local: TimeZone) -> Option<Timestamp> {
    let pieces = Pieces::parse(text).ok()?;
    let zone = pieces
        .to_numeric_offset()
        .map(TimeZone::fixed)
        .or(pieces.to_time_zone().ok()?)
        .unwrap_or(local);
    let Some(time) = pieces.time() else {
        let next_day = pieces.date().tomorrow().ok()?.to_zoned_datetime(zone).ok()?;
        return next_day.timestamp().checked_sub(SignedDuration::from_nanos(1)).ok();
    };
    let (_, clock) = text.split_once(['T', 't', ' '])?;
    let clock = clock.split(['+', '-', 'Z', 'z', '[']).next()?;
    let rest = match clock.bytes().filter(u8::is_ascii_digit).count() {
        2 => SignedDuration::from_hours(1),
        4 => SignedDuration::from_mins(1),
        6 => SignedDuration::from_secs(1),
        _ => SignedDuration::from_nanos(1),
    };
    let start = zone.to_timestamp(DateTime::from_parts(pieces.date(), time)).ok()?;
    start.checked_add(rest - SignedDuration::from_nanos(1)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_that_is_shown_leads_back_to_itself() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        for (time, shares_second, shown) in [
            ("2025-10-25T00:30:00.999999999Z", false, "2025-10-25 02:30:00"),
            ("2025-10-26T00:30:00.999999999Z", false, "2025-10-26 02:30:00+02:00"),
            ("2025-10-26T01:30:00.25Z", true, "2025-10-26 02:30:00.250000000+01:00"),
        ] {
            let time: Timestamp = time.parse().unwrap();
            assert_eq!(spell_in_zone(time, shares_second, zone.clone()), shown);
            assert_eq!(end_of(shown, zone.clone()), Some(time));
        }
    }

    #[test]
    fn a_time_means_the_end_of_what_it_names() {
        let parse = |text| parse_in_zone(text, TimeZone::fixed(jiff::tz::offset(2)));
        for (text, expected) in [
            ("2026-12-15", "2026-12-15T21:59:59.999999999Z"),
            ("2026-12-15 14:30", "2026-12-15T12:30:59.999999999Z"),
            ("2026-12-15 14:30:05", "2026-12-15T12:30:05.999999999Z"),
            ("2026-12-15T14:30:05-01:00", "2026-12-15T15:30:05.999999999Z"),
            ("2026-12-15T14:30:05.25Z", "2026-12-15T14:30:05.25Z"),
        ] {
            assert_eq!(
                parse(text),
                Ok(At::Time(expected.parse::<Timestamp>().unwrap().try_into().unwrap())),
                "{text}"
            );
        }
        assert_eq!(parse("20261215"), Ok(At::Version(20_261_215)));
        assert!(
            ["0", "-1", "", "tuesday", "2026-02-30", "2026-12"]
                .iter()
                .all(|text| parse(text).is_err())
        );
    }
}
