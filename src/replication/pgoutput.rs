//! Messages of the `pgoutput` plugin, protocol version 1, with values as text.

use std::time::SystemTime;

use super::lsn::Lsn;
pub use super::reader::DecodeError;
use super::reader::{Fault, Reader};
use super::xid::Xid;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transaction {
    pub xid: Xid,
    /// Where its commit record starts.
    pub position: Lsn,
    pub committed_at: SystemTime,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event<'a> {
    Begin(Transaction),
    /// `end` is the position to acknowledge once the transaction's work is durable.
    Commit {
        end: Lsn,
    },
    /// Precedes the first change of a table on each connection, and the first after it is altered.
    Relation(Relation),
    Insert {
        relation: u32,
        new: Tuple<'a>,
    },
    /// `old` is there if the replica identity changed, is stored out of line, or is `FULL`.
    Update {
        relation: u32,
        old: Option<Tuple<'a>>,
        new: Tuple<'a>,
    },
    /// Columns outside the replica identity are null in `old`.
    Delete {
        relation: u32,
        old: Tuple<'a>,
    },
    Truncate {
        relations: Vec<u32>,
    },
    /// An origin, a type or a logical message.
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relation {
    pub oid: u32,
    /// In the order of a tuple's values.
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    /// In the database's encoding, as the values are.
    pub name: Vec<u8>,
    /// Part of the replica identity.
    pub is_key: bool,
}

pub type Tuple<'a> = Vec<Value<'a>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Null,
    /// Stored out of line and not changed by this update, so not sent.
    Unchanged,
    Text(&'a [u8]),
    /// The server sent a value, and polyfk did not keep it.
    Skipped,
}

/// The kind of a value that was left out on arrival. The server never sends it.
pub const SKIPPED: u8 = b'-';

type Result<T> = std::result::Result<T, DecodeError>;

/// Decodes exactly one message. An unknown one is an error, since it might stand for a delete.
pub fn decode(bytes: &[u8]) -> Result<Event<'_>> {
    let mut reader = Reader::new("pgoutput", bytes);
    let event = match reader.u8("tag")? {
        b'B' => begin(reader.named("Begin")),
        b'C' => commit(reader.named("Commit")),
        b'R' => relation(reader.named("Relation")),
        b'I' => insert(reader.named("Insert")),
        b'U' => update(reader.named("Update")),
        b'D' => delete(reader.named("Delete")),
        b'T' => truncate(reader.named("Truncate")),
        b'O' => origin(reader.named("Origin")),
        b'Y' => data_type(reader.named("Type")),
        b'M' => logical_message(reader.named("Message")),
        tag => Err(reader.error("tag", Fault::Unexpected(tag))),
    }?;
    reader.finish()?;
    Ok(event)
}

fn begin<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let position = reader.lsn("final position")?;
    let committed_at = reader.time("commit time")?;
    let xid = Xid(reader.u32("transaction id")?);
    Ok(Event::Begin(Transaction {
        xid,
        position,
        committed_at,
    }))
}

fn commit<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    reader.u8("flags field")?;
    reader.lsn("commit position")?;
    let end = reader.lsn("end position")?;
    reader.time("commit time")?;
    Ok(Event::Commit { end })
}

fn relation<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let oid = reader.u32("relation id")?;
    reader.terminated("schema name")?;
    reader.terminated("table name")?;
    reader.u8("replica identity")?;
    let count = reader.u16("column count")?;
    let columns = reader.list(count.into(), |reader| {
        let is_key = reader.u8("column flags field")? & 1 != 0;
        let name = reader.terminated("column name")?.to_vec();
        reader.u32("column type")?;
        reader.u32("column type modifier")?;
        Ok(Column { name, is_key })
    })?;
    Ok(Event::Relation(Relation { oid, columns }))
}

fn insert<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let relation = reader.u32("relation id")?;
    let new = tuple(reader, b"N")?;
    Ok(Event::Insert { relation, new })
}

fn update<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let relation = reader.u32("relation id")?;
    let old = match reader.rest() {
        [b'N', ..] => None,
        _ => Some(tuple(reader, b"KO")?),
    };
    let new = tuple(reader, b"N")?;
    Ok(Event::Update { relation, old, new })
}

fn delete<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let relation = reader.u32("relation id")?;
    let old = tuple(reader, b"KO")?;
    Ok(Event::Delete { relation, old })
}

fn truncate<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    let count = reader.u32("relation count")?;
    reader.u8("options field")?;
    let relations = reader.list(count as usize, |reader| reader.u32("relation id"))?;
    Ok(Event::Truncate { relations })
}

fn origin<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    reader.lsn("commit position")?;
    reader.terminated("name")?;
    Ok(Event::Other)
}

fn data_type<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    reader.u32("type id")?;
    reader.terminated("schema name")?;
    reader.terminated("type name")?;
    Ok(Event::Other)
}

fn logical_message<'a>(reader: &mut Reader<'a>) -> Result<Event<'a>> {
    reader.u8("flags field")?;
    reader.lsn("position")?;
    reader.terminated("prefix")?;
    reader.counted("content")?;
    Ok(Event::Other)
}

/// A tuple marked with one of `kinds`: `N` new, `K` the old key, `O` the whole old row.
fn tuple<'a>(reader: &mut Reader<'a>, kinds: &[u8]) -> Result<Tuple<'a>> {
    let kind = reader.u8("tuple kind")?;
    if !kinds.contains(&kind) {
        return Err(reader.error("tuple kind", Fault::Unexpected(kind)));
    }
    let count = reader.u16("column count")?;
    reader.list(count.into(), |reader| match reader.u8("value kind")? {
        b'n' => Ok(Value::Null),
        b'u' => Ok(Value::Unchanged),
        b't' => reader.counted("value").map(Value::Text),
        SKIPPED => Ok(Value::Skipped),
        kind => Err(reader.error("value kind", Fault::Unexpected(kind))),
    })
}
