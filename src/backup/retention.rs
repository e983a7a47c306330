//! Which versions `compact` keeps.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::model::Time;

/// Which versions [`compact`](crate::compact) keeps. A version is kept if any rule keeps it, and
/// the latest version is always kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Retention {
    /// Keep this many of the latest versions.
    pub last: usize,
    /// Keep the last version of each day, for this many of the latest days that have a version.
    /// Days are in local time.
    pub daily: usize,
    /// Like `daily`, for weeks. A week begins on Monday.
    pub weekly: usize,
    /// Like `daily`, for months.
    pub monthly: usize,
    /// Like `daily`, for years.
    pub yearly: usize,
}

/// A year, and the number of a day, a week or a month in that year.
type Period = (i16, i16);
type PeriodOf = fn(Date) -> Period;

impl Retention {
    /// Keeps every version.
    pub const ALL: Retention =
        Retention { last: usize::MAX, daily: 0, weekly: 0, monthly: 0, yearly: 0 };

    pub(crate) fn goes_by_dates(&self) -> bool {
        [self.daily, self.weekly, self.monthly, self.yearly] != [0; 4]
    }

    /// For each version, whether it is kept. The calendar is that of `zone`, and weeks begin on
    /// Monday.
    pub(crate) fn choose(&self, times: &[Option<Time>], zone: &TimeZone) -> Vec<bool> {
        let first_kept = times.len().saturating_sub(self.last.max(1));
        let mut is_kept: Vec<bool> =
            (0..times.len()).map(|version| version >= first_kept).collect();
        let date = |time: Time| {
            Some(zone.to_datetime(Timestamp::try_from(time.to_system()?).ok()?).date())
        };
        let rules: [(usize, PeriodOf); 4] = [
            (self.daily, |date| (date.year(), date.day_of_year())),
            (self.weekly, |date| (date.iso_week_date().year(), date.iso_week_date().week().into())),
            (self.monthly, |date| (date.year(), date.month().into())),
            (self.yearly, |date| (date.year(), 0)),
        ];
        for (count, period) in rules.into_iter().filter(|&(count, _)| count > 0) {
            let mut last_of_period = BTreeMap::new();
            for (version, time) in times.iter().enumerate() {
                match time.and_then(date) {
                    Some(date) => _ = last_of_period.insert(period(date), version),
                    // A rule by date cannot judge a version that has no date, so it is kept.
                    None => is_kept[version] = true,
                }
            }
            last_of_period.values().rev().take(count).for_each(|&version| is_kept[version] = true);
        }
        is_kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rule_keeps_the_last_version_of_its_periods() {
        let times = [
            "",
            "2025-06-01T12:00Z",
            "2025-12-28T12:00Z",
            "2025-12-29T12:00Z",
            "2026-01-04T08:00Z",
            "2026-01-04T22:30Z",
            "2026-01-04T23:30Z",
            "2026-03-09T12:00Z",
        ];
        let times = times.map(|time| {
            Some(std::time::SystemTime::try_from(time.parse::<Timestamp>().ok()?).ok()?.into())
        });
        let kept = |retention: Retention| {
            let is_kept = retention.choose(&times, &TimeZone::fixed(jiff::tz::offset(1)));
            Vec::from_iter((0..times.len()).filter(|&version| is_kept[version]))
        };
        let none = Retention::default();
        assert_eq!(kept(none), [7]);
        assert_eq!(kept(Retention { last: 3, ..none }), [5, 6, 7]);
        assert_eq!(kept(Retention { daily: 4, ..none }), [0, 3, 5, 6, 7]);
        assert_eq!(kept(Retention { weekly: 4, ..none }), [0, 2, 5, 6, 7]);
        assert_eq!(kept(Retention { monthly: 9, ..none }), [0, 1, 3, 6, 7]);
        assert_eq!(kept(Retention { last: 2, yearly: 2, ..none }), [0, 3, 6, 7]);
    }
}
