//! Channels that share one copy of their code, whatever they carry.
//!
//! `crossbeam_channel` is compiled again for each type of message, and the pipelines have about
//! thirty types. That would be a tenth of this crate's code. So each message travels in a box of
//! one type. A message is a whole batch of files, so the allocation costs nothing that can be
//! measured.

use std::any::Any;
use std::marker::PhantomData;
use std::time::Duration;

pub use crossbeam_channel::{RecvTimeoutError, TryRecvError};

use super::background::stopped;
use crate::error::Result;

type Boxed = Box<dyn Any + Send>;

pub struct Sender<T>(crossbeam_channel::Sender<Boxed>, PhantomData<fn(T)>);
pub struct Receiver<T>(crossbeam_channel::Receiver<Boxed>, PhantomData<fn() -> T>);

/// A channel in which at most `capacity` messages wait.
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = crossbeam_channel::bounded(capacity);
    (Sender(sender, PhantomData), Receiver(receiver, PhantomData))
}

pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = crossbeam_channel::unbounded();
    (Sender(sender, PhantomData), Receiver(receiver, PhantomData))
}

fn unbox<T: 'static>(message: Boxed) -> T {
    *message.downcast().expect("both ends of a channel have the same type")
}

impl<T: Send + 'static> Sender<T> {
    /// Waits until there is room. Fails with [`stopped`] if every receiver is gone.
    pub fn send(&self, message: T) -> Result<()> {
        self.0.send(Box::new(message)).map_err(|_| stopped())
    }
}

impl<T: 'static> Receiver<T> {
    /// Waits for a message. Fails with [`stopped`] if there is none, and the sender is gone.
    pub fn recv(&self) -> Result<T> {
        self.0.recv().map(unbox).map_err(|_| stopped())
    }

    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.try_recv().map(unbox)
    }

    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.0.recv_timeout(timeout).map(unbox)
    }

    /// The messages as they come, until the sender is gone.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.0.iter().map(unbox)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Receiver(self.0.clone(), PhantomData)
    }
}
