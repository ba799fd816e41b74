//! The floor for any follower of the stream: the bare statements, while a WAL sender does its work.

use std::ops::RangeInclusive;
use std::process::{Child, Command};
use std::sync::Mutex;
use std::thread;

use anyhow::{Result, anyhow, ensure};
use postgres::Client;

use crate::cluster;
use crate::dataset::Action;
use crate::server::Database;

// As many connections as polyfk has workers by default.
const CONNECTIONS: usize = 2;
const BATCH_KEYS: usize = 1000;

const IMAGE: &str =
    "ARRAY[id::text, target_type, target_id::text, origin_type, origin_id::text, body]";

pub struct Batches {
    stream: Child,
    clients: Vec<Client>,
    change: String,
}

impl Batches {
    pub fn start(database: &Database, action: Action, journal: bool) -> Result<Batches> {
        let mut client = database.connect()?;
        client.batch_execute(
            "CREATE TABLE journal (old_rows json COMPRESSION lz4);
             CREATE PUBLICATION targets FOR TABLE target_0_0 WITH (publish = 'delete')",
        )?;
        client.batch_execute("SELECT pg_create_logical_replication_slot('plain', 'pgoutput')")?;
        let stream = Command::new(cluster::BIN.join("pg_recvlogical"))
            .args(["--start", "--no-loop", "--slot=plain", "--file=/dev/null"])
            .args(["--fsync-interval=0", "--dbname", &database.url()])
            .args(["-o", "proto_version=1", "-o", "publication_names=targets"])
            .spawn()?;
        let mut change = action.statement(0, 0, "= ANY ($1)");
        if journal {
            change = format!(
                "WITH changed AS ({change} RETURNING {IMAGE} AS image)
                 INSERT INTO journal SELECT array_to_json(array_agg(image)) FROM changed"
            );
        }
        let mut batches = Batches {
            stream,
            clients: Vec::new(),
            change,
        };
        for _ in 0..CONNECTIONS {
            let mut client = database.connect()?;
            client.batch_execute("SET synchronous_commit = off")?;
            batches.clients.push(client);
        }
        Ok(batches)
    }

    /// It is told the ids, and so starts before the stream has sent any.
    pub fn clean(&mut self, ids: RangeInclusive<i64>) -> Result<()> {
        let ids = Vec::from_iter(ids);
        let batches = Mutex::new(ids.chunks(BATCH_KEYS));
        let work = |client: &mut Client| -> Result<()> {
            let change = client.prepare(&self.change)?;
            let look = client.prepare("SELECT FROM target_0_0 WHERE id = ANY ($1)")?;
            let next = || batches.lock().ok()?.next();
            while let Some(batch) = next() {
                let mut transaction = client.transaction()?;
                transaction.execute(&change, &[&batch])?;
                let alive = transaction.execute(&look, &[&batch])?;
                ensure!(alive == 0, "{alive} targets are alive");
                transaction.commit()?;
            }
            Ok(())
        };
        thread::scope(|scope| {
            let clients = self.clients.iter_mut();
            let threads = Vec::from_iter(clients.map(|client| scope.spawn(|| work(client))));
            (threads.into_iter())
                .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a batch panicked"))?)
        })?;
        ensure!(self.stream.try_wait()?.is_none(), "pg_recvlogical ended");
        Ok(())
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        let _ = self.stream.kill();
        let _ = self.stream.wait();
    }
}
