//! From TOML and the environment to validated settings. Nothing here needs a database.

mod association;
mod name;
mod problem;
mod read;
mod related;
mod settings;
mod tenants;

pub use association::{Action, Association, MOST_ASSOCIATIONS, Order, Retired, Target, TypeValues};
pub use name::{Name, TableName, cut};
pub use problem::{Located, Place, Problem, Severity};
pub use read::{Loaded, from_environment, from_text, load};
pub use related::{Dependent, Parent};
pub use settings::{Cleanup, Config, Database, Http, Journal, Log, LogFormat, Sweep};
pub use tenants::{Choice, Schemas, Tenant};
