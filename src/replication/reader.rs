//! Checked reads from one message. A failure names the message and the field.

use std::time::{Duration, SystemTime};

use super::lsn::Lsn;

/// 2000-01-01, from which PostgreSQL counts microseconds, as a Unix time.
pub const POSTGRES_EPOCH: Duration = Duration::from_secs(946_684_800);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot decode the server's {message} message: its {field} {fault}")]
pub struct DecodeError {
    pub message: &'static str,
    pub field: &'static str,
    pub fault: Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("is cut short")]
    Cut,
    #[error("is the unexpected byte {0:#04x}")]
    Unexpected(u8),
    #[error("is out of range")]
    OutOfRange,
    #[error("is not UTF-8")]
    NotUtf8,
    #[error("is followed by {0} more bytes")]
    Trailing(usize),
}

type Result<T> = std::result::Result<T, DecodeError>;

pub struct Reader<'a> {
    message: &'static str,
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn new(message: &'static str, bytes: &'a [u8]) -> Self {
        Self {
            message,
            rest: bytes,
        }
    }

    /// Names the message, once its tag is known.
    pub fn named(&mut self, message: &'static str) -> &mut Self {
        self.message = message;
        self
    }

    pub fn error(&self, field: &'static str, fault: Fault) -> DecodeError {
        DecodeError {
            message: self.message,
            field,
            fault,
        }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn bytes(&mut self, length: usize, field: &'static str) -> Result<&'a [u8]> {
        self.rest
            .split_off(..length)
            .ok_or(self.error(field, Fault::Cut))
    }

    pub fn array<const N: usize>(&mut self, field: &'static str) -> Result<[u8; N]> {
        let (bytes, rest) = self
            .rest
            .split_first_chunk()
            .ok_or(self.error(field, Fault::Cut))?;
        self.rest = rest;
        Ok(*bytes)
    }

    pub fn u8(&mut self, field: &'static str) -> Result<u8> {
        self.array(field).map(u8::from_be_bytes)
    }

    pub fn u16(&mut self, field: &'static str) -> Result<u16> {
        self.array(field).map(u16::from_be_bytes)
    }

    pub fn u32(&mut self, field: &'static str) -> Result<u32> {
        self.array(field).map(u32::from_be_bytes)
    }

    pub fn lsn(&mut self, field: &'static str) -> Result<Lsn> {
        self.array(field).map(u64::from_be_bytes).map(Lsn)
    }

    pub fn time(&mut self, field: &'static str) -> Result<SystemTime> {
        let micros = i64::from_be_bytes(self.array(field)?);
        let distance = Duration::from_micros(micros.unsigned_abs());
        let epoch = SystemTime::UNIX_EPOCH + POSTGRES_EPOCH;
        let time = if micros < 0 {
            epoch.checked_sub(distance)
        } else {
            epoch.checked_add(distance)
        };
        time.ok_or(self.error(field, Fault::OutOfRange))
    }

    /// Bytes that follow their 32-bit length.
    pub fn counted(&mut self, field: &'static str) -> Result<&'a [u8]> {
        let length = self.u32(field)?;
        self.bytes(length as usize, field)
    }

    /// Bytes that end at a zero.
    pub fn terminated(&mut self, field: &'static str) -> Result<&'a [u8]> {
        let length = self.rest.iter().position(|byte| *byte == 0);
        let bytes = self.bytes(length.ok_or(self.error(field, Fault::Cut))?, field)?;
        self.u8(field)?;
        Ok(bytes)
    }

    pub fn string(&mut self, field: &'static str) -> Result<&'a str> {
        str::from_utf8(self.terminated(field)?).map_err(|_| self.error(field, Fault::NotUtf8))
    }

    /// Reads `count` items. Each takes at least a byte, which bounds what a false count reserves.
    pub fn list<T>(
        &mut self,
        count: usize,
        item: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::with_capacity(count.min(self.rest.len()));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Bytes left over mean that the message was not what we took it for.
    pub fn finish(&self) -> Result<()> {
        match self.rest.len() {
            0 => Ok(()),
            left => Err(self.error("last field", Fault::Trailing(left))),
        }
    }
}
