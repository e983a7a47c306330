//! Makes directories and links on several threads. They need no loader, and so no pipeline.

use std::sync::OnceLock;

use super::worker::RestoreWorker;
use crate::error::Result;
use crate::model::name;
use crate::run::{Pool, share_out, thread_count};

/// A thread takes this many items at a time. Neighbouring items mostly share a directory, so the
/// thread can reuse its handle.
const ITEMS_PER_TURN: usize = 64;

impl RestoreWorker {
    /// Does `work` for each of `items`, in no fixed order. It stops at an error.
    pub fn in_parallel<T: Send>(
        &mut self,
        items: &mut [T],
        work: impl Fn(&mut RestoreWorker, &mut T) -> Result<()> + Sync,
    ) -> Result<()> {
        if items.len() <= ITEMS_PER_TURN {
            return items.iter_mut().try_for_each(|item| work(self, item));
        }
        let restorer = &self.restorer;
        let failure = OnceLock::new();
        let threads = thread_count(restorer.options.threads);
        let pool = restorer
            .helpers
            .get_or_init(|| (threads > 1).then(|| Pool::new(threads).ok()).flatten());
        let workers = std::iter::repeat_with(|| RestoreWorker::new(restorer));
        let turns = items.chunks_mut(ITEMS_PER_TURN).take_while(|_| failure.get().is_none());
        let work_all = || {
            share_out(pool.as_ref(), workers, turns, |worker, items| {
                if let Err(error) = items.iter_mut().try_for_each(|item| work(worker, item)) {
                    failure.get_or_init(|| error);
                }
            })
        };
        match pool {
            Some(pool) => pool.join(work_all, || ()),
            None => work_all(),
        }
        failure.into_inner().map_or(Ok(()), Err)
    }
}

/// Groups items by how many parts their names have, shallowest first. Within a group, no directory
/// is inside another.
pub fn by_depth<T>(items: impl Iterator<Item = T>, name_of: impl Fn(&T) -> &[u8]) -> Vec<Vec<T>> {
    let mut levels = Vec::new();
    for item in items {
        let depth = name::ancestors(name_of(&item)).count();
        levels.resize_with(levels.len().max(depth + 1), Vec::new);
        levels[depth].push(item);
    }
    levels
}
