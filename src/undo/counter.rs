//! The counters that a cleanup lowered, laid against their tables as those are now.

use super::tables::Tables;
use crate::catalog::{Column, Table};
use crate::store::counters::{Numbered, Taken};
use crate::store::journal::{Batch, Image};
use crate::store::spelling;

/// A row that is back.
pub struct Restored {
    pub image: Image,
    /// The table or partition that holds it.
    pub leaf: u32,
}

/// A counter that was lowered for a batch, as it is now.
pub struct Counter<'a> {
    pub table: &'a Table,
    pub key: Vec<Column>,
    pub column: Column,
    taken: Taken,
}

impl<'a> Counter<'a> {
    /// The error is the name that it had, if its table or one of its columns is gone.
    pub fn find(tables: &'a Tables, batch: &Batch, taken: &Taken) -> Result<Self, String> {
        let by_number = tables.find(|table| batch.origin.is_some() && table.root.oid == taken.oid);
        let is_named = |t: &Table| {
            t.name().schema.bare() == taken.schema && t.name().name.bare() == taken.table
        };
        let found = by_number
            .or_else(|| tables.find(is_named))
            .and_then(|table| {
                let column = |(number, name): &Numbered| {
                    let mut numbered = table.columns.iter().filter(|_| by_number.is_some());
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

    /// The key of each row's parent, where something was taken for the row.
    pub fn keys(&self, batch: &Batch, rows: &[Restored]) -> Vec<Image> {
        let leaves = self
            .taken
            .leaves
            .as_ref()
            .filter(|_| batch.origin.is_some());
        let counted = rows
            .iter()
            .filter(|row| leaves.is_none_or(|l| l.contains(&row.leaf)));
        let places = Vec::from_iter(self.taken.via.iter().map(|name| batch.place(name)));
        let keys = counted.filter_map(|row| values(&row.image, &places));
        Vec::from_iter(keys.filter(|key| !self.taken.spared.contains(key)))
    }
}

/// The values at `places` as a statement takes them. `None` if a place is missing.
pub fn values(image: &Image, places: &[Option<usize>]) -> Option<Image> {
    let value = |at: &Option<usize>| Some(image[(*at)?].as_deref().map(spelling::as_sent));
    places.iter().map(value).collect()
}
