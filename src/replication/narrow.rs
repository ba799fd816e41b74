//! Shortens a wide row while it arrives, so that memory does not depend on a row's width.
//!
//! The result is the same message, with `SKIPPED` in place of each long value that nobody wants.
//! A skipped value is never mistaken for a null or for another value.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::pgoutput::SKIPPED;
use super::reader::{DecodeError, Fault};

/// Says whether the value at this place in a row of this relation is needed.
pub type Wanted<'a> = &'a mut dyn FnMut(u32, usize) -> bool;

/// The tag, positions and time of `XLogData`.
const ENVELOPE: usize = 25;
/// With the plugin's tag and the relation, it shows what a message is.
pub const HEAD: usize = ENVELOPE + 5;
/// A logical message with no flags, position, prefix or content.
const EMPTY_MESSAGE: &[u8; 15] = b"M\0\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// A value up to this length is kept without asking. A row has at most 1,600 of them.
const SHORT: usize = 256;
/// What a tuple's longer values may take together. However well a key compresses, a B-tree holds
/// none this long.
pub const MOST_KEPT: usize = 1 << 20;

/// The body of one `CopyData`, partly read.
pub struct Narrowing {
    kept: BytesMut,
    /// The body's bytes that come after `run`.
    left: usize,
    /// The bytes still to come of the value that is being read.
    run: usize,
    keep_run: bool,
    relation: u32,
    tuples: u8,
    /// The places in this tuple that have not begun.
    places: std::ops::Range<usize>,
    allowance: usize,
}

impl Narrowing {
    /// For a body of `length` bytes, `head` included. `None` if it has nothing to skip.
    pub fn begin(head: &[u8; HEAD], length: usize) -> Option<Self> {
        let [b'w', .., tag, a, b, c, d] = *head else {
            return None;
        };
        let left = length.checked_sub(HEAD)?;
        let (kept, left, run) = match tag {
            b'I' | b'U' | b'D' => (head.to_vec(), left, 0),
            b'M' => ([&head[..ENVELOPE], EMPTY_MESSAGE].concat(), 0, left),
            _ => return None,
        };
        Some(Self {
            kept: BytesMut::from(&kept[..]),
            left,
            run,
            keep_run: false,
            relation: u32::from_be_bytes([a, b, c, d]),
            tuples: 0,
            places: 0..0,
            allowance: 0,
        })
    }

    /// Takes what `input` has of the body. Returns the shortened body once all of it has come.
    pub fn feed(
        &mut self,
        input: &mut BytesMut,
        wanted: Wanted,
    ) -> Result<Option<Bytes>, DecodeError> {
        loop {
            let here = self.run.min(input.len());
            if self.keep_run {
                self.kept.put_slice(&input[..here]);
            }
            input.advance(here);
            self.run -= here;
            if self.run > 0 {
                return Ok(None);
            }
            if self.left == 0 {
                return Ok(Some(std::mem::take(&mut self.kept).freeze()));
            }
            let length = match input.first() {
                None => return Ok(None),
                Some(_) if self.places.is_empty() => 3,
                Some(b't') => 5,
                Some(_) => 1,
            };
            let left = self.left.checked_sub(length).ok_or(fault(Fault::Cut))?;
            let Some(header) = input.get(..length) else {
                return Ok(None);
            };
            self.left = left;
            self.header(header, wanted)?;
            input.advance(length);
        }
    }

    /// Notes the start of a tuple or of a value. The decoder checks the kinds later.
    fn header(&mut self, header: &[u8], wanted: Wanted) -> Result<(), DecodeError> {
        match (self.places.next(), header) {
            (None, &[_, high, low]) if self.tuples < 2 => {
                self.tuples += 1;
                self.places = 0..u16::from_be_bytes([high, low]).into();
                self.allowance = MOST_KEPT;
            }
            (None, _) => return Err(fault(Fault::Trailing(self.left + header.len()))),
            (Some(place), &[_, a, b, c, d]) => {
                self.run = u32::from_be_bytes([a, b, c, d]) as usize;
                self.left = self.left.checked_sub(self.run).ok_or(fault(Fault::Cut))?;
                let long = self.run > SHORT;
                self.keep_run = !long || self.run <= self.allowance && wanted(self.relation, place);
                if !self.keep_run {
                    self.kept.put_u8(SKIPPED);
                    return Ok(());
                }
                if long {
                    self.allowance -= self.run;
                }
            }
            (Some(_), _) => {}
        }
        self.kept.put_slice(header);
        Ok(())
    }
}

fn fault(fault: Fault) -> DecodeError {
    DecodeError {
        message: "long",
        field: "row",
        fault,
    }
}
