//! Connection settings, TLS, sessions, identifiers and error classes.

mod error;
mod ident;
mod session;

pub use error::{Class, Error, Result};
pub use ident::{Ident, Qualified, literal};
pub use session::{Params, Session};
