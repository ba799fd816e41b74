//! Gives an updated row its old values, and never overwrites a newer one.
//!
//! The pair must be as the cleanup left it. So must the other columns that `set` changed, unless it
//! was polyfk or a trigger that changed them again. Those then keep what they have.

use super::deadline::Deadline;
use super::layout::Field;
use super::lineage::Lineage;
use super::plan::Plan;
use super::report::Reason;
use super::rows::{Skip, written};
use crate::postgres::Result;
use crate::sql::row::{self, Address};
use crate::sql::{Query, list};
use crate::store::journal::Image;

const CHANGED: Skip = (Reason::NewerValue, "the row has been changed since");

pub struct Revert<'a> {
    deadline: &'a Deadline<'a>,
    plan: &'a Plan<'a>,
    lineage: Lineage<'a>,
    old: &'a Image,
    after: Image,
    /// The pair, and the other columns that the cleanup changed.
    watched: Vec<Field<'a>>,
}

impl<'a> Revert<'a> {
    pub fn new(
        deadline: &'a Deadline<'a>,
        plan: &'a Plan<'a>,
        lineage: Lineage<'a>,
        entry: usize,
    ) -> Self {
        let (old, after) = (plan.old(entry), plan.after(entry));
        let in_pair = |f: &Field| plan.pair.iter().any(|p| p.column.name == f.column.name);
        let others = plan.writable.iter();
        let others = others.filter(|f| old[f.at] != after[f.at] && !in_pair(f));
        Self {
            watched: plan.pair.iter().chain(others).copied().collect(),
            deadline,
            plan,
            lineage,
            old,
            after,
        }
    }

    /// Returns no address for a row that only a dry run has brought back.
    pub async fn run(&self) -> Result<Result<Option<Address>, Skip>> {
        let (address, now) = match self.lineage.rehearsed_insert(&self.watched) {
            Some(now) => (None, now),
            None => match self.lock().await? {
                Ok((address, now)) => (Some(address), now),
                Err(skip) => return Ok(Err(skip)),
            },
        };
        let (mut restored, mut unexplained, mut kept) = (Vec::new(), Vec::new(), false);
        for (&field, stored) in self.watched.iter().zip(&now) {
            let (column, left) = (field.column, &self.after[field.at]);
            let now = self.lineage.rehearsed(column, stored);
            if now == left {
                restored
                    .extend((self.old[field.at] != *left && !column.generated).then_some(field));
            } else if self.plan.is_of_pair(field.at) {
                return Ok(Err(CHANGED));
            } else if self.plan.may_set(column) {
                kept = true;
                if !self.lineage.explains(column, left, now) {
                    unexplained.push((field, stored));
                }
            }
        }
        // Where nothing was nulled, what `set` wrote is the cleanup. Some of it must be taken back.
        let in_vain = self.plan.nulled().is_empty()
            && !restored.iter().any(|field| self.plan.may_set(field.column));
        let may_be_triggers = self.lineage.has_others() && address.is_some();
        if (kept && in_vain) || !(unexplained.is_empty() || may_be_triggers) {
            return Ok(Err(CHANGED));
        }
        match address {
            Some(address) if !restored.is_empty() => {
                let written = self.write(&address, &restored, &unexplained).await?;
                Ok(written.map(Some).ok_or(CHANGED))
            }
            address => Ok(Ok(address)),
        }
    }

    /// Writes the old values. That stands only if triggers change each `unexplained` column with
    /// them: such a column counts updates, among them those of an earlier undo.
    async fn write(
        &self,
        address: &Address,
        restored: &[Field<'_>],
        unexplained: &[(Field<'_>, &Option<String>)],
    ) -> Result<Option<Address>> {
        let (plan, mut query) = (self.plan, Query::default());
        let assignments = list(restored.iter().map(|&Field { column, at }| {
            let value = self.lineage.unwound(column, &self.old[at]).as_deref();
            format!("{} = {}", column.name, query.journalled(column, value))
        }));
        let is_at = address.condition(&mut query);
        let statement = query.finish(&format!(
            "UPDATE {} SET {assignments} WHERE {is_at} RETURNING {}, {}",
            plan.table(),
            Address::COLUMNS,
            plan.sendable(unexplained.iter().map(|(field, _)| field.column))
        ));
        let session = self.deadline.session().await?;
        if unexplained.is_empty() {
            return written(&statement.rows(session).await?).map(Some);
        }
        session.batch("SAVEPOINT polyfk_trial").await?;
        let rows = statement.rows(session).await?;
        let address = written(&rows)?;
        let now = self.plan.spelling.receive(rows[0].try_get(2)?);
        let all_moved = unexplained
            .iter()
            .zip(&now)
            .all(|((_, was), now)| *was != now);
        if !all_moved {
            session.batch("ROLLBACK TO polyfk_trial").await?;
        }
        session.batch("RELEASE polyfk_trial").await?;
        Ok(all_moved.then_some(address))
    }

    /// Finds and locks the row, and reads its watched columns. Without a key that can be relied
    /// on, any one row will do that is as polyfk left it in every column.
    async fn lock(&self) -> Result<Result<(Address, Image), Skip>> {
        let plan = self.plan;
        if plan.key_is_reliable() {
            let gone = (Reason::RowGone, "the row has been deleted since");
            return Ok(self.find(&[], &[]).await?.ok_or(gone));
        }
        let mut found = self.find(&plan.writable, &[]).await?;
        if found.is_none() && self.lineage.has_others() {
            let fields = plan.writable.iter();
            let (likely, certain): (Vec<_>, Vec<_>) =
                fields.partition(|field| self.lineage.is_side_effect(field.column));
            found = self.find(&certain, &likely).await?;
        }
        Ok(found.ok_or((
            Reason::RowGone,
            "the row has been deleted or changed since, and has no key",
        )))
    }

    /// The row that is as expected in all `certain` columns, and in the most `likely` ones.
    async fn find(
        &self,
        certain: &[Field<'_>],
        likely: &[Field<'_>],
    ) -> Result<Option<(Address, Image)>> {
        let plan = self.plan;
        let (alias, mut query) = (plan.alias(), Query::default());
        let indexed = if plan.key.is_empty() {
            plan.searchable()
        } else {
            &plan.key
        };
        let found = query.equal(alias, indexed.iter().map(|field| field.with(&self.after)));
        let mut same = |fields: &[Field<'_>]| {
            let expected = row::array(fields.iter().map(|&Field { column, at }| {
                query.journalled_text(self.lineage.expected(column, &self.after[at]).as_deref())
            }));
            let now = row::array(fields.iter().map(|field| row::text(alias, field.column)));
            format!("{now} = {expected}")
        };
        let certain = same(certain);
        let likeness = Vec::from_iter(likely.chunks(1).map(|one| format!("({})::int", same(one))));
        let order = match likeness.is_empty() {
            true => String::new(),
            false => format!(" ORDER BY {} DESC", likeness.join(" + ")),
        };
        let session = self.deadline.session().await?;
        let statement = query.finish(&format!(
            "SELECT {}, {} FROM {} WHERE {found} AND {certain}{order} LIMIT 1 FOR NO KEY UPDATE{}",
            Address::COLUMNS,
            plan.sendable(self.watched.iter().map(|field| field.column)),
            plan.table(),
            self.deadline.nowait()
        ));
        let rows = statement.rows(session).await?;
        let read = |row| (Address::read(row), plan.spelling.receive(row.get(2)));
        Ok(rows.first().map(read))
    }
}
