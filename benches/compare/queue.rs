//! The queue contender: a trigger records deleted ids, and polling workers clean them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use postgres::Client;

use crate::dataset::Action;
use crate::server::Database;

/// No index: the trigger is cheapest so, and the workers take rows by position.
pub const TABLE: &str = "CREATE TABLE queue (id bigint NOT NULL);";
pub const ENQUEUE: &str = "INSERT INTO queue SELECT id FROM gone";

// As many workers as polyfk has by default.
const WORKERS: usize = 2;
const BATCH_KEYS: usize = 1000;
const POLL: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Shared {
    cleaned: AtomicU64,
    stop: AtomicBool,
}

pub struct Workers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<Result<()>>>,
}

impl Workers {
    pub fn start(database: &Database, action: Action) -> Result<Workers> {
        let mut workers = Workers {
            shared: Arc::default(),
            threads: Vec::new(),
        };
        for _ in 0..WORKERS {
            let (client, shared) = (database.connect()?, Arc::clone(&workers.shared));
            let thread = thread::spawn(move || work(client, action, &shared));
            workers.threads.push(thread);
        }
        Ok(workers)
    }

    /// References cleaned and committed so far.
    pub fn cleaned(&mut self) -> Result<u64> {
        if let Some(index) = self.threads.iter().position(JoinHandle::is_finished) {
            let outcome = self.threads.swap_remove(index).join();
            outcome.map_err(|_| anyhow!("a queue worker panicked"))??;
            bail!("a queue worker stopped");
        }
        Ok(self.shared.cleaned.load(Relaxed))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

fn work(mut client: Client, action: Action, shared: &Shared) -> Result<()> {
    let batch = client.prepare(&format!(
        "WITH taken AS (
           DELETE FROM queue
           WHERE ctid = ANY (ARRAY(SELECT ctid FROM queue LIMIT {BATCH_KEYS} FOR UPDATE SKIP LOCKED))
           RETURNING id)
         {}",
        action.statement(0, 0, "= ANY (ARRAY(SELECT id FROM taken))")
    ))?;
    while !shared.stop.load(Relaxed) {
        match client.execute(&batch, &[])? {
            0 => thread::sleep(POLL),
            rows => _ = shared.cleaned.fetch_add(rows, Relaxed),
        }
    }
    Ok(())
}
