//! The decoders, on bytes from PostgreSQL 15.18.
//!
//! `stream.hex` holds, a frame a line, what a plain TCP socket read after `stream.sql` had run, in
//! answer to `START_REPLICATION SLOT s LOGICAL 0/0 (proto_version '1', publication_names 'p',
//! messages 'true')`. The server reported transaction 733, and oids 16387 and 16395 for the tables.

mod captured;
mod damaged;
mod framing;
mod wide;

use bytes::Bytes;

use super::Message;
use super::frame::{Frame, Frames};
use super::reader::DecodeError;

fn wire_frames() -> Vec<Vec<u8>> {
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    let lines = include_str!("stream.hex").lines();
    lines
        .map(|line| line.as_bytes().chunks(2).map(byte).collect())
        .collect()
}

/// The frames that come out when `bytes` arrive `step` at a time, and rows' first values are wanted.
fn receive(bytes: &[u8], step: usize) -> Result<Vec<Frame>, DecodeError> {
    let mut frames = Frames::default();
    let mut taken = Vec::new();
    for piece in bytes.chunks(step) {
        frames.room().extend_from_slice(piece);
        while let Some(frame) = frames.take(&mut |_, place| place == 0)? {
            taken.push(frame);
        }
    }
    Ok(taken)
}

fn copy_data() -> Vec<Bytes> {
    let frames = receive(&wire_frames().concat(), usize::MAX).unwrap();
    frames
        .into_iter()
        .filter(|frame| frame.tag == b'd')
        .map(|frame| frame.body)
        .collect()
}

fn plugin_messages() -> Vec<Bytes> {
    let data = copy_data()
        .into_iter()
        .filter_map(|body| match Message::decode(body).unwrap() {
            Message::Data(data) => Some(data),
            Message::Keepalive { .. } => None,
        });
    data.collect()
}
