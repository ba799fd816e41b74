//! Bytes from the socket through every decoder. How they are split into reads must not matter.

#![no_main]

use polyfk_fuzz::frame::{Frame, Frames};
use polyfk_fuzz::message::Message;
use polyfk_fuzz::pgoutput;
use polyfk_fuzz::reader::DecodeError;

fn receive(bytes: &[u8], step: usize) -> (Vec<Frame>, Option<DecodeError>) {
    let mut frames = Frames::default();
    let mut taken = Vec::new();
    for piece in bytes.chunks(step) {
        frames.room().extend_from_slice(piece);
        loop {
            match frames.take(&mut |_, place| place == 0) {
                Ok(Some(frame)) => taken.push(frame),
                Ok(None) => break,
                Err(error) => return (taken, Some(error)),
            }
        }
    }
    (taken, None)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let at_once = receive(bytes, usize::MAX);
    assert_eq!(at_once, receive(bytes, bytes.len() % 61 + 1));
    for frame in at_once.0 {
        if let Ok(Message::Data(data)) = Message::decode(frame.body) {
            let _ = pgoutput::decode(&data);
        }
    }
});
