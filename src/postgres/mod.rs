//! Connection settings, TLS, sessions, identifiers and error classes.

mod charset;
mod connector;
mod default_zone;
mod error;
mod ident;
mod login;
mod password;
mod plain_text;
mod session;
mod settings;
mod sql_login;
mod time;
mod tls;
mod transport;

pub use charset::Charset;
pub use connector::{Connector, ServerState};
pub use error::{Class, Error, Result};
pub use ident::{Ident, Qualified, block, literal};
pub use login::{Login, Purpose};
pub use session::{Params, Session};
pub use settings::ChannelBinding;
pub use time::{deserialize_in_utc, in_utc};
pub use transport::Stream;
