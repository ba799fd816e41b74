//! Frames come out whole, and memory follows what has arrived.

use super::{receive, wire_frames};
use crate::replication::frame::Frames;
use crate::replication::reader::Fault;

const SMALL: usize = 256 * 1024;

fn header(length: u32) -> Vec<u8> {
    [b"d".as_slice(), &length.to_be_bytes()].concat()
}

#[test]
fn a_stream_cut_anywhere_gives_exactly_the_frames_before_the_cut() {
    let sent = wire_frames();
    let bytes = sent.concat();
    for cut in 0..=bytes.len() {
        let mut frames = receive(&bytes[..cut], 7).unwrap().into_iter();
        let mut end = 0;
        for frame in &sent {
            end += frame.len();
            let received = frames.next().map(|frame| (frame.tag, frame.body.to_vec()));
            assert_eq!(
                received,
                (end <= cut).then(|| (frame[0], frame[5..].to_vec()))
            );
        }
    }
}

#[test]
fn an_impossible_length_is_an_error() {
    for length in [0, 3, (1 << 30) + 5, u32::MAX] {
        assert_eq!(
            receive(&header(length), 5).unwrap_err().fault,
            Fault::OutOfRange
        );
    }
    assert!(receive(&header(4), 5).unwrap()[0].body.is_empty());
}

#[test]
fn an_announced_length_reserves_nothing() {
    let mut frames = Frames::default();
    frames.room().extend_from_slice(&header(1 << 30));
    assert_eq!(frames.take(&mut |_, _| true), Ok(None));
    assert!(frames.room().capacity() < SMALL);
}

#[test]
fn the_buffer_shrinks_after_a_large_message() {
    let body = vec![7; 5_000_000];
    let mut frames = Frames::default();
    for piece in [header(5_000_004), body.clone(), header(5)]
        .concat()
        .chunks(8_000)
    {
        frames.room().extend_from_slice(piece);
    }
    let large = frames.take(&mut |_, _| true).unwrap().unwrap().body;
    assert!(large == body);
    assert!(
        large.is_unique(),
        "the buffer still shares the large allocation"
    );
    drop(large);

    frames.room().extend_from_slice(b"!");
    assert_eq!(frames.take(&mut |_, _| true).unwrap().unwrap().body, "!");
    assert!(frames.room().capacity() < SMALL);
}
