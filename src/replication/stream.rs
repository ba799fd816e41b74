//! The two directions of a running stream, apart so that status goes out while reading is held up.

use std::time::{Duration, SystemTime};

use super::link::{self, Incoming, Outgoing};
use super::{Lsn, Message, Wanted, message};
use crate::postgres::{Class, Error, Result};

pub struct Receiver {
    incoming: Incoming,
    encoding: String,
}

impl Receiver {
    pub(super) fn new(incoming: Incoming, encoding: String) -> Self {
        Self { incoming, encoding }
    }

    /// The encoding of all names and values: the database's own, as `server_encoding` spells it.
    pub fn encoding(&self) -> &str {
        &self.encoding
    }

    /// Waits for more bytes, without a time limit. Cancel-safe. Any error ends the stream.
    pub async fn fill(&mut self) -> Result<()> {
        self.incoming.fill().await
    }

    /// Whether a long row has begun to arrive, and has not ended.
    pub fn is_within_row(&self) -> bool {
        self.incoming.is_within_row()
    }

    /// The next message, if all of it has been read already. Long values that are not `wanted`
    /// may be skipped.
    pub fn buffered(&mut self, wanted: Wanted) -> Result<Option<Message>> {
        while let Some(frame) = self.incoming.buffered(wanted)? {
            match frame.tag {
                b'd' => return Ok(Some(Message::decode(frame.body)?)),
                // CopyDone or CommandComplete: the server is shutting down.
                b'c' | b'C' => {
                    return Err(Error::new(
                        Class::Connection,
                        "the server ended the replication stream",
                    ));
                }
                b'S' => {}
                tag => return Err(link::unexpected(tag, "in the replication stream")),
            }
        }
        Ok(None)
    }
}

pub struct Sender {
    outgoing: Outgoing,
    timeout: Duration,
}

impl Sender {
    pub(super) fn new(outgoing: Outgoing, timeout: Duration) -> Self {
        Self { outgoing, timeout }
    }

    /// Reports progress. The server never sends what committed before `flushed` again. Cancel-safe.
    pub async fn status(&mut self, received: Lsn, flushed: Lsn, request_reply: bool) -> Result<()> {
        message::put_status(
            &mut self.outgoing.queue,
            received,
            flushed,
            SystemTime::now(),
            request_reply,
        );
        link::in_time(self.timeout, self.outgoing.flush()).await
    }

    /// Says goodbye, so that the server frees the slot at once. A dead link needs no goodbye.
    pub async fn close(self) {
        if let Err(error) = link::in_time(self.timeout, self.outgoing.close()).await {
            tracing::debug!(%error, "the replication connection did not close cleanly");
        }
    }
}
