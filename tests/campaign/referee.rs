//! Ends a round: waits until polyfk says that it has finished, and has the oracle judge the tables.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::migration::Migration;
use super::model::Model;
use super::oracle::{Snapshot, Verdict, fail_on};
use super::stage::Stage;
use crate::support::wait_for;

/// How long polyfk may rest beside orphans after a migration. It is not told of one, but looks at
/// the catalog every two seconds.
const TIME_TO_NOTICE: Duration = Duration::from_secs(10);

pub struct Referee<'a> {
    pub stage: &'a Stage,
    pub models: Vec<&'a Model>,
    pub round: &'a str,
    pub migration: Option<Migration>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Until {
    NoOrphans,
    /// Also nothing is pending, owed, held or paused, so that no sweep reaches into the next round.
    AtRest,
}

impl Referee<'_> {
    /// Fails if polyfk comes to rest while an orphan is left.
    pub fn judge(&self, until: Until) -> Verdict {
        let (mut link, layout) = (self.stage.link(), self.stage.layout());
        let mut read = || link.persist(|client| Snapshot::read(client, &layout));
        let mut resting_since = None;
        wait_for(&format!("polyfk to finish {}", self.round), || {
            self.stage.replicas.supervise();
            self.let_an_hour_pass();
            let snapshot = read();
            let verdict = snapshot.judge(self.models.iter().copied());
            fail_on("WRONG", &verdict.wrong, self.round);
            if verdict.orphans.is_empty() && until == Until::NoOrphans {
                return Ok(verdict);
            }
            // The stream carries only what is flushed, and the snapshot may hold later cleanups.
            let flush = "SELECT pg_logical_emit_message(true, 'campaign', '')";
            self.stage.app.execute(flush);
            self.stage.wait_for_slot();
            // The end of a shelter owes a sweep, and `status` shows none that spares no reference.
            let shelters = self.stage.app.count("polyfk.shelter");
            let status = self.stage.status();
            let seen = format!(
                "{} orphans; {shelters} shelters; {status}",
                verdict.orphans.len()
            );
            // A cleanup since the snapshot may have sent the next link of a chain down the stream.
            if shelters > 0 || !is_at_rest(&status) || read() != snapshot {
                resting_since = None;
                return Err(seen);
            }
            let rested = resting_since.get_or_insert_with(Instant::now).elapsed();
            if !verdict.orphans.is_empty() && self.migration.is_some() && rested < TIME_TO_NOTICE {
                return Err(seen);
            }
            fail_on("LOST", &verdict.orphans, self.round);
            Ok(verdict)
        })
    }

    /// Ages the two kinds of hold that last an hour by design, each only after a migration that can
    /// bring it. Any other hold has to lift by itself, and no sweep is ever forced.
    fn let_an_hour_pass(&self) {
        let age = |table: &str, column: &str| {
            self.stage.app.execute(&format!(
                "UPDATE polyfk.{table} SET {column} = {column} - interval '1 hour'
                 WHERE {column} > now() - interval '1 hour'"
            ));
        };
        if self.migration.is_some_and(Migration::changes_meanings) {
            age("shelter", "since");
        }
        if self.migration.is_some_and(Migration::meets_the_brake) {
            age("hold", "steady_since");
        }
    }
}

fn is_at_rest(status: &Value) -> bool {
    let none = |key| status[key].as_array().unwrap().is_empty();
    status["stall"].is_null()
        && status["pending"]["waiting"] == 0
        && status["pending"]["failed"] == 0
        && ["owed_sweeps", "holds", "paused"].into_iter().all(none)
}
