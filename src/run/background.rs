//! Runs a producer, such as an archive's scan, on its own thread, so that the items that it pushes
//! to a callback can be pulled one at a time.

use std::time::Duration;

use super::channel::{Receiver, RecvTimeoutError, bounded};
use super::threads::Pool;
use crate::error::{Error, ErrorKind, Result};

/// This many items may wait to be taken.
const QUEUED: usize = 2;

/// A reader that runs on a thread of its own. Once this handle is dropped, the reader stops at its
/// next item.
///
/// Dropping does not wait for the thread, since nothing can interrupt a read from an idle pipe.
pub struct Background<T, E>(Receiver<Result<Next<T, E>>>);

pub enum Next<T, E> {
    Item(T),
    /// Nothing has come for a while.
    Waiting,
    /// The reader has finished, and returned this.
    End(E),
}

/// The error that a stage returns when another stage has failed first. The job reports that first
/// failure instead.
pub fn stopped() -> Error {
    Error::new(ErrorKind::Io, "stopped")
}

impl<T: Send + 'static, E: Send + 'static> Background<T, E> {
    /// Starts `read` on the one thread of `pool`.
    pub fn spawn(
        pool: Pool,
        read: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<E> + Send + 'static,
    ) -> Self {
        let (sender, receiver) = bounded(QUEUED);
        pool.spawn(move || {
            let end = read(&mut |item| sender.send(Ok(Next::Item(item))));
            let _ = sender.send(end.map(Next::End));
        });
        pool.detach();
        Background(receiver)
    }

    /// The next item, or [`Next::Waiting`] if none comes soon. The wait is short, so that the
    /// caller can notice a failure elsewhere.
    pub fn next(&self) -> Result<Next<T, E>> {
        match self.0.recv_timeout(Duration::from_millis(50)) {
            Ok(next) => next,
            Err(RecvTimeoutError::Timeout) => Ok(Next::Waiting),
            Err(RecvTimeoutError::Disconnected) => Err(stopped()),
        }
    }
}
