//! Tells the operator when `sslmode=prefer` has ended up without encryption.
//!
//! A daemon opens many connections, so each address is mentioned once, and again only after a
//! connection to it has been encrypted.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Error;

const HELP: &str = "sslmode=require refuses plain text, and sslmode=disable asks for it";

/// The addresses that have been mentioned. Clones share them.
#[derive(Clone, Default)]
pub struct PlainText(Arc<Mutex<HashSet<SocketAddr>>>);

impl PlainText {
    pub fn encrypted(&self, server: SocketAddr) {
        self.mentioned().remove(&server);
    }

    /// The server offered TLS, and the handshake or the login failed with it.
    pub fn after_failure(&self, server: SocketAddr, error: &Error) {
        if self.mentioned().insert(server) {
            let (cause, help) = (error.message.as_str(), HELP);
            tracing::warn!(%server, cause, help, "TLS failed, so the connection is not encrypted");
        }
    }

    /// The server has no TLS. That is usual on this host, where no network carries the text.
    pub fn not_offered(&self, server: SocketAddr) {
        if !server.ip().to_canonical().is_loopback() && self.mentioned().insert(server) {
            let help = HELP;
            tracing::warn!(%server, help, "the server offers no TLS, so the connection is not encrypted");
        }
    }

    fn mentioned(&self) -> MutexGuard<'_, HashSet<SocketAddr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
