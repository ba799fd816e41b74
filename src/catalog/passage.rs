//! Whether a replication connection gets through to the server.
//!
//! A pooler or proxy can let SQL in and refuse replication. A slot is made over SQL, so without this
//! test polyfk would make one that it can never read, and that retains WAL for ever.

use super::Server;
use crate::config::Problem;
use crate::postgres::{Connector, Error, Result};
use crate::replication::Connection;

const HELP: &str = "a pooler or proxy on the way is the usual cause: give polyfk the server's own \
                    host and port, since it needs a replication connection beside its SQL ones";

/// Opens a replication connection and closes it again. What `server` shows to be in the way already
/// is not reported a second time.
pub async fn try_replication(connector: &Connector, server: &Server) -> Result<Option<Problem>> {
    let name = connector.application_name();
    if !server.streaming_problems(name).is_empty() || refusal(connector).await.is_none() {
        return Ok(None);
    }
    // A restart or a broken link fails any connection. Only a failure on both sides of a
    // successful login for SQL is a refusal.
    connector.connect().await?;
    let Some(error) = refusal(connector).await else {
        return Ok(None);
    };
    connector.connect().await?;
    let own_help = error.is("28000") || error.is("28P01") || error.is("42501");
    let help = match error.help.as_deref().filter(|_| own_help) {
        Some(help) => format!("{help}; otherwise {HELP}"),
        None => HELP.to_owned(),
    };
    let message = format!("SQL gets through to the server, and replication does not: {error}");
    Ok(Some(Problem::error(message, help)))
}

async fn refusal(connector: &Connector) -> Option<Error> {
    let attempt = async { Connection::open(connector).await?.identify().await };
    // The server itself counts WAL senders, and the active instance may have the last one.
    let is_full = |error: &Error| error.is("53300") && error.message.contains("max_wal_senders");
    attempt.await.err().filter(|error| !is_full(error))
}
