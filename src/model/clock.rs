//! Which times of an archive's versions can be trusted.
//!
//! Version numbers give the true order of the versions. A time is *doubtful* if it is in the
//! future, or if it contradicts that order. Of two times that contradict each other, the one that
//! agrees with more of the rest is trusted. If neither does, both are doubtful.

use super::member::Time;
use crate::error::{Cause, Result};

/// The clocks of two machines that share an archive may differ by this many seconds.
const CLOCK_SKEW: i64 = 600;

pub struct VersionTimes {
    recorded: Vec<Option<Time>>,
    is_doubtful: Vec<bool>,
}

impl VersionTimes {
    pub fn new(recorded: Vec<Option<Time>>, now: Time) -> VersionTimes {
        let is_past = |time: &Time| time.seconds <= now.seconds.saturating_add(CLOCK_SKEW);
        let past: Vec<(usize, Time)> = recorded
            .iter()
            .enumerate()
            .filter_map(|(index, time)| Some((index, time.filter(is_past)?)))
            .collect();
        let mut is_doubtful: Vec<bool> = recorded.iter().map(Option::is_some).collect();
        let times: Vec<Time> = past.iter().map(|&(_, time)| time).collect();
        for (&(index, _), is_sure) in past.iter().zip(in_every_longest_chain(&times)) {
            is_doubtful[index] = !is_sure;
        }
        VersionTimes { recorded, is_doubtful }
    }

    /// Each version's time, or `None` if it has no time or a doubtful one.
    pub fn trusted(&self) -> Vec<Option<Time>> {
        let both = self.recorded.iter().zip(&self.is_doubtful);
        both.map(|(time, &is_doubtful)| time.filter(|_| !is_doubtful)).collect()
    }

    /// The numbers of the versions whose times are doubtful, counted from 1.
    pub fn doubtful(&self) -> impl Iterator<Item = usize> {
        (1..)
            .zip(&self.is_doubtful)
            .filter_map(|(number, &is_doubtful)| is_doubtful.then_some(number))
    }

    /// Returns the number of the last trusted version that was begun by `time`, and the number of
    /// any doubtful version that the user could mean instead.
    ///
    /// A doubtful version is chosen only if `time` is in the very second that it records. Both
    /// numbers are then that version's.
    pub fn as_of(&self, time: Time) -> Result<(usize, Option<usize>)> {
        let time_of = |number: usize| self.recorded[number - 1];
        let numbers = 1..=self.recorded.len();
        let mut begun =
            numbers.filter(|&number| time_of(number).is_some_and(|begun| begun <= time));
        let nearest = begun.clone().max_by_key(|&number| time_of(number));
        let is_doubtful = |number: &usize| self.is_doubtful[number - 1];
        let has_second =
            |&number: &usize| time_of(number).is_some_and(|begun| begun.seconds == time.seconds);
        if let Some(number) = nearest.filter(is_doubtful).filter(has_second) {
            return Ok((number, Some(number)));
        }
        let untimed = self.recorded.len() - self.trusted().iter().flatten().count();
        let chosen = begun.rfind(|number| !is_doubtful(number));
        let chosen = chosen.ok_or(Cause::NoVersionAsOf { untimed })?;
        // If the next version's time is doubtful, it may have been begun at any time before the
        // next trusted one, and so before `time`.
        let next = (chosen + 1..=self.recorded.len()).find(|&number| time_of(number).is_some());
        let rival = nearest.filter(is_doubtful).or(next.filter(is_doubtful));
        Ok((chosen, rival.filter(|_| !has_second(&chosen))))
    }
}

/// For each time, whether it is in every longest non-decreasing subsequence (a *chain*).
fn in_every_longest_chain(times: &[Time]) -> Vec<bool> {
    let ending = chain_lengths(times.iter().copied());
    let mut starting = chain_lengths(times.iter().rev().map(|&time| std::cmp::Reverse(time)));
    starting.reverse();
    let longest = ending.iter().copied().max().unwrap_or(0);
    let is_in_one = |index: usize| ending[index] + starting[index] - 1 == longest;
    // A time is in every longest chain if no other time can stand at the same index in one.
    let mut rivals = vec![0; longest + 1];
    (0..times.len()).filter(|&index| is_in_one(index)).for_each(|index| rivals[ending[index]] += 1);
    (0..times.len()).map(|index| is_in_one(index) && rivals[ending[index]] == 1).collect()
}

/// For each value, the length of the longest non-decreasing subsequence that ends with it.
fn chain_lengths<T: Ord>(values: impl Iterator<Item = T>) -> Vec<usize> {
    // For each length so far, the least value that such a chain ends with.
    let mut ends: Vec<T> = Vec::new();
    let length_with = |value: T| {
        let shorter = ends.partition_point(|end| *end <= value);
        match ends.get_mut(shorter) {
            Some(end) => *end = value,
            None => ends.push(value),
        }
        shorter + 1
    };
    values.map(length_with).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: i64) -> Time {
        Time { seconds: number * 86_400, nanos: 0 }
    }

    /// A negative day stands for no time. It is now day 100.
    fn times(days: &[i64]) -> VersionTimes {
        VersionTimes::new(days.iter().map(|&n| (n >= 0).then(|| day(n))).collect(), day(100))
    }

    #[test]
    fn times_in_the_future_or_against_the_order_are_doubtful() {
        for (days, doubtful) in [
            (&[10, 11, 11, -1, 12][..], &[][..]),
            (&[10, 11, 12, 0, 14], &[4]),
            (&[10, 90, 12, 13], &[2]),
            (&[200, 201, 202, 203, 13, 14], &[1, 2, 3, 4]),
            (&[10, 0], &[1, 2]),
        ] {
            assert_eq!(Vec::from_iter(times(days).doubtful()), doubtful, "{days:?}");
        }
    }

    #[test]
    fn a_doubtful_version_is_never_chosen_or_passed_over_in_silence() {
        let times = times(&[10, 12, 14, 0, 18, 200]);
        let as_of = |number| times.as_of(day(number)).ok();
        assert_eq!(as_of(5), None);
        assert_eq!(as_of(13), Some((2, None)));
        assert_eq!(as_of(14), Some((3, None)));
        assert_eq!(as_of(17), Some((3, Some(4))));
        assert_eq!(as_of(0), Some((4, Some(4))));
        assert_eq!(as_of(99), Some((5, Some(6))));
    }
}
