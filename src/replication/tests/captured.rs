//! Whole messages decode to what the server was told to do.

use std::time::{Duration, SystemTime};

use bytes::{Bytes, BytesMut};

use super::{copy_data, plugin_messages};
use crate::replication::pgoutput::Value::{Null, Text, Unchanged};
use crate::replication::pgoutput::{Column, Event, Relation, Transaction, decode};
use crate::replication::{Lsn, Message, Xid, message};

const BOOK: u32 = 16387;
const SHELF: u32 = 16395;

fn relation(oid: u32, columns: &[(&str, bool)]) -> Event<'static> {
    let columns = columns.iter().map(|&(name, is_key)| Column {
        name: name.into(),
        is_key,
    });
    Event::Relation(Relation {
        oid,
        columns: columns.collect(),
    })
}

#[test]
fn a_transaction_with_every_kind_of_message() {
    let book = relation(BOOK, &[("id", true), ("title", false), ("blurb", false)]);
    let shelf = relation(SHELF, &[("name", true), ("mood", true)]);
    let emile = Text("Émile".as_bytes());
    let expected = [
        Event::Begin(Transaction {
            xid: Xid(733),
            position: Lsn(0x153_4E68),
            committed_at: humantime::parse_rfc3339("2024-02-29T12:00:00.25Z").unwrap(),
        }),
        Event::Other,
        book.clone(),
        Event::Insert {
            relation: BOOK,
            new: vec![Text(b"7"), emile, Null],
        },
        Event::Update {
            relation: BOOK,
            old: None,
            new: vec![Text(b"1"), Text(b"short"), Unchanged],
        },
        Event::Update {
            relation: BOOK,
            old: Some(vec![Text(b"7"), Null, Null]),
            new: vec![Text(b"8"), emile, Null],
        },
        Event::Delete {
            relation: BOOK,
            old: vec![Text(b"8"), Null, Null],
        },
        Event::Other,
        shelf.clone(),
        Event::Update {
            relation: SHELF,
            old: Some(vec![Text(b""), Text(b"calm")]),
            new: vec![Text(b"top"), Text(b"calm")],
        },
        Event::Delete {
            relation: SHELF,
            old: vec![Text(b"top"), Text(b"calm")],
        },
        Event::Other,
        book,
        Event::Other,
        shelf,
        Event::Truncate {
            relations: vec![BOOK, SHELF],
        },
        Event::Commit {
            end: "0/15350B8".parse().unwrap(),
        },
    ];
    let messages = plugin_messages();
    let events: Vec<_> = messages
        .iter()
        .map(|bytes| decode(bytes).unwrap())
        .collect();
    assert_eq!(events, expected);
}

#[test]
fn a_keepalive_carries_its_position_and_request() {
    let keepalive = |reply_requested| {
        Ok(Message::Keepalive {
            position: Lsn(0x0153_50B8),
            reply_requested,
        })
    };
    let mut body = copy_data().pop().unwrap().to_vec();
    assert_eq!(Message::decode(Bytes::from(body.clone())), keepalive(false));
    *body.last_mut().unwrap() = 1;
    assert_eq!(Message::decode(Bytes::from(body)), keepalive(true));
}

#[test]
fn a_status_update_reports_only_the_flushed_position_as_durable() {
    let two_seconds_into_2000 = SystemTime::UNIX_EPOCH + Duration::from_secs(946_684_802);
    let mut out = BytesMut::new();
    message::put_status(&mut out, Lsn(9), Lsn(7), two_seconds_into_2000, true);
    let fields = [9, 7, 7, 2_000_000].map(u64::to_be_bytes).concat();
    assert_eq!(out, [b"d\0\0\0\x26r".as_slice(), &fields, &[1]].concat());
}
