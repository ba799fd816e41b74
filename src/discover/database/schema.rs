//! All tables and views of a database, and the ways to find one by name.

use std::collections::HashMap;

use tokio_postgres::types::Json;

use super::relation::{Hints, Relation};
use crate::catalog::{Column, Table};
use crate::discover::words;
use crate::postgres::{Qualified, Result, Session};

const LABELS: &str = "
SELECT nspname::text, typname::text, array_agg(enumlabel::text ORDER BY enumsortorder)
FROM pg_enum JOIN pg_type t ON t.oid = enumtypid JOIN pg_namespace n ON n.oid = typnamespace
GROUP BY 1, 2";

pub struct Schema {
    /// Tables and views in the order of their names. A partition is only a member of its table.
    pub relations: Vec<Relation>,
    /// Positions in `relations` by the last words of a name: `a_b` is under both `ab` and `b`.
    by_tail: HashMap<String, Vec<usize>>,
    /// The values of each enum type.
    labels: HashMap<Qualified, Vec<String>>,
}

impl Schema {
    pub async fn read(session: &Session) -> Result<Self> {
        let relations = read_relations(session).await?;
        let mut labels = HashMap::new();
        for row in session.query(LABELS, &[]).await? {
            let name = Qualified::new(row.try_get::<_, &str>(0)?, row.try_get::<_, &str>(1)?);
            labels.insert(name, row.try_get(2)?);
        }
        let mut by_tail: HashMap<_, Vec<_>> = HashMap::new();
        for (position, table) in relations.iter().enumerate() {
            let mut tail = String::new();
            for word in words::split(table.bare_name()).iter().rev() {
                tail.insert_str(0, word);
                by_tail.entry(tail.clone()).or_default().push(position);
            }
        }
        Ok(Self {
            relations,
            by_tail,
            labels,
        })
    }

    pub fn tables(&self) -> impl Iterator<Item = &Relation> {
        self.relations.iter().filter(|table| table.is_table())
    }

    pub fn by_oid(&self, oid: u32) -> Option<&Relation> {
        self.relations.iter().find(|table| table.oid() == oid)
    }

    /// The table of this name in `near`'s schema, else on the search path.
    pub fn beside(&self, near: &Relation, name: &str) -> Option<&Relation> {
        let named = || {
            self.relations
                .iter()
                .filter(|table| table.bare_name() == name)
        };
        named()
            .find(|table| table.schema() == near.schema())
            .or_else(|| named().find(|table| table.hints.visible))
    }

    /// The relations whose names end in a squashed noun or its plural, each with what precedes it.
    pub fn ending_in(&self, noun: &str) -> Vec<(&Relation, String)> {
        let mut found = Vec::new();
        for form in words::forms(noun) {
            let positions = self.by_tail.get(&form).into_iter().flatten();
            for table in positions.filter_map(|position| self.relations.get(*position)) {
                let name = words::squash(table.bare_name());
                if let Some(prefix) = name.strip_suffix(&form) {
                    found.push((table, prefix.to_owned()));
                }
            }
        }
        found
    }

    /// The table that a squashed noun names in full.
    pub fn named_by(&self, noun: &str) -> Option<&Relation> {
        let mut all = self.ending_in(noun).into_iter();
        all.find(|(table, prefix)| prefix.is_empty() && table.is_table())
            .map(|(table, _)| table)
    }

    /// The values of an enum column. Any other column has none.
    pub fn labels(&self, column: &Column) -> &[String] {
        self.labels.get(&column.base).map_or(&[], Vec::as_slice)
    }
}

async fn read_relations(session: &Session) -> Result<Vec<Relation>> {
    let mut all = Vec::new();
    for row in session.query(include_str!("hints.sql"), &[]).await? {
        all.push(row.try_get::<_, Json<Hints>>(0)?.0);
    }
    let rows: HashMap<_, _> = all.iter().map(|hints| (hints.oid, hints.rows)).collect();
    all.retain(|hints| !hints.is_partition);
    let oids: Vec<_> = all.iter().map(|hints| hints.oid).collect();
    let tables = Table::load_all(session, &oids).await?.into_iter();
    let mut tables: HashMap<_, _> = tables.map(|table| (table.root.oid, table)).collect();
    let relation = |hints: Hints| {
        let table = tables.remove(&hints.oid)?;
        let stored = table.members().filter(|member| member.kind == b'r');
        let rows = stored.filter_map(|member| rows.get(&member.oid)).sum();
        Some(Relation { table, hints, rows })
    };
    Ok(all.into_iter().filter_map(relation).collect())
}
