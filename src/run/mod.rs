//! The threads, queues and reporting that every job uses.
//!
//! | file | job |
//! |---|---|
//! | `threads` | how many threads to use, and the only place where a job starts any |
//! | `pipeline` | workers, and the bounded queues that keep their results in order |
//! | `turns` | the part of a job that workers must do in order |
//! | `background` | a reader on a thread of its own |
//! | `channel` | the channels of those pipelines and readers |
//! | `batcher` | groups members into batches, the unit of a worker's work |
//! | `cache` | decoded bytes that threads share |
//! | `report` | how a job tells its caller what is happening |
//! | `progress` | how far a writer has got |

mod background;
mod batcher;
mod cache;
mod channel;
mod pipeline;
mod progress;
mod report;
mod threads;
mod turns;

pub use background::{Background, Next, stopped};
pub use batcher::{BatchLimits, BatchSink, Batcher};
pub use cache::{ByteCache, CacheKey};
pub use pipeline::{Consume, Pipeline, Worker};
pub use progress::WriteProgress;
pub use report::{Notice, Observer, Reporter, Severity, Summary};
pub use threads::{
    Pool, read_ahead_threads, share_out, startable_threads, thread_count, threads_within_memory,
};
pub use turns::{Turn, Turns};
