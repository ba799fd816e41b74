//! The entries that are about one and the same row.
//!
//! A row with several pairs can be cleaned once for each, and then deleted. Each cleanup overwrites
//! what the one before left in a version or a timestamp. Undo must tell that from an edit by the
//! application, in whichever order the entries are restored, and also if only some of them are.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::history::EntryId;
use super::layout::Field;
use super::plan::Plan;
use super::reader::Reader;
use crate::catalog::{Column, Home};
use crate::postgres::Result;
use crate::store::journal::{self, Image};

type Value = Option<String>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Open,
    /// At this time on the journal's clock.
    Undone(i64),
    /// A dry run would have restored it. The table does not show that.
    Rehearsed,
}

/// One entry. Columns are known by their present numbers.
struct Step {
    id: EntryId,
    state: State,
    changes: HashMap<i16, Change>,
    /// The whole row, if it was deleted.
    deleted: Option<HashMap<i16, Value>>,
}

struct Change {
    old: Value,
    new: Value,
    of_pair: bool,
}

/// Only the rows with more than one entry are held.
#[derive(Default)]
pub struct Lineages {
    /// Each row's entries, oldest first.
    rows: Vec<Vec<Step>>,
    row_of: HashMap<EntryId, usize>,
}

impl Lineages {
    /// Reads the whole journal of one table. A row with no key is followed by its values.
    pub async fn trace(&mut self, reader: &Reader<'_>, home: &Home) -> Result<()> {
        let (batches, _) = journal::batches_of(reader.session, reader.format, home, None).await?;
        let (hasher, oid) = (RandomState::new(), home.table.root.oid);
        let mut latest: HashMap<u64, Vec<EntryId>> = HashMap::new();
        for &id in &batches {
            let plan = reader.plan(id).await?;
            let Some(plan) = plan.filter(|plan| plan.home.table.root.oid == oid) else {
                continue;
            };
            let fields = if plan.key.is_empty() {
                &plan.writable
            } else {
                &plan.key
            };
            let hash =
                |row: &Image| hasher.hash_one(Vec::from_iter(fields.iter().map(|f| &row[f.at])));
            let entries = 0..plan.batch.old_rows.len();
            for entry in entries.clone() {
                if let Some(before) = latest.get_mut(&hash(plan.old(entry))).and_then(Vec::pop) {
                    let row = *self.row_of.entry(before).or_insert_with(|| {
                        self.rows.push(Vec::new());
                        self.rows.len() - 1
                    });
                    self.row_of.insert((id, entry), row);
                }
            }
            for entry in entries {
                let left = match plan.deleted {
                    false => hash(&plan.after(entry)),
                    true if plan.batch.undone.contains_key(&entry) => hash(plan.old(entry)),
                    true => continue,
                };
                latest.entry(left).or_default().push((id, entry));
            }
        }
        drop(latest);
        let linked = HashSet::<_>::from_iter(self.row_of.keys().map(|id| id.0));
        for id in batches.into_iter().filter(|id| linked.contains(id)) {
            let plan = reader.plan(id).await?;
            let Some(plan) = plan.filter(|plan| plan.home.table.root.oid == oid) else {
                continue;
            };
            for entry in 0..plan.batch.old_rows.len() {
                if let Some(&row) = self.row_of.get(&(id, entry)) {
                    self.rows[row].push(Step::new(&plan, entry));
                }
            }
        }
        Ok(())
    }

    pub fn mark(&mut self, id: EntryId, state: State) {
        if let Some(&row) = self.row_of.get(&id)
            && let Some(step) = self.rows[row].iter_mut().find(|step| step.id == id)
        {
            step.state = state;
        }
    }

    pub fn of(&self, id: EntryId) -> Lineage<'_> {
        let steps = self.row_of.get(&id).map_or(&[][..], |&row| &self.rows[row]);
        Lineage { steps, id }
    }
}

impl Step {
    fn new(plan: &Plan<'_>, entry: usize) -> Self {
        let old = plan.old(entry);
        let undone = plan.batch.undone.get(&entry);
        let mut step = Self {
            id: (plan.batch.id, entry),
            state: undone.map_or(State::Open, |undone| State::Undone(undone.clock)),
            changes: HashMap::new(),
            deleted: None,
        };
        if plan.deleted {
            let fields = plan.writable.iter().chain(&plan.pair);
            step.deleted = Some(
                fields
                    .map(|f| (f.column.number, old[f.at].clone()))
                    .collect(),
            );
            return step;
        }
        let after = plan.after(entry);
        for &Field { column, at } in plan.writable.iter().filter(|f| old[f.at] != after[f.at]) {
            let change = Change {
                old: old[at].clone(),
                new: after[at].clone(),
                of_pair: plan.is_of_pair(at),
            };
            step.changes.insert(column.number, change);
        }
        step
    }
}

/// One row's entries, as one of them sees the others.
pub struct Lineage<'a> {
    steps: &'a [Step],
    id: EntryId,
}

impl<'a> Lineage<'a> {
    pub fn has_others(&self) -> bool {
        self.steps.len() > 1
    }

    /// Whether later cleanups, and nothing else, took the column from `left` to `now`.
    pub fn explains(&self, column: &Column, left: &Value, now: &Value) -> bool {
        let mut reached = vec![left];
        for (_, change) in self.changes(column).filter(|(step, _)| step.id > self.id) {
            if reached.contains(&&change.old) {
                reached.push(&change.new);
            }
        }
        reached.contains(&now)
    }

    /// What `value` was before the earlier cleanups that have been undone ahead of this one.
    pub fn unwound(&self, column: &Column, value: &'a Value) -> &'a Value {
        let earlier = self.changes(column).filter(|(step, _)| step.id < self.id);
        earlier.rfold(value, |value, (step, change)| match step.state {
            State::Undone(clock) if clock > self.id.0 && change.new == *value => &change.old,
            _ => value,
        })
    }

    /// What should have become of the value that this cleanup `left`, unless a trigger changed it.
    pub fn expected(&self, column: &Column, left: &'a Value) -> &'a Value {
        let stands = |step: &Step| step.id > self.id && !matches!(step.state, State::Undone(_));
        match self.changes(column).rfind(|(step, _)| stands(step)) {
            Some((_, change)) => &change.new,
            None => self.unwound(column, left),
        }
    }

    /// Whether `set` or a trigger changed the column in any of the row's cleanups.
    pub fn is_side_effect(&self, column: &Column) -> bool {
        self.changes(column).any(|(_, change)| !change.of_pair)
    }

    /// What the column would hold in place of `now`, had the dry run been real.
    pub fn rehearsed(&self, column: &Column, now: &'a Value) -> &'a Value {
        self.changes(column).rfold(now, |value, (step, change)| {
            let undone = step.state == State::Rehearsed && change.new == *value;
            if undone { &change.old } else { value }
        })
    }

    /// The `fields` of the row, if the dry run would have inserted it again.
    pub fn rehearsed_insert(&self, fields: &[Field<'_>]) -> Option<Image> {
        let later = self.steps.iter().filter(|step| step.id > self.id);
        let mut rehearsed = later.filter(|step| step.state == State::Rehearsed);
        let row = rehearsed.find_map(|step| step.deleted.as_ref())?;
        let values = fields.iter().map(|f| row.get(&f.column.number).cloned());
        values.collect()
    }

    fn changes(&self, column: &Column) -> impl DoubleEndedIterator<Item = (&'a Step, &'a Change)> {
        let steps = self.steps.iter();
        steps.filter_map(|step| Some((step, step.changes.get(&column.number)?)))
    }
}
