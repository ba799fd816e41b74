//! Which schemas are alike enough to be tenants of one application.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::discover::database::{Relation, Schema};

type Tables<'a> = BTreeMap<&'a str, &'a Relation>;

pub struct Layout<'a> {
    by_schema: BTreeMap<&'a str, Tables<'a>>,
    /// A number for each schema that has a like one. Like schemas have the same number.
    families: HashMap<&'a str, usize>,
}

impl<'a> Layout<'a> {
    pub fn of(schema: &'a Schema) -> Self {
        let mut by_schema = BTreeMap::<_, Tables>::new();
        for table in schema.tables() {
            (by_schema.entry(table.schema()).or_default()).insert(table.bare_name(), table);
        }
        let mut equal = BTreeMap::<_, Vec<_>>::new();
        for (name, tables) in by_schema.iter().filter(|(name, _)| can_be_tenant(name)) {
            (equal
                .entry(Vec::from_iter(tables.keys().copied()))
                .or_default())
            .push(*name);
        }
        // The most common set of tables stands for its family.
        let mut equal = Vec::from_iter(equal);
        equal.sort_by_key(|(_, schemas)| Reverse(schemas.len()));
        let mut groups: Vec<(Vec<&str>, Vec<&str>)> = Vec::new();
        for (tables, schemas) in equal {
            match groups.iter_mut().find(|(usual, _)| is_like(usual, &tables)) {
                Some((_, members)) => members.extend(schemas),
                None => groups.push((tables, schemas)),
            }
        }
        let mut families = HashMap::new();
        for (number, (_, members)) in groups.into_iter().enumerate() {
            if members.len() > 1 {
                families.extend(members.into_iter().map(|schema| (schema, number)));
            }
        }
        Self {
            by_schema,
            families,
        }
    }

    pub fn family(&self, schema: &str) -> Option<usize> {
        self.families.get(schema).copied()
    }

    pub fn table(&self, schema: &str, name: &str) -> Option<&'a Relation> {
        self.by_schema.get(schema)?.get(name).copied()
    }

    /// Every schema that has a table.
    pub fn schemas(&self) -> Vec<&'a str> {
        self.by_schema.keys().copied().collect()
    }

    /// The schemas that have a like one.
    pub fn tenants(&self) -> impl Iterator<Item = &'a str> {
        (self.by_schema.keys().copied()).filter(|schema| self.family(schema).is_some())
    }

    pub fn tables(&self, schema: &str) -> impl Iterator<Item = &'a Relation> {
        let tables = self.by_schema.get(schema).into_iter();
        tables.flat_map(|tables| tables.values().copied())
    }
}

/// The key `schemas` has no way to spell a name that looks like a glob.
fn can_be_tenant(schema: &str) -> bool {
    schema != "public" && !schema.contains(['*', '?']) && !schema.starts_with('!')
}

/// Whether two sorted sets of tables could be one layout at different points of its migrations.
fn is_like(one: &[&str], other: &[&str]) -> bool {
    let common = (one.iter())
        .filter(|name| other.binary_search(name).is_ok())
        .count();
    common * 4 >= one.len().min(other.len()) * 3 && common * 2 > one.len().max(other.len())
}
