//! Messages to and from the socket, and the server's reports as errors.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};

use super::frame::{Frame, Frames};
use super::lsn::ParseLsnError;
use super::narrow::Wanted;
use super::reader::{DecodeError, Reader};
use crate::postgres::{Class, Error, Login, Result, Stream};

/// A server that waits for a standby repeats its warning in answer to every status update.
const REPEAT_AFTER: Duration = Duration::from_secs(60);

pub fn split(stream: Stream) -> (Incoming, Outgoing) {
    let (read, write) = tokio::io::split(stream);
    (
        Incoming {
            socket: read,
            frames: Frames::default(),
            last_notice: None,
        },
        Outgoing {
            socket: write,
            queue: BytesMut::new(),
        },
    )
}

pub struct Incoming {
    socket: ReadHalf<Stream>,
    frames: Frames,
    last_notice: Option<(String, Instant)>,
}

impl Incoming {
    /// The next message. An `ErrorResponse` is an error, and notices are logged. Cancel-safe.
    pub async fn next(&mut self) -> Result<Frame> {
        loop {
            match self.buffered(&mut |_, _| false)? {
                Some(frame) => return Ok(frame),
                None => self.fill().await?,
            }
        }
    }

    /// As `next`, from what has been read already.
    pub fn buffered(&mut self, wanted: Wanted) -> Result<Option<Frame>> {
        while let Some(frame) = self.frames.take(wanted)? {
            match frame.tag {
                b'E' => return Err(ServerMessage::decode(&frame.body)?.into_error()),
                b'N' => ServerMessage::decode(&frame.body)?.heed(&mut self.last_notice)?,
                _ => return Ok(Some(frame)),
            }
        }
        Ok(None)
    }

    pub fn is_within_row(&self) -> bool {
        self.frames.is_within_row()
    }

    /// Reads once from the socket. Cancel-safe.
    pub async fn fill(&mut self) -> Result<()> {
        match self.socket.read_buf(self.frames.room()).await {
            Ok(0) => Err(Error::new(
                Class::Connection,
                "the server closed the replication connection",
            )),
            Ok(_) => Ok(()),
            Err(error) => Err(Login::broken(&error)),
        }
    }
}

pub struct Outgoing {
    socket: WriteHalf<Stream>,
    /// Whole messages to send. What a cancelled `flush` leaves here goes out with the next.
    pub queue: BytesMut,
}

impl Outgoing {
    pub async fn flush(&mut self) -> Result<()> {
        self.socket.write_all_buf(&mut self.queue).await?;
        Ok(self.socket.flush().await?)
    }

    pub async fn close(mut self) -> Result<()> {
        postgres_protocol::message::frontend::terminate(&mut self.queue);
        self.flush().await?;
        Ok(self.socket.shutdown().await?)
    }
}

pub async fn in_time<T>(limit: Duration, step: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, step).await.unwrap_or_else(|_| {
        let limit = humantime::format_duration(limit);
        Err(Error::new(
            Class::Connection,
            format!("the replication connection stalled for {limit}"),
        ))
    })
}

pub fn unexpected(tag: u8, during: &str) -> Error {
    let tag = char::from(tag);
    Error::new(
        Class::Connection,
        format!("the server sent an unexpected message {tag:?} {during}"),
    )
}

/// An `ErrorResponse` or a `NoticeResponse`. Its text can be in any encoding.
#[derive(Default)]
struct ServerMessage<'a> {
    severity: Cow<'a, str>,
    code: Cow<'a, str>,
    message: Cow<'a, str>,
    hint: Option<Cow<'a, str>>,
    routine: Cow<'a, str>,
}

impl<'a> ServerMessage<'a> {
    fn decode(body: &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new("error or notice", body);
        let mut report = Self::default();
        loop {
            let field = reader.u8("field type")?;
            if field == 0 {
                return Ok(report);
            }
            let text = String::from_utf8_lossy(reader.terminated("field")?);
            match field {
                // `V` is never translated, and follows `S` where the server sends it.
                b'S' | b'V' => report.severity = text,
                b'C' => report.code = text,
                b'M' => report.message = text,
                b'H' => report.hint = Some(text),
                b'R' => report.routine = text,
                _ => {}
            }
        }
    }

    fn into_error(self) -> Error {
        let fatal = matches!(&*self.severity, "FATAL" | "PANIC");
        Error::from_server(&self.code, fatal, &self.message, self.hint.as_deref())
    }

    /// PostgreSQL 18 skips the changes of a missing publication with a warning. That loses deletes,
    /// so it becomes the error that earlier versions send.
    fn heed(self, last: &mut Option<(String, Instant)>) -> Result<()> {
        if self.routine == "LoadPublications" {
            return Err(Error::from_server("42704", false, &self.message, None));
        }
        let is_new =
            |(said, at): &(String, Instant)| *said != self.message || at.elapsed() > REPEAT_AFTER;
        if last.as_ref().is_none_or(is_new) {
            tracing::warn!(code = %self.code, notice = %self.message, "notice on the replication connection");
            *last = Some((self.message.into_owned(), Instant::now()));
        }
        Ok(())
    }
}

/// After bytes that make no sense, only a new connection is in a known state.
impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        Self::new(Class::Connection, error.to_string())
    }
}

impl From<ParseLsnError> for Error {
    fn from(error: ParseLsnError) -> Self {
        Self::new(Class::Connection, error.to_string())
    }
}
