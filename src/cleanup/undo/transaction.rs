//! Restores entries a few to a transaction, and halves a failing one down to the culprit.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use super::history::{EntryId, History, ListId};
use super::lists::List;
use super::plan::{Ordering, Plan};
use super::report::{Reason, Tally};
use super::rows::{self, Address, Skip};
use super::targets::Foreseen;
use super::{Options, suspect};
use crate::catalog::Catalog;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::journal;

const ROWS_AT_ONCE: usize = 100;

/// Over a whole undo. Each try waits for `lock_timeout` too.
const LOCK_RETRIES: u32 = 25;
const LOCK_PAUSE: Duration = Duration::from_millis(100);

/// So many locked rows in a row mean a locked table.
const MOST_LOCKED: u32 = 30;

pub struct Restorer<'a> {
    session: &'a Session,
    catalog: &'a Catalog,
    options: Options,
    progress: &'a dyn Fn(u64),
    restored: u64,
    lock_retries: u32,
    locked_in_a_row: u32,
    /// By association and table.
    histories: HashMap<(String, u32), History>,
    /// A dry run's stand-ins for marks and for restored targets.
    rehearsed: HashSet<EntryId>,
    foreseen: Foreseen,
}

/// What one transaction did. It counts only once that has committed.
#[derive(Default)]
struct Done {
    /// Each with its rank, if it went into a list.
    entries: Vec<(usize, Option<i64>)>,
    placed: Vec<(ListId, usize, i64)>,
    skipped: Vec<Skip>,
    answered: Vec<u64>,
}

impl<'a> Restorer<'a> {
    pub fn new(
        session: &'a Session,
        catalog: &'a Catalog,
        options: Options,
        progress: &'a dyn Fn(u64),
    ) -> Self {
        Self {
            session,
            catalog,
            options,
            progress,
            restored: 0,
            lock_retries: 0,
            locked_in_a_row: 0,
            histories: HashMap::new(),
            rehearsed: HashSet::new(),
            foreseen: Foreseen::default(),
        }
    }

    pub fn restored(&self) -> u64 {
        self.restored
    }

    pub fn has_rehearsed(&self, batch: i64, entry: usize) -> bool {
        self.rehearsed.contains(&(batch, entry))
    }

    /// Whether this dry run would have restored the entry's target.
    pub fn foresees(&self, plan: &Plan<'_>, entry: usize) -> bool {
        self.foreseen.holds(plan, entry)
    }

    pub async fn restore(
        &mut self,
        plan: &Plan<'_>,
        mut entries: Vec<usize>,
        skipped: &mut Tally,
    ) -> Result<()> {
        if let Some(ordering) = plan.ordering.as_ref().filter(|_| !entries.is_empty()) {
            entries.sort_by_cached_key(|&entry| List::of(plan, ordering, entry).id);
            // The first reading is long, so it happens while nothing is locked.
            if let Entry::Vacant(vacant) = self.histories.entry(history_key(plan)) {
                let history = vacant.insert(History::new(&plan.batch.table, ordering));
                history.catch_up(self.session).await?;
            }
        }
        let mut parts: Vec<_> = entries.chunks(ROWS_AT_ONCE).rev().collect();
        while let Some(part) = parts.pop() {
            let session = self.session;
            let error = match session.transaction("BEGIN", self.attempt(plan, part)).await {
                Ok(done) => {
                    self.record(plan, done, skipped);
                    continue;
                }
                Err(error) => error,
            };
            if error.ends_session() || (error.class == Class::Schema && !error.nested) {
                return Err(error);
            }
            if part.len() > 1 {
                let (first, second) = part.split_at(part.len() / 2);
                parts.extend([second, first]);
            } else if error.class == Class::Lock && self.lock_retries < LOCK_RETRIES {
                self.lock_retries += 1;
                tokio::time::sleep(LOCK_PAUSE).await;
                parts.push(part);
            } else {
                skipped.add(plan.batch, self.reason(&error)?, &error.message, 1);
            }
        }
        Ok(())
    }

    fn reason(&mut self, error: &Error) -> Result<Reason> {
        if error.class == Class::Lock {
            self.locked_in_a_row += 1;
            return match self.locked_in_a_row {
                ..=MOST_LOCKED => Ok(Reason::Locked),
                _ => Err(error.clone()),
            };
        }
        // Another row has taken a value that must be unique.
        let taken = !error.nested && (error.is("23505") || error.is("23P01"));
        Ok(if taken {
            Reason::NewerValue
        } else {
            Reason::Refused
        })
    }

    fn record(&mut self, plan: &Plan<'_>, done: Done, skipped: &mut Tally) {
        let batch = plan.batch.id;
        self.locked_in_a_row = 0;
        self.restored += done.entries.len() as u64;
        (self.progress)(self.restored);
        for (reason, detail) in done.skipped {
            skipped.add(plan.batch, reason, detail, 1);
        }
        if self.options.dry_run {
            self.rehearsed
                .extend(done.entries.iter().map(|&(entry, _)| (batch, entry)));
            self.foreseen.extend(done.answered);
        } else if let Some(history) = self.histories.get_mut(&history_key(plan)) {
            for (list, entry, rank) in done.placed {
                history.gaps(&list).close((batch, entry), rank);
            }
        }
    }

    async fn attempt(&mut self, plan: &Plan<'_>, entries: &[usize]) -> Result<Done> {
        let session = self.session;
        let mut done = Done::default();
        let mut listed = Vec::new();
        for &entry in entries {
            let outcome = if !plan.deleted {
                rows::revert(session, plan, entry).await?
            } else if rows::key_is_taken(session, plan, entry).await? {
                Err((Reason::NewerValue, "a row with the same key exists"))
            } else if plan.is_listed(entry) {
                listed.push(entry);
                continue;
            } else {
                Ok(rows::insert(session, plan, plan.old(entry)).await?)
            };
            match outcome {
                Ok(address) => self.note(entry, None, &address, &mut done).await?,
                Err(skip) => done.skipped.push(skip),
            }
        }
        if let Some(ordering) = &plan.ordering {
            self.insert_listed(plan, ordering, &listed, &mut done)
                .await?;
        }

        if self.options.dry_run {
            // What is committed after this is the empty transaction that the chain begins.
            session
                .batch("SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK AND CHAIN")
                .await?;
        } else if !done.entries.is_empty() {
            // The marks commit with the rows, so twice is the same as once.
            journal::mark_undone(session, plan.batch.id, &done.entries).await?;
            if self.options.streamed {
                // The daemon may handle a new delete of the target before these rows are visible.
                let ids = done
                    .entries
                    .iter()
                    .map(|&(entry, _)| plan.id(entry))
                    .collect();
                suspect(session, &plan.association.name, &plan.case.value, ids).await?;
            }
        }
        Ok(done)
    }

    async fn insert_listed(
        &mut self,
        plan: &Plan<'_>,
        ordering: &Ordering<'_>,
        entries: &[usize],
        done: &mut Done,
    ) -> Result<()> {
        let session = self.session;
        let mut lists = BTreeMap::new();
        for &entry in entries {
            let list = List::of(plan, ordering, entry);
            let (_, members) = lists.entry(list.id.clone()).or_insert((list, Vec::new()));
            members.push(entry);
        }
        for (list, _) in lists.values() {
            list.lock(session).await?;
        }
        self.history(plan, ordering).catch_up(session).await?;
        for (list, members) in lists.values() {
            let extent = list.extent(session).await?;
            let gaps = self.history(plan, ordering).gaps(&list.id);
            let gaps = gaps.ranks(plan.batch.id, members, extent.length);
            if gaps.len() < members.len() {
                return Err(pruned());
            }
            let ranks: Vec<_> = gaps.iter().map(|(_, rank)| *rank).collect();
            list.make_room(session, &extent, &ranks).await?;
            for ((entry, rank), earlier) in gaps.into_iter().zip(0..) {
                let rank = rank + earlier;
                let position = ordering.order.base.saturating_add(rank);
                let mut row = plan.old(entry).clone();
                row[ordering.position.at] = Some(position.to_string());
                let address = rows::insert(session, plan, &row).await?;
                self.note(entry, Some(rank), &address, done).await?;
                done.placed.push((list.id.clone(), entry, rank));
            }
        }
        Ok(())
    }

    fn history(&mut self, plan: &Plan<'_>, ordering: &Ordering<'_>) -> &mut History {
        let history = self.histories.entry(history_key(plan));
        history.or_insert_with(|| History::new(&plan.batch.table, ordering))
    }

    async fn note(
        &self,
        entry: usize,
        rank: Option<i64>,
        address: &Address,
        done: &mut Done,
    ) -> Result<()> {
        let session = self.session;
        if self.options.dry_run {
            let answered = self.foreseen.answered_by(session, self.catalog, address);
            done.answered.extend(answered.await?);
        }
        done.entries.push((entry, rank));
        Ok(())
    }
}

fn history_key(plan: &Plan<'_>) -> (String, u32) {
    (plan.association.name.clone(), plan.home.table.root.oid)
}

fn pruned() -> Error {
    Error::new(
        Class::Refused,
        "the entry has just been pruned from the journal",
    )
}
