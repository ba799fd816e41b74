//! The counters that a cleanup lowered, laid against their tables as those are now.

use super::deadline::Deadline;
use super::tables::Tables;
use crate::catalog::{Association, Column, Home, Table};
use crate::postgres::{Qualified, Result};
use crate::sql::parents::Parents;
use crate::store::counters::{Numbered, Taken};
use crate::store::journal::{Batch, Image};
use crate::store::spelling;

/// A row that is back.
pub struct Restored {
    pub entry: usize,
    pub image: Image,
    /// The table or partition that holds it, where that is known.
    pub leaf: Option<u32>,
}

/// A counter that was lowered for a batch, as it is now.
pub struct Counter<'a> {
    pub table: &'a Table,
    key: Vec<Column>,
    column: Column,
    taken: Taken,
}

impl<'a> Counter<'a> {
    /// The error is the name that it had, if its table or one of its columns is gone.
    pub fn find(
        tables: &'a Tables,
        (batch, association): (&Batch, &Association),
        taken: &Taken,
    ) -> Result<Self, String> {
        let oid = batch.origin.as_ref().map(|_| taken.oid);
        let table = tables.choose(oid, &Qualified::new(&taken.schema, &taken.table), |oid| {
            association
                .related
                .parents()
                .any(|parent| parent.home.table.root.oid == oid)
        });
        let found = table.and_then(|Home { table, .. }| {
            let column = |(number, name): &Numbered| {
                let mut numbered = table.columns.iter().filter(|_| oid == Some(table.root.oid));
                let column = numbered.find(|column| column.number == *number);
                column.or_else(|| table.column(name)).cloned()
            };
            Some(Self {
                table,
                key: taken.key.iter().map(column).collect::<Option<_>>()?,
                column: column(taken.counter.first()?)?,
                taken: taken.clone(),
            })
        });
        let name = taken.counter.first().map_or("", |(_, name)| name);
        found.ok_or_else(|| format!("{}.{name}", taken.table))
    }

    /// The entry and the parent's key of each row that something was taken for.
    fn keys(&self, batch: &Batch, rows: &[Restored]) -> Vec<(usize, Image)> {
        let leaves = self
            .taken
            .leaves
            .as_ref()
            .filter(|_| batch.origin.is_some());
        let counted = rows.iter().filter(|row| {
            leaves
                .zip(row.leaf)
                .is_none_or(|(all, leaf)| all.contains(&leaf))
        });
        let places = Vec::from_iter(self.taken.via.iter().map(|name| batch.place(name)));
        let keys = counted.filter_map(|row| Some((row.entry, values(&row.image, &places)?)));
        Vec::from_iter(
            keys.filter(|(_, key)| !key.contains(&None) && !self.taken.spared.contains(key)),
        )
    }
}

/// Raises the counter for `rows`. Returns the entries whose parent is missing, or has no count.
pub async fn give_back(
    deadline: &Deadline<'_>,
    (batch, association): (&Batch, &Association),
    counter: &Counter<'_>,
    rows: &[Restored],
) -> Result<Vec<usize>> {
    let keys = counter.keys(batch, rows);
    let parents = Parents {
        table: counter.table,
        key: &counter.key,
        rows: keys.iter().map(|(_, key)| (key, 1)).collect(),
    };
    parents
        .lock(association.lock_deadline)
        .rows(deadline.session().await?)
        .await?;
    let counted = parents
        .count(&counter.column, 1)
        .row(deadline.session().await?)
        .await?;
    let counted: Vec<i64> = counted.get(0);
    let missing = keys
        .iter()
        .zip(1..)
        .filter(|(_, ordinal)| !counted.contains(ordinal));
    Ok(missing.map(|((entry, _), _)| *entry).collect())
}

/// The values at `places` as a statement takes them. `None` if a place is missing.
pub fn values(image: &Image, places: &[Option<usize>]) -> Option<Image> {
    let value = |at: &Option<usize>| Some(image[(*at)?].as_deref().map(spelling::as_sent));
    places.iter().map(value).collect()
}
