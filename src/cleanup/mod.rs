//! From suspects to SQL to an outcome. Only this module changes the application's rows.

mod attempt;
mod cleaner;
mod job;
mod lists;
mod pace;
mod page;
mod resume;
mod soft_deletes;
pub mod sql;
mod transaction;
pub mod undo;

pub use cleaner::Cleaner;
pub use job::{Job, Outcome};
pub use page::Page;
