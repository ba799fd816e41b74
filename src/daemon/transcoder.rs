//! Turns what polyfk reads of an event into UTF-8, in a database that has another encoding.
//!
//! The stream arrives as it is stored, because the server would stop it for ever at a byte that it
//! cannot convert. A key with such a byte becomes a skipped value, for which a sweep is owed.

use crate::postgres::{Charset, Connector, Result, Session};
use crate::replication::Wanted;
use crate::replication::pgoutput::{Event, Value};

pub struct Transcoder<'a> {
    charset: Charset,
    connector: &'a Connector,
    /// Opened at the first character that is not ASCII.
    session: Option<Session>,
}

impl<'a> Transcoder<'a> {
    /// `None` where the stream needs no conversion.
    pub fn new(encoding: &str, connector: &'a Connector) -> Option<Self> {
        let charset = Charset::new(encoding);
        (!charset.is_verbatim()).then_some(Self {
            charset,
            connector,
            session: None,
        })
    }

    /// Converts column names and the wanted values. `texts` keeps those for as long as `event`.
    pub async fn convert<'e>(
        &mut self,
        event: &mut Event<'e>,
        texts: &'e mut Vec<Option<String>>,
        wanted: Wanted<'_>,
    ) -> Result<()> {
        let (relation, tuples) = match event {
            Event::Relation(relation) => {
                let names = relation.columns.iter().map(|column| &column.name[..]);
                self.learn(names).await?;
                for column in &mut relation.columns {
                    // No configuration can name a column that has no name in UTF-8.
                    column.name = self
                        .charset
                        .convert(&column.name)
                        .unwrap_or_default()
                        .into();
                }
                return Ok(());
            }
            Event::Insert { relation, new } => (*relation, [None, Some(new)]),
            Event::Update { relation, old, new } => (*relation, [old.as_mut(), Some(new)]),
            Event::Delete { relation, old } => (*relation, [Some(old), None]),
            _ => return Ok(()),
        };
        let mut foreign = Vec::new();
        for tuple in tuples.into_iter().flatten() {
            for (place, value) in tuple.iter_mut().enumerate() {
                match *value {
                    Value::Text(bytes) if bytes.is_ascii() => {}
                    Value::Text(bytes) if wanted(relation, place) => foreign.push((value, bytes)),
                    Value::Text(_) => *value = Value::Skipped,
                    _ => {}
                }
            }
        }
        self.learn(foreign.iter().map(|(_, bytes)| *bytes)).await?;
        texts.extend(foreign.iter().map(|(_, bytes)| self.charset.convert(bytes)));
        for ((value, _), text) in foreign.into_iter().zip(&*texts) {
            *value = match text {
                Some(text) => Value::Text(text.as_bytes()),
                None => Value::Skipped,
            };
        }
        Ok(())
    }

    async fn learn(&mut self, texts: impl Iterator<Item = &[u8]>) -> Result<()> {
        let unknown = self.charset.unknown(texts);
        if unknown.is_empty() {
            return Ok(());
        }
        let session = match &mut self.session {
            Some(session) => session,
            none => none.insert(self.connector.connect().await?),
        };
        self.charset.learn(session, &unknown).await
    }
}
