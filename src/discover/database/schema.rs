//! All tables and views of a database, and the ways to find one by name.

use std::collections::{BTreeMap, HashMap};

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
    // The maps hold positions in `relations`.
    by_oid: HashMap<u32, usize>,
    by_schema: HashMap<String, BTreeMap<String, usize>>,
    /// Those that the search path finds.
    visible: BTreeMap<String, usize>,
    /// By the last words of a name, with what precedes them: `a_b` is under both `ab` and `b`.
    by_tail: HashMap<String, Vec<(usize, String)>>,
    /// By the table that a foreign key of theirs refers to.
    by_parent: HashMap<u32, Vec<usize>>,
    /// The values of each enum type.
    labels: HashMap<Qualified, Vec<String>>,
    /// The first word of most tables' names, such as `wp`.
    pub prefix: Option<String>,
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
        let mut by_parent: HashMap<_, Vec<_>> = HashMap::new();
        let mut prefixes: HashMap<_, usize> = HashMap::new();
        let mut by_schema: HashMap<_, BTreeMap<_, _>> = HashMap::new();
        let mut visible = BTreeMap::new();
        for (position, table) in relations.iter().enumerate() {
            let entry = (table.bare_name().to_owned(), position);
            visible.extend(table.hints.visible.then(|| entry.clone()));
            (by_schema.entry(table.schema().to_owned()).or_default()).extend([entry]);
            let words = words::split(table.bare_name());
            for start in 0..words.len() {
                let (head, tail) = (words[..start].concat(), words[start..].concat());
                if start == 1 {
                    *prefixes.entry(head.clone()).or_default() += 1;
                }
                by_tail.entry(tail).or_default().push((position, head));
            }
            for key in &table.hints.foreign_keys {
                by_parent.entry(key.table).or_default().push(position);
            }
        }
        prefixes.retain(|_, count| *count * 2 > relations.len());
        Ok(Self {
            by_oid: relations.iter().map(Relation::oid).zip(0..).collect(),
            prefix: prefixes.into_keys().next(),
            relations,
            by_schema,
            visible,
            by_tail,
            by_parent,
            labels,
        })
    }

    pub fn tables(&self) -> impl Iterator<Item = &Relation> {
        self.relations.iter().filter(|table| table.is_table())
    }

    pub fn by_oid(&self, oid: u32) -> Option<&Relation> {
        self.relations.get(*self.by_oid.get(&oid)?)
    }

    /// The tables that have a foreign key to `parent`.
    pub fn children(&self, parent: &Relation) -> impl Iterator<Item = &Relation> {
        let positions = self.by_parent.get(&parent.oid()).into_iter().flatten();
        positions.map(|position| &self.relations[*position])
    }

    /// The table of this name in `near`'s schema, else on the search path.
    pub fn beside(&self, near: &Relation, name: &str) -> Option<&Relation> {
        let own = self.by_schema.get(near.schema())?.get(name);
        self.relations.get(*own.or(self.visible.get(name))?)
    }

    /// The relations that `beside` can find.
    pub fn near(&self, near: &Relation) -> impl Iterator<Item = &Relation> {
        let own = self.by_schema.get(near.schema());
        let is_free = move |name: &String| own.is_none_or(|own| !own.contains_key(name));
        let others = self.visible.iter().filter(move |(name, _)| is_free(name));
        (own.into_iter().flatten().chain(others)).map(|(_, position)| &self.relations[*position])
    }

    /// The relations whose names end in a squashed noun or its plural, each with what precedes it.
    pub fn ending_in(&self, noun: &str) -> Vec<(&Relation, &str)> {
        let forms = words::forms(noun);
        let all = forms.iter().filter_map(|form| self.by_tail.get(form));
        let all = all.flatten();
        all.map(|(position, head)| (&self.relations[*position], head.as_str()))
            .collect()
    }

    /// The table that a squashed noun names in full, in `near`'s schema or on the search path.
    pub fn named_by(&self, near: &Relation, noun: &str) -> Option<&Relation> {
        let all = self.ending_in(noun).into_iter();
        all.filter(|(table, head)| head.is_empty() && table.is_table())
            .map(|(table, _)| table)
            .filter(|table| table.schema() == near.schema() || table.hints.visible)
            .min_by_key(|table| table.schema() != near.schema())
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
