//! Looks for type values in the data that the file does not list.
//!
//! Their references are left alone, so nothing else would show that a deploy has added a type.

use super::{Association, Catalog, Column, Sample};
use crate::postgres::{Charset, Result, Session};

/// A column of junk can hold as many values as rows.
const MOST_VALUES: usize = 20;

/// How many distinct values are read from an index, beyond those that are listed.
const MOST_HOPS: usize = 1_000;

#[derive(Debug, Default)]
pub struct Unlisted {
    pub values: Vec<String>,
    /// There are no others, unless these are as many as are ever given.
    pub complete: bool,
}

impl Unlisted {
    /// The values that the file has for the association's type column, there or in another association,
    /// broken or not.
    pub fn listed<'c>(catalog: &'c Catalog, association: &'c Association) -> Vec<&'c str> {
        let names = |a: &'c Association| a.pair().map(|column| &column.name);
        let leaf = association.table.leaves().next().map_or(0, |leaf| leaf.oid);
        let sharing = catalog.on_table(leaf).map(|other| &**other);
        let sharing = sharing.filter(|other| {
            other.table.overlaps(&association.table) && names(other).eq(names(association))
        });
        let mut listed = Vec::new();
        for other in sharing.chain([association]) {
            listed.extend(other.cases.iter().map(|case| case.value.as_str()));
            listed.extend(
                catalog
                    .broken_in(&other.name)
                    .filter_map(|broken| broken.part.type_value()),
            );
        }
        listed
    }

    /// SQL for after `WITH`: `polyfk_hop` has each `value` of the type `column` in `table` as
    /// `polyfk_type`, in order, and then a null. It takes one look into an index for each.
    pub fn hops(column: &Column, value: &str, table: &str) -> String {
        format!(
            "RECURSIVE polyfk_hop (polyfk_type) AS (
                 (SELECT {value} FROM {table} ORDER BY 1 LIMIT 1)
               UNION ALL
                 SELECT (SELECT {value} FROM {table} WHERE {value} {} polyfk_type ORDER BY 1 LIMIT 1)
                 FROM polyfk_hop WHERE polyfk_type IS NOT NULL)",
            column.operator(">")
        )
    }

    /// Where an index leads with the type column, it hops through that and finds every value.
    /// Otherwise it reads a bounded sample.
    pub async fn find(
        session: &Session,
        association: &Association,
        listed: &[&str],
    ) -> Result<Self> {
        let Some(column) = &association.type_column else {
            return Ok(Self::default());
        };
        let (table, value) = (association.table.name(), column.of(association.alias()));
        let mut leaves = association.table.leaves();
        let (mut found, mut complete) = (String::new(), true);
        if association.condition.is_none()
            && association.computed.is_none()
            && leaves.all(|leaf| leaf.has_index(&[&column.name], None))
        {
            let hops = Self::hops(column, &value, &table.to_string());
            let most = listed.len() + MOST_HOPS;
            found += &format!("{hops}, found AS (TABLE polyfk_hop LIMIT {most})");
        } else {
            let sample = Sample::of(session, association).await?;
            let condition = association.filter().unwrap_or_else(|| "true".to_owned());
            found += &format!(
                "found (polyfk_type) AS (SELECT {value} FROM {} WHERE {condition})",
                sample.sql
            );
            complete = sample.whole;
        }
        let text = column.text_of("polyfk_type");
        let sql = format!(
            "WITH {found} SELECT DISTINCT {} FROM found WHERE polyfk_type IS NOT NULL AND {text} <> ALL ($1::text[]) ORDER BY 1 LIMIT {MOST_VALUES}",
            column.send(&format!("left({text}, 200)"))
        );
        // A sample's statement differs each time, so it is not kept prepared.
        let rows = session
            .run(&session.describe(&sql).await?, &[&listed])
            .await?;
        let mut values: Vec<String> = rows.iter().map(|row| row.get(0)).collect();
        Charset::reveal(session, values.iter_mut().filter(|_| column.foreign)).await?;
        Ok(Self { values, complete })
    }

    /// A sample can miss a rare type that an earlier one had.
    pub fn keep(&mut self, earlier: impl Iterator<Item = String>) {
        if !self.complete {
            self.values.extend(earlier);
            self.values.sort();
            self.values.dedup();
            self.values.truncate(MOST_VALUES);
        }
    }
}
