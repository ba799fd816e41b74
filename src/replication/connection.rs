//! A replication connection before it streams, and the commands it takes.

use std::time::Duration;

use postgres_protocol::message::frontend;

use super::link::{self, Incoming, Outgoing};
use super::reader::Reader;
use super::{Lsn, Receiver, Sender, handshake};
use crate::postgres::{Connector, Ident, Purpose, Result};

pub struct Connection {
    incoming: Incoming,
    outgoing: Outgoing,
    encoding: String,
    timeout: Duration,
}

impl Connection {
    pub async fn open(connector: &Connector) -> Result<Self> {
        let (session, _) = connector
            .establish(Purpose::Replication, handshake::log_in)
            .await?;
        Ok(Self {
            incoming: session.incoming,
            outgoing: session.outgoing,
            encoding: session.encoding,
            timeout: connector.timeout(),
        })
    }

    /// Asks what only a WAL sender can answer, and hangs up. A pooler may have made this an
    /// ordinary session.
    pub async fn identify(mut self) -> Result<()> {
        self.send("IDENTIFY_SYSTEM").await?;
        link::in_time(self.timeout, async {
            while self.incoming.next().await?.tag != b'Z' {}
            // The server frees the WAL sender before it closes its end.
            if self.outgoing.close().await.is_ok() {
                let _closed = self.incoming.next().await;
            }
            Ok(())
        })
        .await
    }

    /// Creates a slot that ends with this connection, and returns the position it starts from.
    ///
    /// This has no time limit: the server first waits for every transaction that is writing.
    pub async fn create_temporary_slot(&mut self, slot: &Ident) -> Result<Lsn> {
        let command =
            format!("CREATE_REPLICATION_SLOT {slot} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT");
        self.send(&command).await?;
        let mut position = None;
        loop {
            let frame = self.incoming.next().await?;
            match (frame.tag, position) {
                (b'D', _) => {
                    let mut row = Reader::new("DataRow", &frame.body);
                    row.u16("column count")?;
                    row.counted("slot name")?;
                    position =
                        Some(String::from_utf8_lossy(row.counted("consistent point")?).parse()?);
                }
                (b'T' | b'C' | b'S', _) => {}
                (b'Z', Some(position)) => return Ok(position),
                (tag, _) => return Err(link::unexpected(tag, "while creating a slot")),
            }
        }
    }

    /// Streams the publications' changes from where the slot was last acknowledged.
    pub async fn start(
        mut self,
        slot: &Ident,
        publications: &[Ident],
    ) -> Result<(Receiver, Sender)> {
        self.send(&start_command(slot, publications)).await?;
        link::in_time(self.timeout, async {
            loop {
                match self.incoming.next().await?.tag {
                    b'W' => return Ok(()),
                    b'S' => {}
                    tag => return Err(link::unexpected(tag, "at the start of the stream")),
                }
            }
        })
        .await?;
        Ok((
            Receiver::new(self.incoming, self.encoding),
            Sender::new(self.outgoing, self.timeout),
        ))
    }

    async fn send(&mut self, command: &str) -> Result<()> {
        frontend::query(command, &mut self.outgoing.queue)?;
        link::in_time(self.timeout, self.outgoing.flush()).await
    }
}

fn start_command(slot: &Ident, publications: &[Ident]) -> String {
    let names: Vec<_> = publications.iter().map(Ident::to_string).collect();
    // The replication grammar has no E'' strings, and a backslash is an ordinary character.
    let names = names.join(",").replace('\'', "''");
    format!(
        "START_REPLICATION SLOT {slot} LOGICAL 0/0 (proto_version '1', publication_names '{names}')"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn publication_names_are_quoted_twice() {
        let publications = [Ident::new("polyfk_delete"), Ident::new(r#"It's a "b"\"#)];
        assert_eq!(
            start_command(&Ident::new("app"), &publications),
            r#"START_REPLICATION SLOT "app" LOGICAL 0/0 (proto_version '1', publication_names '"polyfk_delete","It''s a ""b""\"')"#
        );
    }
}
