//! Cuts a referencing table into pages that each take a moment to read.

use std::time::Duration;

use crate::catalog::{Column, Home, Id};
use crate::postgres::{Result, Session};
use crate::sql::{Page, Query, all, list, row};

const FIRST_ROWS: u64 = 5_000;
const FEWEST_ROWS: u64 = 100;
const MOST_ROWS: u64 = 40_000;
const ROWS_IN_A_BLOCK: u64 = 100;

#[derive(Clone)]
pub struct Pages<'a> {
    home: &'a Home,
    /// Empty where the table is paged by block.
    key: Vec<Column>,
    /// The size of the longest partition.
    blocks: u64,
    pub estimated_rows: u64,
    rows: u64,
}

impl<'a> Pages<'a> {
    pub async fn of(session: &Session, home: &'a Home) -> Result<Self> {
        const SIZE: &str = "
            SELECT coalesce(max(blocks), 0),
                   coalesce(sum(CASE WHEN reltuples > 0 THEN reltuples ELSE blocks * $2::int8 END), 0)::int8
            FROM (SELECT reltuples, pg_relation_size(oid) / current_setting('block_size')::int8 AS blocks
                  FROM pg_class WHERE oid = ANY ($1)) sizes";
        let leaves = Vec::from_iter(home.leaves().map(|leaf| leaf.oid));
        let size = session
            .query_one(SIZE, &[&leaves, &ROWS_IN_A_BLOCK.cast_signed()])
            .await?;
        let mut key: Vec<Column> = home.key().into_iter().cloned().collect();
        // A row comparison cannot name an extension's operators, and might disagree with the index.
        if key.iter().any(|column| column.own_operator) {
            key.clear();
        }
        Ok(Self {
            home,
            key,
            blocks: size.get::<_, i64>(0).unsigned_abs(),
            estimated_rows: size.get::<_, i64>(1).unsigned_abs(),
            rows: FIRST_ROWS,
        })
    }

    /// The page that follows `previous`, or the first.
    pub async fn after(&self, session: &Session, previous: Option<&Page>) -> Result<Page> {
        if self.key.is_empty() {
            let first = match previous {
                Some(Page::Blocks { end: Some(end), .. }) => *end,
                _ => 0,
            };
            let partitions = self.home.leaves().count().max(1) as u64;
            let end = first + (self.rows / ROWS_IN_A_BLOCK / partitions).max(1);
            let end = (end < self.blocks).then_some(end);
            return Ok(Page::Blocks { first, end });
        }
        let after = match previous {
            Some(Page::Keys { last, .. }) => last.clone(),
            _ => None,
        };
        let page = |last| Page::Keys {
            columns: self.key.clone(),
            after: after.clone(),
            last,
        };
        Ok(page(self.last_key(session, &page(None)).await?))
    }

    async fn last_key(&self, session: &Session, rest: &Page) -> Result<Option<Id>> {
        let alias = &self.home.table.name().name;
        let key = list(self.key.iter().map(|column| column.of(alias)));
        let names = list(self.key.iter().map(|c| format!("{alias}.{}", c.name)));
        let mut query = Query::default();
        let conditions = all(rest.conditions(&mut query, alias));
        let skipped = query.bind(self.rows.cast_signed() - 1, "int8");
        let statement = query.finish(&format!(
            "SELECT {} FROM (SELECT {names} FROM {} WHERE {conditions} ORDER BY {key} OFFSET {skipped} LIMIT 1) {alias}",
            row::sent(alias, &self.key),
            self.home.sql(),
        ));
        Ok(statement.rows(session).await?.first().map(|row| row.get(0)))
    }

    /// How many ids a page of the index on the pair may have. Each has several rows, as a rule.
    pub fn ids(&self) -> u64 {
        self.rows / 2
    }

    /// Sizes the next page by how long the last one took.
    pub fn adapt(&mut self, took: Duration) {
        if took < Duration::from_millis(100) {
            self.rows = MOST_ROWS.min(self.rows * 2);
        } else if took > Duration::from_secs(2) {
            self.shrink();
        }
    }

    /// Returns whether there was room to.
    pub fn shrink(&mut self) -> bool {
        let before = self.rows;
        self.rows = FEWEST_ROWS.max(before / 4);
        self.rows < before
    }
}
