//! Drives the replication connection: messages in, and status out on a timer of its own.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::active_run::ActiveRun;
use super::queue::Queue;
use super::reader::Reader;
use super::transcoder::Transcoder;
use crate::postgres::{Error, Result};
use crate::replication::{Message, Receiver, Sender, Wanted, pgoutput};
use crate::store::stall;

/// The least time between two status updates that only report progress.
const STATUS_PAUSE: Duration = Duration::from_millis(50);

/// In a rush, a reader that has caught up waits this long, and then takes dozens of messages at once.
const READ_PAUSE: Duration = Duration::from_millis(2);

/// A server that is busy passing over other tables' WAL tells its position only when asked.
const ASK_EVERY: Duration = Duration::from_secs(5);

pub async fn read(
    run: &ActiveRun<'_>,
    mut receiver: Receiver,
    mut reader: Reader<'_>,
) -> Result<Infallible, Ending> {
    let mut transcoder = Transcoder::new(receiver.encoding(), run.connector);
    let queue = reader.queue;
    loop {
        let wanted = &mut |relation, place| reader.wants(relation, place);
        let message = next(run, &mut receiver, queue, wanted).await;
        match message.map_err(|error| run.source.stream_failed(error))? {
            Message::Data(bytes) => {
                run.acks.borrow_mut().arrive();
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
                    run.wake.acknowledger.notify_one();
                }
            }
        }
        queue.room().await;
    }
}

/// The limit is on silence, so a row may take any time to arrive.
async fn next(
    run: &ActiveRun<'_>,
    receiver: &mut Receiver,
    queue: &Queue,
    wanted: Wanted<'_>,
) -> Result<Message> {
    loop {
        if let Some(message) = receiver.buffered(wanted)? {
            return Ok(message);
        }
        let (patience, received) = (&run.source.patience, run.acks.borrow().received());
        let fill = async {
            if queue.is_in_a_rush() && !run.wake.has_callers() {
                match receiver.fill().now_or_never() {
                    Some(filled) => return filled,
                    None => sleep(READ_PAUSE).await,
                }
            }
            receiver.fill().await
        };
        match timeout(patience.at(received), fill).await {
            Ok(filled) => filled?,
            // Unboxed, that large future would be copied for every message.
            Err(_) if Box::pin(sender_is_blocked(run)).await => continue,
            Err(_) => return Err(patience.ran_out(received)),
        }
        if receiver.is_within_row() {
            run.acks.borrow_mut().arrive();
        }
    }
}

/// A sender that waits for a lock is silent over a sound link. Reconnecting would not free it,
/// and would pass the lease from instance to instance before any had seen the stall.
async fn sender_is_blocked(run: &ActiveRun<'_>) -> bool {
    let inquiry = async { stall::Sender::read(&run.connector.connect().await?, &run.slot).await };
    let answer = timeout(run.connector.timeout(), inquiry).await;
    matches!(answer, Ok(Ok(sender)) if sender.is_blocked())
}

pub async fn acknowledge(run: &ActiveRun<'_>, mut sender: Sender) -> Result<Infallible, Ending> {
    let source = run.source;
    let mut asked = Instant::now();
    loop {
        let due = async {
            sleep(STATUS_PAUSE).await;
            let _ = timeout(source.tick(), run.wake.acknowledger.notified()).await;
        };
        let stopping = source.daemon.stop.run_until_cancelled(due).await.is_none();
        let (received, durable) = {
            let acks = run.acks.borrow();
            (acks.received(), acks.durable())
        };
        // A dead link looks idle, so the server is asked to answer.
        let ask = run.wake.position_is_wanted.take()
            || asked.elapsed() >= ASK_EVERY.min(run.connector.timeout() / 3);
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
