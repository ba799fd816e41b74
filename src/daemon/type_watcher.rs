//! Looks for types that are in the data and not in the file, and says so.
//!
//! It reads only the tables that have been written to, and stops when a round's time is used up. So it
//! costs an idle database one statement a round, and a busy one a fixed share of a core.

use std::collections::HashMap;
use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::active_run::ActiveRun;
use crate::catalog::{Association, Unlisted, label_unlisted};
use crate::postgres::{Result, Session};
use crate::store::unlisted::{self, UnlistedType};

/// The server's counts of writes lag by some seconds, so a new type is named within a minute.
const EVERY: Duration = Duration::from_secs(30);
const FIRST_AFTER: Duration = Duration::from_secs(3);

/// A round waits this long for a cleanup to end, whose dead index entries it would have to read past.
const GIVES_WAY: Duration = Duration::from_secs(10);

/// A round starts no further search after this long.
const BUDGET: Duration = Duration::from_millis(250);

const LIMITS: &str = "SET statement_timeout = '2s'; SET lock_timeout = '25ms'; SET max_parallel_workers_per_gather = 0";

pub struct TypeWatcher<'a> {
    run: &'a ActiveRun<'a>,
    hasher: RandomState,
    /// By association, what its table and its types were like at the last search, and when that was.
    searched: HashMap<String, (Option<u64>, Instant)>,
}

impl<'a> TypeWatcher<'a> {
    pub fn new(run: &'a ActiveRun<'a>) -> Self {
        Self {
            run,
            hasher: RandomState::new(),
            searched: HashMap::new(),
        }
    }

    /// It has a connection only while it searches, and losing that one harms nothing else.
    pub async fn run(mut self) -> Infallible {
        sleep(FIRST_AFTER).await;
        loop {
            let due = Instant::now();
            while self.is_cleaning() && due.elapsed() < GIVES_WAY {
                sleep(GIVES_WAY / 50).await;
            }
            if let Err(error) = self.round().await {
                tracing::debug!(%error, "could not look for unlisted types");
            }
            sleep(EVERY.saturating_sub(due.elapsed())).await;
        }
    }

    fn is_cleaning(&self) -> bool {
        let acks = self.run.acks.borrow();
        acks.durable() < acks.received()
    }

    async fn round(&mut self) -> Result<()> {
        let catalog = self.run.catalog();
        self.searched.retain(|name, _| catalog.get(name).is_some());
        let typed = || {
            catalog
                .associations
                .iter()
                .filter(|a| a.type_column.is_some())
        };
        let leaves = Vec::from_iter(typed().flat_map(|a| a.table.leaves()).map(|leaf| leaf.oid));
        let activity = unlisted::activity(self.run.control, &leaves).await?;
        let mut due = Vec::new();
        for association in typed() {
            let listed = Unlisted::listed(&catalog, association);
            let writes = association
                .table
                .leaves()
                .map(|leaf| activity.get(&leaf.oid).copied().flatten());
            let state = writes.sum::<Option<i64>>().map(|writes| {
                self.hasher
                    .hash_one((writes, association.table.shape, &listed))
            });
            let last = self.searched.get(&association.name);
            if state.is_none() || last.is_none_or(|(was, _)| *was != state) {
                due.push((last.map(|(_, at)| *at), association, listed, state));
            }
        }
        if due.is_empty() {
            return Ok(());
        }
        due.sort_by_key(|(last, ..)| *last);
        let session = self.run.connector.connect().await?;
        session.batch(LIMITS).await?;
        let (mut known, started) = (unlisted::all(&session).await?, Instant::now());
        for (_, association, listed, state) in due {
            let known = known.remove(&association.name).unwrap_or_default();
            let state = match search(&session, association, &listed, &known).await {
                Err(error) if error.ends_session() => return Err(error),
                result => state.filter(|_| result.is_ok()),
            };
            self.searched
                .insert(association.name.clone(), (state, Instant::now()));
            if started.elapsed() > BUDGET {
                break;
            }
        }
        Ok(())
    }
}

async fn search(
    session: &Session,
    association: &Association,
    listed: &[&str],
    known: &[UnlistedType],
) -> Result<()> {
    session.enter(association.schema()).await?;
    let mut found = Unlisted::find(session, association, listed).await?;
    let earlier = known.iter().map(|known| known.value.clone());
    found.keep(earlier.filter(|value| !listed.contains(&value.as_str())));
    let values = Vec::from_iter(found.values.iter().map(String::as_str));
    let labels = label_unlisted(session, association, &values).await?;
    let now = Vec::from_iter(
        found
            .values
            .iter()
            .zip(labels)
            .map(|(value, label)| UnlistedType {
                association: association.name.clone(),
                value: value.clone(),
                label,
            }),
    );
    if now == known {
        return Ok(());
    }
    unlisted::save(session, &association.name, &now).await?;
    for new in now
        .iter()
        .filter(|now| known.iter().all(|known| known.value != now.value))
    {
        let help = "add a target for it and reload; until then its references are left alone";
        tracing::warn!(association = association.name, r#type = %new.label, help, "the data has a type that no target lists");
    }
    Ok(())
}
