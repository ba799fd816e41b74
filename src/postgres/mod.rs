//! Connection settings, TLS, sessions, identifiers and error classes.

mod connector;
mod error;
mod ident;
mod login;
mod password;
mod session;
mod settings;
mod sql_login;
mod tls;
mod transport;

pub use connector::{Connector, ServerState};
pub use error::{Class, Error, Result};
pub use ident::{Ident, Qualified, literal};
pub use login::{Login, Purpose};
pub use session::{Params, Session};
pub use settings::ChannelBinding;
pub use transport::Stream;
