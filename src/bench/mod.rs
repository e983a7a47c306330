//! Measures codecs on a corpus in memory, and reports on them. Nothing here knows of the terminal.
//!
//! | file | job |
//! |---|---|
//! | `corpus`, `entropy` | load the files to be measured, and describe them |
//! | `contender` | puts all that can be measured behind one interface |
//! | `formats`, `command` | xz, bzip2, gzip and PPMd from their libraries, and any other program |
//! | `batch` | cuts the corpus as an archive would, and takes one part through a coder |
//! | `measure` | times round trips, and verifies every one |
//! | `memory` | measures a contender's peak memory, in a process of its own |
//! | `report`, `versions` | work out the figures, and what they were measured with |
//! | `table`, `export`, `plot/` | present the figures as text or Markdown, CSV or JSON, and SVG |

mod batch;
mod command;
mod contender;
mod corpus;
mod entropy;
mod export;
mod formats;
mod measure;
pub mod memory;
mod plot;
mod report;
mod table;
mod versions;

pub use contender::Contender;
pub use corpus::Corpus;
pub use measure::measure;
pub use plot::plot;
pub use report::Report;
