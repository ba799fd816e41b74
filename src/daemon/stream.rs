//! Drives the replication connection: messages in, and status out on a timer of its own.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::active_run::ActiveRun;
use super::reader::Reader;
use super::transcoder::Transcoder;
use crate::postgres::{Class, Error, Result};
use crate::replication::{Lsn, Message, Receiver, Sender, Wanted, pgoutput};
use crate::store::stall;

/// The least time between two status updates that only report progress.
const STATUS_PAUSE: Duration = Duration::from_millis(50);

/// A server that is busy passing over other tables' WAL tells its position only when asked.
const ASK_EVERY: Duration = Duration::from_secs(5);

/// How long the stream may be silent. A server that works through a huge transaction of other
/// tables answers nobody, and would do so again after each reconnection. So the limit doubles
/// until the stream gets past the place where it fell silent.
pub struct Patience {
    usual: Duration,
    raised: Cell<Option<(Lsn, Duration)>>,
}

impl Patience {
    pub fn new(usual: Duration) -> Self {
        Self {
            usual,
            raised: Cell::default(),
        }
    }

    fn at(&self, received: Lsn) -> Duration {
        match self.raised.get() {
            Some((place, limit)) if received <= place => limit,
            _ => self.usual,
        }
    }

    fn ran_out(&self, received: Lsn) -> Error {
        let limit = self.at(received);
        self.raised.set(Some((received, limit.saturating_mul(2))));
        let waited = humantime::format_duration(limit);
        Error::new(
            Class::Connection,
            format!("the replication stream was silent for {waited}"),
        )
    }
}

impl ActiveRun<'_> {
    pub async fn read(&self, mut receiver: Receiver) -> Result<Infallible, Ending> {
        let mut reader = Reader::new(self);
        let mut transcoder = Transcoder::new(receiver.encoding(), self.connector);
        loop {
            let wanted = &mut |relation, place| reader.wants(relation, place);
            let message = self.next(&mut receiver, wanted).await;
            match message.map_err(|error| self.stream_failed(error))? {
                Message::Data(bytes) => {
                    self.acks.borrow_mut().arrive();
                    let mut texts = Vec::new();
                    let mut event = pgoutput::decode(&bytes).map_err(Error::from)?;
                    if let Some(transcoder) = &mut transcoder {
                        transcoder.convert(&mut event, &mut texts, wanted).await?;
                    }
                    reader.event(event)?;
                }
                Message::Keepalive {
                    position,
                    reply_requested,
                } => {
                    reader.keepalive(position);
                    if reply_requested {
                        self.wake.acknowledger.notify_one();
                    }
                }
            }
            self.queue.room().await;
        }
    }

    /// The limit is on silence, so a row may take any time to arrive.
    async fn next(&self, receiver: &mut Receiver, wanted: Wanted<'_>) -> Result<Message> {
        loop {
            if let Some(message) = receiver.buffered(wanted)? {
                return Ok(message);
            }
            let (patience, received) = (&self.daemon.patience, self.acks.borrow().received());
            match timeout(patience.at(received), receiver.fill()).await {
                Ok(filled) => filled?,
                Err(_) if self.sender_is_blocked().await => continue,
                Err(_) => return Err(patience.ran_out(received)),
            }
            if receiver.is_within_row() {
                self.acks.borrow_mut().arrive();
            }
        }
    }

    /// A sender that waits for a lock is silent over a sound link. Reconnecting would not free it,
    /// and would pass the lease from instance to instance before any had seen the stall.
    async fn sender_is_blocked(&self) -> bool {
        let inquiry =
            async { stall::Sender::read(&self.connector.connect().await?, &self.slot).await };
        let answer = timeout(self.connector.timeout(), inquiry).await;
        matches!(answer, Ok(Ok(sender)) if sender.is_blocked())
    }

    /// A slot whose backlog names a publication that did not exist then can never be read again.
    pub fn stream_failed(&self, error: Error) -> Ending {
        if error.is("42704") {
            tracing::warn!(%error, "the slot cannot be read");
            self.daemon.rebuild.set(true);
            return Ending::Gap;
        }
        error.into()
    }

    pub async fn acknowledge(&self, mut sender: Sender) -> Result<Infallible, Ending> {
        let daemon = self.daemon;
        let mut asked = Instant::now();
        loop {
            let due = async {
                sleep(STATUS_PAUSE).await;
                let _ = timeout(daemon.tick(), self.wake.acknowledger.notified()).await;
            };
            let stopping = daemon.stop.run_until_cancelled(due).await.is_none();
            let (received, durable) = {
                let acks = self.acks.borrow();
                (acks.received(), acks.durable())
            };
            // A dead link looks idle, so the server is asked to answer.
            let ask = asked.elapsed() >= ASK_EVERY.min(daemon.connector.timeout() / 3);
            if ask {
                asked = Instant::now();
            }
            sender.status(received, durable, ask).await?;
            if stopping {
                sender.close().await;
                return Err(Ending::Stopped);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patience_doubles_until_the_silent_place_is_passed() {
        let patience = Patience::new(Duration::from_secs(10));
        patience.ran_out(Lsn(5));
        patience.ran_out(Lsn(5));
        assert_eq!(
            [4, 5, 6].map(|at| patience.at(Lsn(at)).as_secs()),
            [40, 40, 10]
        );
    }
}
