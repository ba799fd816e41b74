//! What each type value stands for, in the form that the journal keeps.
//!
//! Migrations rename and renumber type values. An entry that held only the value could come back
//! as a reference to another table, so the journal stores the value's meaning beside it.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Association, Case, Lookup};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Meaning {
    /// The type column.
    pub column: String,
    pub value: String,
    /// The name by which the value was looked up, such as a Django model's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// The oid of an enum's label.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<u32>,
    pub oids: Vec<u32>,
    /// The labels of the same tables.
    pub tables: Vec<String>,
    /// The other values that stood for one of these tables. None of them is this one's new name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<String>,
}

impl Meaning {
    pub fn model(case: &Case) -> Option<String> {
        case.lookups.iter().find_map(Lookup::model)
    }

    pub fn label(case: &Case) -> Option<u32> {
        case.lookups.iter().find_map(Lookup::label)
    }
}

/// The meanings of one type column's values as JSON, which is written once and not for each batch.
#[derive(Debug, Default, PartialEq)]
pub struct Glossary {
    pub column: String,
    pub values: Vec<String>,
    /// One for each value.
    pub meanings: Vec<String>,
}

impl Glossary {
    fn of(association: &Association, sharing: &[&Association]) -> Self {
        let column = type_column(association);
        let sharing = sharing.iter().filter(|other| type_column(other) == column);
        let mut by_table: HashMap<u32, Vec<&str>> = HashMap::new();
        for case in sharing.flat_map(|other| &other.cases) {
            for oid in oids(case) {
                by_table.entry(oid).or_default().push(&case.value);
            }
        }
        let meaning = |case: &Case| {
            let peers = oids(case).filter_map(|oid| by_table.get(&oid)).flatten();
            let peers = peers.filter(|value| **value != case.value);
            let meaning = Meaning {
                column: column.to_owned(),
                value: case.value.clone(),
                model: Meaning::model(case),
                label: Meaning::label(case),
                oids: oids(case).collect(),
                tables: Vec::from_iter(case.targets.iter().map(|t| t.table.name().label())),
                peers: peers.map(|value| (*value).to_owned()).collect(),
            };
            serde_json::json!(meaning).to_string()
        };
        Self {
            column: column.to_owned(),
            values: association.cases.iter().map(|c| c.value.clone()).collect(),
            meanings: association.cases.iter().map(meaning).collect(),
        }
    }

    pub fn meaning(&self, value: &str) -> Option<&str> {
        let at = self.values.iter().position(|listed| listed == value)?;
        Some(&self.meanings[at])
    }
}

/// Gives each association its own glossary, and then those of the other type columns in its table.
/// Each related table gets those of all its type columns.
pub(super) fn add_glossaries(mut associations: Vec<&mut Arc<Association>>) {
    let mut by_table: HashMap<u32, Vec<usize>> = HashMap::new();
    for (index, association) in associations.iter().enumerate() {
        let oid = association.table.root.oid;
        by_table.entry(oid).or_default().push(index);
    }
    // An association that has them already stays shared with earlier catalogs.
    let mut of_tables = HashMap::new();
    for (&oid, indexes) in &by_table {
        let sharing = Vec::from_iter(indexes.iter().map(|&index| &**associations[index]));
        let glossary = |association: &&Association| {
            let (now, was) = (Glossary::of(association, &sharing), &association.glossaries);
            let same = was.first().filter(|was| ***was == now);
            same.cloned().unwrap_or_else(|| Arc::new(now))
        };
        let all = Vec::from_iter(sharing.iter().map(glossary));
        for (&index, own) in indexes.iter().zip(&all) {
            let others = all.iter();
            let others = others.filter(|g| !g.column.is_empty() && g.column != own.column);
            let glossaries = Vec::from_iter(std::iter::once(own).chain(others).cloned());
            if associations[index].glossaries != glossaries {
                Arc::make_mut(associations[index]).glossaries = glossaries;
            }
        }
        of_tables.insert(oid, all);
    }
    for association in associations {
        for at in 0..association.related.nodes.len() {
            let node = &association.related.nodes[at];
            let all = of_tables.get(&node.table().root.oid).into_iter().flatten();
            let glossaries = Vec::from_iter(all.filter(|g| !g.column.is_empty()).cloned());
            if node.glossaries != glossaries {
                Arc::make_mut(association).related.nodes[at].glossaries = glossaries;
            }
        }
    }
}

/// Empty where there is none.
fn type_column(association: &Association) -> &str {
    let column = association.type_column.as_ref();
    column.map_or("", |column| column.name.bare())
}

fn oids(case: &Case) -> impl Iterator<Item = u32> {
    case.targets.iter().map(|target| target.table.root.oid)
}
