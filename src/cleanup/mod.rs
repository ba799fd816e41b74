//! From suspects to SQL to an outcome. Only this module and `undo` change the application's rows.

mod attempt;
mod cleaner;
pub mod grace;
mod job;
mod junk;
mod lists;
mod pace;
mod quota;
mod related;
mod resume;
mod soft_deletes;
mod statements;
mod transaction;
mod unfinished;

pub use cleaner::Cleaner;
pub use job::{Job, Outcome};
pub use related::{RelatedCounts, add_counts, census};
pub use unfinished::{Hold, Unfinished, lower};
