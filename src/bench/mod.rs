//! Measures codecs on a corpus in memory, and reports on them. Nothing here knows of the terminal.

mod contender;
mod corpus;
mod measure;
mod plot;
mod report;

pub use contender::Contender;
#[cfg(test)]
pub use contender::Maker;
pub use corpus::Corpus;
pub use measure::measure;
pub use plot::plot;
pub use report::Report;
