//! Keeps track of damage that a job goes on past, and gives the verdict at the end.

use std::collections::HashSet;

use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::report::{Reporter, Severity};

pub const SALVAGE_HINT: &str = "'stook extract --salvage' restores what is intact";

/// Why a hard link or a copy cannot be had.
pub fn lost_original() -> Error {
    Error::damaged("its original is lost")
}

/// What a job does when a member fails its check.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    Stop,
    /// Go on, and name every one.
    Survey,
}

pub struct Damage<'a> {
    policy: Policy,
    reporter: &'a Reporter,
    /// The first lost member is reported late, so that it can be the job's error if it is alone.
    first_lost: Option<(Vec<u8>, Error)>,
    lost: HashSet<u128>,
    /// The first damage that was not to one member.
    fault: Option<Error>,
}

impl<'a> Damage<'a> {
    pub fn new(policy: Policy, reporter: &'a Reporter) -> Damage<'a> {
        Damage { policy, reporter, first_lost: None, lost: HashSet::new(), fault: None }
    }

    /// Records that a member cannot be had. Errors other than damage are passed up.
    pub fn lose(&mut self, name: &[u8], why: Error) -> Result<()> {
        if !why.is_damage() {
            return Err(why);
        }
        if self.policy == Policy::Stop {
            return Err(why.in_member(name));
        }
        if !self.lost.insert(name::key(name)) {
            return Ok(());
        }
        if self.lost.len() == 1 {
            self.first_lost = Some((name.into(), why));
            return Ok(());
        }
        for (name, why) in self.first_lost.take().into_iter().chain([(name.into(), why)]) {
            self.reporter.notice(Severity::Damaged, &name, why);
        }
        Ok(())
    }

    pub fn is_lost(&self, name: &[u8]) -> bool {
        self.lost.contains(&name::key(name))
    }

    /// Records damage that may have cost no member.
    pub fn fault(&mut self, fault: Option<Error>) {
        self.fault = self.fault.take().or(fault);
    }

    /// Combines the damage with how the job ended.
    pub fn verdict(self, ending: Result<()>) -> Result<()> {
        let count = self.lost.len();
        let loss = match (self.first_lost, ending) {
            (first, Err(error)) => {
                first
                    .iter()
                    .for_each(|(name, why)| self.reporter.notice(Severity::Damaged, name, why));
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
                loss.with_hint("the archive is cut short, and what came after is unknown")
            }
            _ => loss,
        })
    }
}
