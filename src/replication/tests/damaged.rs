//! Cut or corrupt messages give errors, never panics.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::{copy_data, plugin_messages, receive, wire_frames};
use crate::replication::Message;
use crate::replication::pgoutput::decode;
use crate::replication::reader::Fault;

#[test]
fn every_cut_of_every_message_is_an_error() {
    for message in plugin_messages() {
        for length in 0..message.len() {
            let fault = decode(&message[..length]).map_err(|error| error.fault);
            assert_eq!(fault, Err(Fault::Cut), "{message:?} at {length}");
        }
    }
}

#[test]
fn every_cut_of_a_keepalive_or_a_data_header_is_an_error() {
    for body in copy_data() {
        for length in 0..body.len().min(25) {
            let fault = Message::decode(body.slice(..length)).map_err(|error| error.fault);
            assert_eq!(fault, Err(Fault::Cut), "{body:?} at {length}");
        }
    }
}

#[test]
fn errors_name_the_message_and_the_field() {
    let cases: [(&[u8], &str); 7] = [
        (
            b"?",
            "pgoutput message: its tag is the unexpected byte 0x3f",
        ),
        (b"D\0\0", "Delete message: its relation id is cut short"),
        (
            b"D\0\0\0\x01N\0\0",
            "Delete message: its tuple kind is the unexpected byte 0x4e",
        ),
        (
            b"I\0\0\0\x01N\0\x01b",
            "Insert message: its value kind is the unexpected byte 0x62",
        ),
        (
            b"D\0\0\0\x01K\0\x01t\xff\xff\xff\xff",
            "Delete message: its value is cut short",
        ),
        (
            b"T\xff\xff\xff\xff\0",
            "Truncate message: its relation id is cut short",
        ),
        (
            b"R\0\0\0\x01\0\0d\0\x01\0\xff",
            "Relation message: its column name is cut short",
        ),
    ];
    for (bytes, expected) in cases {
        let error = decode(bytes).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("cannot decode the server's {expected}")
        );
    }
}

fn corrupt(bytes: &[u8], edits: &[(Index, u8)]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (place, byte) in edits {
        *place.get_mut(&mut bytes) = *byte;
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn bytes_after_a_message_are_an_error(message in select(plugin_messages()), extra in vec(any::<u8>(), 1..9)) {
        let longer = [&message[..], &extra].concat();
        prop_assert_eq!(decode(&longer).map_err(|error| error.fault), Err(Fault::Trailing(extra.len())));
    }

    /// A changed value is still a message. Whatever decodes must need every one of its bytes.
    #[test]
    fn a_corrupt_message_is_an_error_or_another_whole_message(
        message in select(plugin_messages()),
        edits in vec(any::<(Index, u8)>(), 1..5),
        cut in any::<Index>(),
    ) {
        let bytes = corrupt(&message, &edits);
        if decode(&bytes).is_ok() {
            prop_assert!(decode(&bytes[..cut.index(bytes.len())]).is_err());
        }
    }

    #[test]
    fn a_corrupt_stream_gives_the_same_outcome_however_it_arrives(
        edits in vec(any::<(Index, u8)>(), 1..9),
        step in 1..200_usize,
    ) {
        let bytes = corrupt(&wire_frames().concat(), &edits);
        let frames = receive(&bytes, step);
        prop_assert_eq!(&frames, &receive(&bytes, usize::MAX));
        for frame in frames.into_iter().flatten() {
            if let Ok(Message::Data(data)) = Message::decode(frame.body) {
                prop_assert!(decode(&data).is_err() || b"BCRIUDTOYM".contains(&data[0]));
            }
        }
    }
}
