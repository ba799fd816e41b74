//! Long messages lose the values that nobody wants, and nothing else.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::receive;
use crate::replication::Message;
use crate::replication::frame::{Frame, Frames};
use crate::replication::narrow::MOST_KEPT;
use crate::replication::pgoutput::Value::{Null, Skipped, Text, Unchanged};
use crate::replication::pgoutput::{Event, Value, decode};

fn frame(message: &[u8]) -> Vec<u8> {
    let length = (4 + 25 + message.len() as u32).to_be_bytes();
    [b"d".as_slice(), &length, b"w", &[0; 24], message].concat()
}

fn tuple(kind: u8, values: &[Value]) -> Vec<u8> {
    let mut bytes = vec![kind];
    bytes.extend((values.len() as u16).to_be_bytes());
    for value in values {
        match value {
            Text(text) => {
                bytes.extend([b"t", &(text.len() as u32).to_be_bytes()[..], text].concat())
            }
            Null => bytes.push(b'n'),
            Unchanged | Skipped => bytes.push(b'u'),
        }
    }
    bytes
}

fn update(old: &[Value], new: &[Value]) -> Vec<u8> {
    frame(&[b"U\0\0\0\x07".to_vec(), tuple(b'O', old), tuple(b'N', new)].concat())
}

#[track_caller]
fn assert_decodes_to(frame: &Frame, expected: &Event) {
    let Ok(Message::Data(data)) = Message::decode(frame.body.clone()) else {
        panic!("not a data message");
    };
    assert!(decode(&data).as_ref() == Ok(expected));
}

/// `receive` wants the first value of each row.
#[test]
fn only_wanted_and_short_values_stay_however_the_bytes_arrive() {
    let (key, wide) = (vec![b'k'; 3_000], vec![b'w'; 70_000]);
    let old = [Text(&key), Text(&wide), Null, Text(b"")];
    let new = [Unchanged, Text(b"short"), Text(&key), Text(&wide)];
    let message = [b"M\0\0\0\0\0\0\0\0\0", &wide[..], b"\0\0\0\0\0"].concat();
    let bytes = [update(&old, &new), frame(&message), frame(b"B")].concat();
    let expected = Event::Update {
        relation: 7,
        old: Some(vec![Text(&key), Skipped, Null, Text(b"")]),
        new: vec![Unchanged, Text(b"short"), Skipped, Skipped],
    };
    for step in [1, 2, 7, 8_192, usize::MAX] {
        let frames = receive(&bytes, step).unwrap();
        assert_decodes_to(&frames[0], &expected);
        assert_decodes_to(&frames[1], &Event::Other);
        assert!(frames[1].body.len() < 100 && frames[2].body.ends_with(b"B"));
    }
}

#[test]
fn even_a_wanted_value_has_a_limit_and_the_buffer_stays_small() {
    let huge = vec![b'k'; MOST_KEPT + 1];
    let (mut frames, mut taken) = (Frames::default(), None);
    for piece in update(&[Text(&huge[1..])], &[Text(&huge)]).chunks(8_000) {
        frames.room().extend_from_slice(piece);
        taken = frames.take(&mut |_, _| true).unwrap();
        assert!(frames.room().capacity() < 256 * 1024);
    }
    let expected = Event::Update {
        relation: 7,
        old: Some(vec![Text(&huge[1..])]),
        new: vec![Skipped],
    };
    assert_decodes_to(&taken.unwrap(), &expected);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_corrupt_long_message_gives_the_same_outcome_however_it_arrives(
        (place, byte) in any::<(Index, u8)>(),
        step in 5..200_usize,
    ) {
        let wide = vec![b'w'; 70_000];
        let mut bytes = update(&[Text(b"1"), Null], &[Text(b"1"), Text(&wide)]);
        *place.get_mut(&mut bytes[..60]) = byte;
        prop_assert_eq!(receive(&bytes, step), receive(&bytes, usize::MAX));
    }
}
