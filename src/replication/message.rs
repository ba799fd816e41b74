//! The streaming protocol inside `CopyData`: log data and keepalives in, status updates out.

use std::time::SystemTime;

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::lsn::Lsn;
use super::reader::{DecodeError, Fault, POSTGRES_EPOCH, Reader};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// One message of the output plugin.
    Data(Bytes),
    /// Every transaction that committed before `position` has been sent.
    Keepalive {
        position: Lsn,
        reply_requested: bool,
    },
}

impl Message {
    /// Decodes the body of a `CopyData`.
    pub fn decode(mut body: Bytes) -> Result<Self, DecodeError> {
        let mut reader = Reader::new("CopyData", &body);
        match reader.u8("tag")? {
            b'w' => {
                reader.named("XLogData").lsn("start position")?;
                reader.lsn("end position")?;
                reader.array::<8>("send time")?;
                body.advance(body.len() - reader.rest().len());
                Ok(Self::Data(body))
            }
            b'k' => {
                let position = reader.named("keepalive").lsn("position")?;
                reader.array::<8>("send time")?;
                let reply_requested = reader.u8("reply flag")? != 0;
                reader.finish()?;
                Ok(Self::Keepalive {
                    position,
                    reply_requested,
                })
            }
            tag => Err(reader.error("tag", Fault::Unexpected(tag))),
        }
    }
}

/// Appends a standby status update, in its `CopyData`.
pub fn put_status(
    out: &mut BytesMut,
    received: Lsn,
    flushed: Lsn,
    now: SystemTime,
    request_reply: bool,
) {
    let since_epoch = now
        .duration_since(SystemTime::UNIX_EPOCH + POSTGRES_EPOCH)
        .unwrap_or_default();
    out.put_u8(b'd');
    out.put_u32(4 + 1 + 4 * 8 + 1);
    out.put_u8(b'r');
    out.put_u64(received.0);
    out.put_u64(flushed.0);
    // Applied: what is durable has also taken effect.
    out.put_u64(flushed.0);
    out.put_i64(since_epoch.as_micros().try_into().unwrap_or(i64::MAX));
    out.put_u8(request_reply.into());
}
