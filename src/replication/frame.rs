//! Cuts the server's bytes into messages: a tag, a length and a body.

use bytes::{Buf, Bytes, BytesMut};

use super::narrow::{HEAD, Narrowing, Wanted};
use super::reader::{DecodeError, Fault};

const HEADER: usize = 5;
/// Room offered to one read. Small messages are slices of it and cost no allocation.
const CHUNK: usize = 64 * 1024;
/// The server builds each message in one allocation, which it limits to 1 GiB.
const LONGEST: usize = (1 << 30) + 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub tag: u8,
    pub body: Bytes,
}

/// Bytes received and not yet taken.
#[derive(Default)]
pub struct Frames {
    buffer: BytesMut,
    /// The long message that the buffer goes on with.
    narrowing: Option<Narrowing>,
}

impl Frames {
    /// The buffer, with room to append to. It grows by what has arrived, never by what is announced.
    pub fn room(&mut self) -> &mut BytesMut {
        if self.buffer.capacity() - self.buffer.len() < CHUNK / 8 {
            self.buffer.reserve(CHUNK);
        }
        &mut self.buffer
    }

    /// Whether a long row has begun to arrive, and has not ended.
    pub fn is_within_row(&self) -> bool {
        self.narrowing.is_some()
    }

    /// The next message, if all of it has arrived. A long row keeps only its short values and
    /// those that are `wanted`.
    pub fn take(&mut self, wanted: Wanted) -> Result<Option<Frame>, DecodeError> {
        if let Some(narrowing) = &mut self.narrowing {
            let Some(body) = narrowing.feed(&mut self.buffer, wanted)? else {
                return Ok(None);
            };
            self.narrowing = None;
            return Ok(Some(Frame { tag: b'd', body }));
        }
        let Some(&[tag, ref length @ ..]) = self.buffer.first_chunk::<HEADER>() else {
            return Ok(None);
        };
        // The length counts itself, but not the tag.
        let length = u32::from_be_bytes(*length) as usize;
        if !(4..=LONGEST).contains(&length) {
            return Err(DecodeError {
                message: "next",
                field: "length",
                fault: Fault::OutOfRange,
            });
        }
        if length > CHUNK
            && tag == b'd'
            && let Some(head) = self.buffer[HEADER..].first_chunk()
            && let Some(narrowing) = Narrowing::begin(head, length - 4)
        {
            self.buffer.advance(HEADER + HEAD);
            self.narrowing = Some(narrowing);
            return self.take(wanted);
        }
        if self.buffer.len() <= length {
            return Ok(None);
        }
        self.buffer.advance(HEADER);
        let body = self.buffer.split_to(length - 4).freeze();
        if length > CHUNK {
            // Leave the grown allocation to the message, so that it is freed with it.
            self.buffer = BytesMut::from(self.buffer.as_ref());
        }
        Ok(Some(Frame { tag, body }))
    }
}
