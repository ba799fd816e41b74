//! From settings and `pg_catalog` to resolved associations and problems.

mod advice;
mod association;
mod column;
mod doubt;
mod expressions;
mod fingerprint;
mod matching;
mod meaning;
mod overlap;
mod referencing;
mod resolve;
mod server;
mod table;
mod target;
mod type_values;

pub use advice::advise;
pub use association::{Association, Case, Catalog, Home, Id, Order, Paused, Target};
pub use column::{Column, Kind};
pub use doubt::{Doubt, Shelter};
pub use fingerprint::{SHAPE, STORAGE, fingerprint};
pub use matching::Pairing;
pub use meaning::{Glossary, Meaning};
pub use resolve::{Needs, resolve};
pub use server::Server;
pub use table::{Identity, Member, Table, members};
pub use type_values::Lookup;
