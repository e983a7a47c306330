//! Lets workers that run in parallel do one part of each job in the order of the jobs.

use crossbeam_channel::{Receiver, Sender, bounded};

use super::background::stopped;
use crate::error::Result;

/// Gives out turns, in order. It holds the channel on which the latest turn signals its end.
#[derive(Default)]
pub struct Turns(Option<Receiver<()>>);

/// One job's place in the order. If it is dropped without being taken, all later turns fail.
pub struct Turn {
    previous: Option<Receiver<()>>,
    done: Sender<()>,
}

impl Turns {
    pub fn next(&mut self) -> Turn {
        let (done, end) = bounded(1);
        Turn { previous: self.0.replace(end), done }
    }
}

impl Turn {
    /// Waits for all earlier turns, and then does `work`.
    pub fn take<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(previous) = self.previous {
            previous.recv().map_err(|_| stopped())?;
        }
        work().inspect(|_| _ = self.done.send(()))
    }
}
