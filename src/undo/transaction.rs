//! Restores entries a few to a transaction, and halves a failing one down to the culprit.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use super::counter::Restored;
use super::deadline::Deadline;
use super::history::{EntryId, History, ListId};
use super::lineage::{Lineages, State};
use super::lists::{self, List};
use super::plan::{Ordering, Plan};
use super::reader::Reader;
use super::rehearsal::Rehearsal;
use super::report::{LeftOutCounts, Reason, Tally};
use super::revert::Revert;
use super::rows::{self, Skip};
use super::targets::Foreseen;
use super::{Options, parents, suspect};
use crate::catalog::Node;
use crate::postgres::{Class, Error, Result};
use crate::sql::row::Address;
use crate::store::{counters, journal};

const ROWS_AT_ONCE: usize = 100;

/// Over a whole undo. Each try waits for `lock_timeout` too.
const LOCK_RETRIES: u32 = 25;
const LOCK_PAUSE: Duration = Duration::from_millis(100);

/// So many locked rows in a row mean a locked table.
const MOST_LOCKED: u32 = 30;

pub struct Restorer<'a> {
    reader: &'a Reader<'a>,
    lineages: Lineages,
    options: Options,
    progress: &'a dyn Fn(u64),
    /// References and related rows.
    pub restored: u64,
    pub related: u64,
    /// Restored references by association and dropped column.
    pub left_out: LeftOutCounts,
    lock_retries: u32,
    locked_in_a_row: u32,
    /// By association and table.
    histories: HashMap<(String, u32), History>,
    /// A dry run's stand-ins for marks and for restored targets.
    rehearsed: HashSet<EntryId>,
    foreseen: Foreseen,
    pub rehearsal: Rehearsal,
}

/// What one transaction did. It counts only once that has committed.
#[derive(Default)]
struct Done {
    /// How many entries it took up before its time was over.
    tried: usize,
    /// Each with its rank, if it went into a list.
    entries: Vec<(usize, Option<i64>)>,
    placed: Vec<(ListId, usize, i64)>,
    skipped: Vec<Skip>,
    answered: Vec<u64>,
    /// The table or partition of each entry that was written.
    leaves: HashMap<usize, u32>,
}

impl Done {
    /// The rows that were written, each at the position that it has now.
    fn rows(&self, plan: &Plan<'_>) -> Vec<Restored> {
        let row = |&(entry, rank): &(usize, Option<i64>)| {
            let (mut image, leaf) = (plan.old(entry).clone(), *self.leaves.get(&entry)?);
            if let Some((ordering, rank)) = plan.ordering.as_ref().zip(rank) {
                image[ordering.position.at] =
                    Some(ordering.order.base.saturating_add(rank).to_string());
            }
            Some(Restored {
                entry,
                image,
                leaf: Some(leaf),
            })
        };
        self.entries.iter().filter_map(row).collect()
    }
}

impl<'a> Restorer<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        lineages: Lineages,
        options: Options,
        progress: &'a dyn Fn(u64),
    ) -> Self {
        Self {
            reader,
            lineages,
            left_out: BTreeMap::new(),
            options,
            progress,
            restored: 0,
            related: 0,
            lock_retries: 0,
            locked_in_a_row: 0,
            histories: HashMap::new(),
            rehearsed: HashSet::new(),
            foreseen: Foreseen::default(),
            rehearsal: Rehearsal::default(),
        }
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
        let mut untried = Done::default();
        for entry in entries.extract_if(.., |&mut entry| self.rehearsal.is_needed_by(plan, entry)) {
            untried.entries.push((entry, None));
            if plan.deleted {
                untried.answered.extend(self.foreseen.answered_by_entry(
                    self.reader.catalog,
                    plan,
                    entry,
                ));
            }
        }
        if !untried.entries.is_empty() {
            self.record(plan, untried, skipped);
        }
        if let Some(ordering) = plan.ordering.as_ref().filter(|_| !entries.is_empty()) {
            entries.sort_by_cached_key(|&entry| List::of(plan, ordering, entry).id);
            // The first reading is long, so it happens while nothing is locked.
            if !self.histories.contains_key(&history_key(plan)) {
                let reader = self.reader;
                self.history(plan, ordering).catch_up(reader).await?;
            }
        }
        let mut parts: Vec<_> = entries.chunks(ROWS_AT_ONCE).rev().collect();
        let (session, mut waits) = (self.reader.session, true);
        while let Some(part) = parts.pop() {
            let deadline = Deadline::new(session, plan.association, waits);
            let attempt = self.attempt(&deadline, plan, part);
            let error = match session.transaction(&deadline.begin(), attempt).await {
                Ok(done) => {
                    parts.extend(Some(&part[done.tried..]).filter(|rest| !rest.is_empty()));
                    self.record(plan, done, skipped);
                    continue;
                }
                Err(error) => error,
            };
            if error.ends_session() || (error.class == Class::Schema && !error.nested) {
                return Err(error);
            }
            if error.class == Class::Timeout && deadline.was_limited() {
                // A slow statement may take its time, provided that it waits for no lock.
                waits = false;
                parts.push(part);
                continue;
            }
            waits |= error.class == Class::Lock && part.len() == 1;
            if part.len() > 1 {
                let (first, second) = part.split_at(part.len() / 2);
                parts.extend([second, first]);
            } else if error.class == Class::Lock && self.lock_retries < LOCK_RETRIES {
                self.lock_retries += 1;
                tokio::time::sleep(LOCK_PAUSE).await;
                parts.push(part);
            } else {
                skipped.add(&plan.batch, self.reason(&error)?, &error.message, 1);
            }
        }
        Ok(())
    }

    fn reason(&mut self, error: &Error) -> Result<Reason> {
        if error.class == Class::Lock {
            self.locked_in_a_row += 1;
            return match self.locked_in_a_row {
                ..=MOST_LOCKED => Ok(Reason::Locked),
                _ => {
                    self.locked_in_a_row = 0;
                    Err(error.clone())
                }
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
        if plan.batch.origins.is_some() {
            self.related += done.entries.len() as u64;
        }
        (self.progress)(self.restored - self.related);
        for (reason, detail) in done.skipped {
            skipped.add(&plan.batch, reason, detail, 1);
        }
        let state = match self.options.dry_run {
            true => State::Rehearsed,
            false => State::Undone(i64::MAX),
        };
        for &(entry, _) in &done.entries {
            self.lineages.mark((batch, entry), state);
            if self.options.dry_run && plan.deleted {
                self.rehearsal.add(plan, entry);
            }
            if plan.is_computed() && plan.deleted {
                self.rehearsal.add_computed(plan, entry);
            }
            for column in plan.left_out(entry) {
                let key = (plan.association.name.clone(), column);
                *self.left_out.entry(key).or_default() += 1;
            }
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

    async fn attempt(
        &mut self,
        deadline: &Deadline<'_>,
        plan: &Plan<'_>,
        entries: &[usize],
    ) -> Result<Done> {
        let mut done = Done::default();
        let mut listed = Vec::new();
        plan.hold_table(deadline.session().await?).await?;
        for &entry in entries {
            if done.tried > 0 && deadline.is_near() {
                break;
            }
            done.tried += 1;
            let outcome = if !plan.deleted {
                let lineage = self.lineages.of((plan.batch.id, entry));
                Revert::new(deadline, plan, lineage, entry).run().await?
            } else if rows::key_is_taken(deadline.session().await?, plan, entry).await? {
                Err((Reason::NewerValue, "a row with the same key exists"))
            } else if plan.is_listed(entry) {
                listed.push(entry);
                continue;
            } else {
                let session = deadline.session().await?;
                Ok(Some(rows::insert(session, plan, plan.old(entry)).await?))
            };
            match outcome {
                Ok(Some(address)) => {
                    self.note(deadline, entry, None, &address, &mut done)
                        .await?
                }
                Ok(None) => done.entries.push((entry, None)),
                Err(skip) => done.skipped.push(skip),
            }
        }
        if let Some(ordering) = &plan.ordering {
            self.insert_listed(deadline, plan, ordering, &listed, &mut done)
                .await?;
        }

        if plan.batch.origins.is_some() && plan.deleted {
            lists::renumber_related(deadline, (plan, self.reader.catalog), &done.rows(plan))
                .await?;
        }
        let mut owed = Vec::new();
        if !plan.counters.is_empty() || plan.node().is_some_and(Node::has_effects) {
            owed = parents::settle(deadline, (plan, self.reader.catalog), &done.rows(plan)).await?;
        }

        // Deferred triggers may take locks, and no `statement_timeout` applies to a commit.
        let session = deadline.session().await?;
        session.batch("SET CONSTRAINTS ALL IMMEDIATE").await?;
        if self.options.dry_run {
            // What is committed after this is the empty transaction that the chain begins.
            session.batch("ROLLBACK AND CHAIN").await?;
        } else if !done.entries.is_empty() {
            // The marks commit with the rows, so twice is the same as once.
            journal::mark_undone(deadline.session().await?, plan.batch.id, &done.entries).await?;
            for (counter, entries) in owed {
                counters::mark_owed(
                    deadline.session().await?,
                    (plan.batch.id, counter),
                    &entries,
                    true,
                )
                .await?;
            }
            if self.options.streamed && plan.batch.origins.is_none() {
                // The daemon may handle a new delete of the target before these rows are visible.
                let ids = Vec::from_iter(done.entries.iter().map(|&(entry, _)| plan.id(entry)));
                let session = deadline.session().await?;
                suspect(session, plan.association, plan.case, ids).await?;
            }
        }
        Ok(done)
    }

    async fn insert_listed(
        &mut self,
        deadline: &Deadline<'_>,
        plan: &Plan<'_>,
        ordering: &Ordering<'_>,
        entries: &[usize],
        done: &mut Done,
    ) -> Result<()> {
        let reader = self.reader;
        let mut lists = BTreeMap::new();
        for &entry in entries {
            let list = List::of(plan, ordering, entry);
            let (_, members) = lists.entry(list.id.clone()).or_insert((list, Vec::new()));
            members.push(entry);
        }
        for (list, _) in lists.values() {
            list.lock(deadline).await?;
        }
        self.history(plan, ordering).catch_up(reader).await?;
        for (list, members) in lists.values() {
            let extent = list.extent(deadline.session().await?).await?;
            let gaps = self.history(plan, ordering).gaps(&list.id);
            let gaps = gaps.ranks(plan.batch.id, members, extent.length);
            if gaps.len() < members.len() {
                return Err(pruned());
            }
            let ranks: Vec<_> = gaps.iter().map(|(_, rank)| *rank).collect();
            list.make_room(deadline, &extent, &ranks).await?;
            for ((entry, rank), earlier) in gaps.into_iter().zip(0..) {
                let rank = rank + earlier;
                let position = ordering.order.base.saturating_add(rank);
                let mut row = plan.old(entry).clone();
                row[ordering.position.at] = Some(position.to_string());
                let address = rows::insert(deadline.session().await?, plan, &row).await?;
                self.note(deadline, entry, Some(rank), &address, done)
                    .await?;
                done.placed.push((list.id.clone(), entry, rank));
            }
        }
        Ok(())
    }

    fn history(&mut self, plan: &Plan<'_>, ordering: &Ordering<'_>) -> &mut History {
        let history = self.histories.entry(history_key(plan));
        history.or_insert_with(|| History::new(plan, ordering))
    }

    async fn note(
        &self,
        deadline: &Deadline<'_>,
        entry: usize,
        rank: Option<i64>,
        address: &Address,
        done: &mut Done,
    ) -> Result<()> {
        if self.options.dry_run {
            let (session, spelling) = (deadline.session().await?, self.reader.format.spelling);
            let answered =
                self.foreseen
                    .answered_by(session, self.reader.catalog, spelling, address);
            done.answered.extend(answered.await?);
        }
        done.entries.push((entry, rank));
        done.leaves.insert(entry, address.table);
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
