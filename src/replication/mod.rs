//! The logical replication connection. It knows nothing of associations.
//!
//! `frame`, `message`, `pgoutput` and what they import do no I/O and use nothing else of the
//! crate, so that the fuzzer can include them.

mod connection;
mod frame;
mod handshake;
mod link;
mod lsn;
mod message;
mod narrow;
pub mod pgoutput;
mod reader;
mod stream;
#[cfg(test)]
mod tests;
mod xid;

pub use connection::Connection;
pub use lsn::Lsn;
pub use message::Message;
pub use narrow::Wanted;
pub use stream::{Receiver, Sender};
pub use xid::Xid;
