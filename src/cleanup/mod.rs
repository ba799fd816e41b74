//! From suspects to SQL to an outcome. Only this module changes the application's rows.

pub mod undo;
