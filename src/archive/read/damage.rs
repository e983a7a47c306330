//! Records damage while a job continues past it, and turns it into the job's error at the end.

use std::collections::HashSet;

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Location, Position, name};
use crate::run::{Reporter, Severity};

/// The error for a hard link or a copy whose original is damaged.
pub fn lost_original() -> Error {
    Error::damaged("its original is lost")
}

pub const NO_ORIGINAL: &str = "its original is not in the archive";

/// What a job does when a member fails its check.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum OnDamage {
    #[default]
    Stop,
    /// Like `Stop`, but continue past a member that only lacks a piece, since that affects no other
    /// member.
    StopAtFailedCheck,
    /// Continue. A lost member counts only if it is still wanted when [`Damage::decide`] is called.
    /// On a pipe, a later version may yet replace it.
    DecideAtEnd,
    /// Continue, and report every lost member.
    Continue,
}

#[derive(Default)]
pub struct Damage {
    on_damage: OnDamage,
    reporter: Reporter,
    /// The first lost member, and why. Its report is held back, so that it can be the job's error
    /// if no other member is lost.
    first_lost: Option<(Vec<u8>, Error)>,
    lost_names: HashSet<u128>,
    /// The members whose contents are lost.
    pub lost_contents: HashSet<Position>,
    pub lost_locations: HashSet<Location>,
    /// The losses that wait for [`Damage::decide`].
    undecided: Vec<(Position, Vec<u8>, Error)>,
    /// The first damage that was not to any one member, such as a block that fails its check.
    fault: Option<Error>,
}

impl Damage {
    pub fn new(on_damage: OnDamage, reporter: &Reporter) -> Damage {
        Damage { on_damage, reporter: reporter.clone(), ..Damage::default() }
    }

    /// Like [`Damage::lose`], but also records that the contents of the member at `contents` are
    /// lost. `name` is that member, or a link or copy that shares its contents. `location` is the
    /// stream that has failed its check, if one has.
    pub fn lose_contents(
        &mut self,
        name: Vec<u8>,
        contents: Option<Position>,
        location: Option<Location>,
        why: Error,
    ) -> Result<()> {
        self.lost_locations.extend(location);
        self.lost_contents.extend(contents);
        match (self.on_damage, contents) {
            (OnDamage::DecideAtEnd, Some(position)) if why.is_damage() => {
                self.undecided.push((position, name, why))
            }
            (OnDamage::StopAtFailedCheck, _) if location.is_none() => self.record(&name, why),
            _ => self.lose(&name, why)?,
        }
        Ok(())
    }

    /// Records the deferred losses of the members that pass `is_wanted`, and drops the others.
    /// Later losses are no longer deferred.
    pub fn decide(&mut self, is_wanted: impl Fn(Position) -> bool) {
        if self.on_damage == OnDamage::DecideAtEnd {
            self.on_damage = OnDamage::Continue;
        }
        for (position, name, why) in std::mem::take(&mut self.undecided) {
            if is_wanted(position) {
                self.record(&name, why);
            }
        }
    }

    /// Records that a member is lost. Returns `why` as an error if it is not damage, or if the job
    /// stops at damage.
    pub fn lose(&mut self, name: &[u8], why: Error) -> Result<()> {
        if !why.is_damage() {
            return Err(why);
        }
        if matches!(self.on_damage, OnDamage::Stop | OnDamage::StopAtFailedCheck) {
            return Err(why.in_member(name));
        }
        self.record(name, why);
        Ok(())
    }

    fn record(&mut self, name: &[u8], why: Error) {
        if !self.lost_names.insert(name::key(name)) {
            return;
        }
        if self.lost_names.len() == 1 {
            self.first_lost = Some((name.into(), why));
            return;
        }
        for (name, why) in self.first_lost.take().into_iter().chain([(name.into(), why)]) {
            self.reporter.notice(Severity::Damaged, &name, why);
        }
    }

    /// Records damage that may have cost no member.
    pub fn fault(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
    }

    /// Removes and returns the recorded fault, but only if no member has been lost.
    pub fn take_fault(&mut self) -> Option<Error> {
        self.fault.take_if(|_| self.lost_names.is_empty())
    }

    /// Records why the archive does not end as it should. This replaces any earlier fault, since it
    /// probably explains that one too.
    pub fn ending_fault(&mut self, fault: Error) {
        self.fault = Some(fault);
    }

    /// The job's final result. An error in `ending` comes first, then any lost members, and then
    /// any other fault.
    pub fn verdict(self, ending: Result<()>) -> Result<()> {
        let count = self.lost_names.len();
        let loss = match (self.first_lost, ending) {
            (first, Err(error)) => {
                if let Some((name, why)) = first {
                    self.reporter.notice(Severity::Damaged, &name, why);
                }
                return Err(error);
            }
            (Some((name, why)), _) => why.in_member(&name),
            (None, _) if count > 0 => {
                Error::damaged(format_args!("{count} members fail their checks"))
            }
            (None, _) => return self.fault.map_or(Ok(()), Err),
        };
        Err(match self.fault.map(|fault| fault.kind()) {
            Some(ErrorKind::Truncated) => {
                loss.with_remark("the archive is cut short, and what came after is unknown")
            }
            _ => loss,
        })
    }
}
