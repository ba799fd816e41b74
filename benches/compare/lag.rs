//! Single-row deletes, and the time from the commit of each to the commit of its cleanup.
//!
//! Both times are read afterwards from the server's commit timestamps. That resolves
//! microseconds, treats every contender alike, and needs no poller.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use postgres::{Client, Statement};

use crate::contender::Contender;
use crate::trial::Trial;

pub const SETTINGS: &[(&str, &str)] = &[("track_commit_timestamp", "on")];

/// A connection of the application that deletes an association's targets one at a time.
pub struct Deleter {
    client: Client,
    delete: Statement,
    by_hand: Option<Statement>,
}

pub struct Deleted {
    id: i64,
    transaction: i64,
}

impl Deleter {
    pub fn connect(trial: &Trial, association: usize) -> Result<Deleter> {
        let mut client = trial.database.connect()?;
        let delete = client.prepare(&format!(
            "DELETE FROM target_{association}_0 WHERE id = $1 RETURNING txid_current()"
        ))?;
        let by_hand = (trial.contender == Contender::ByHand)
            .then(|| client.prepare(&trial.dataset.action.statement(association, 0, "= $1")))
            .transpose()?;
        Ok(Deleter {
            client,
            delete,
            by_hand,
        })
    }

    pub fn several(trial: &Trial, count: usize) -> Result<Vec<Deleter>> {
        (0..count).map(|_| Deleter::connect(trial, 0)).collect()
    }

    /// Starts a delete every `interval`, however the cleanup fares, until the ids run out.
    pub fn run(
        &mut self,
        ids: impl Iterator<Item = i64>,
        interval: Duration,
    ) -> Result<Vec<Deleted>> {
        let mut deleted = Vec::new();
        let mut due = Instant::now();
        for id in ids {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            due += interval;
            let transaction = self.client.query_one(&self.delete, &[&id])?.get(0);
            if let Some(cleanup) = &self.by_hand {
                self.client.execute(cleanup, &[&id])?;
            }
            deleted.push(Deleted { id, transaction });
        }
        Ok(deleted)
    }
}

/// Shares ids 1 to `last` among the deleters, which each keep to `interval`.
pub fn run_together(
    deleters: &mut [Deleter],
    last: i64,
    interval: Duration,
) -> Result<Vec<Deleted>> {
    let count = deleters.len();
    thread::scope(|scope| {
        let threads: Vec<_> = (1..)
            .zip(deleters)
            .map(|(first, deleter)| {
                scope.spawn(move || {
                    // Staggered, or the clients would all commit at the same moments.
                    thread::sleep(interval.mul_f64(first as f64 / count as f64));
                    deleter.run((first..=last).step_by(count), interval)
                })
            })
            .collect();
        let mut deleted = Vec::new();
        for thread in threads {
            deleted.extend(thread.join().map_err(|_| anyhow!("a client panicked"))??);
        }
        Ok(deleted)
    })
}

/// Each delete's lag in milliseconds, in the order of their commits. The references must have
/// been set to null by now: the rows' `xmin` tells who did it.
pub fn lags(client: &mut Client, association: usize, deleted: &[Deleted]) -> Result<Vec<f64>> {
    let ids: Vec<i64> = deleted.iter().map(|it| it.id).collect();
    let transactions: Vec<i64> = deleted.iter().map(|it| it.transaction).collect();
    let sql = format!(
        "SELECT extract(epoch FROM cleaned_at - deleted_at)::float8 * 1000
         FROM (SELECT id, pg_xact_commit_timestamp(transaction::text::xid) AS deleted_at
               FROM unnest($1::bigint[], $2::bigint[]) AS given (id, transaction)) AS deletes
         JOIN (SELECT origin_id AS id, max(pg_xact_commit_timestamp(xmin)) AS cleaned_at
               FROM reference_{association} WHERE target_id IS NULL GROUP BY origin_id) AS cleanups
           USING (id)
         ORDER BY deleted_at"
    );
    let rows = client.query(&sql, &[&ids, &transactions])?;
    ensure!(
        rows.len() == deleted.len(),
        "only {} of {} deletes were cleaned",
        rows.len(),
        deleted.len()
    );
    rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
}
