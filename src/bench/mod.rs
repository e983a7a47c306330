//! Measures codecs on a corpus in memory, and reports on them. Nothing here knows of the terminal.
//!
//! | file | job |
//! |---|---|
//! | `corpus` | loads the files to be measured |
//! | `contender` | puts archive codecs and classic formats behind one interface |
//! | `measure` | times round trips, and verifies every one |
//! | `report`, `plot` | present the results: as text, CSV or JSON, and as an SVG |

mod contender;
mod corpus;
mod measure;
mod plot;
mod report;

pub use contender::Contender;
pub use corpus::Corpus;
pub use measure::measure;
pub use plot::plot;
pub use report::Report;
