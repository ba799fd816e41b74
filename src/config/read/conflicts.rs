//! Rules that span associations.

use std::collections::{BTreeSet, HashMap};

use super::problem_list::ProblemList;
use crate::config::{Action, Association, Place, TableName};

/// Reports the associations that clash with another, and drops them.
pub fn check(associations: &mut Vec<Association>, report: &ProblemList) {
    let mut names: HashMap<String, Place> = HashMap::new();
    associations.retain(|association| {
        let Association { name, place, .. } = association;
        let Some(first) = names.get(name) else {
            names.insert(name.clone(), place.clone());
            return true;
        };
        report.error(
            place,
            format!("two associations have the name {name:?}; the other is at {first}"),
            r#"list all targets in one association, or give each its own name = "...""#,
        );
        false
    });

    let mut complete = check_shared_pairs(associations, report).into_iter();
    associations.retain(|_| complete.next().unwrap_or(true));
}

/// One type value in one pair of columns.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    table: String,
    columns: Vec<String>,
    value: String,
}

/// Each association judges its references alone. If two cover the same rows and map one type to
/// different tables, each would take the other's live references for orphans.
fn check_shared_pairs(associations: &[Association], report: &ProblemList) -> Vec<bool> {
    let mappings: Vec<_> = associations.iter().map(mapping).collect();
    // An association without `where` shares rows with every other; one with it, with its like.
    let mut mapped: HashMap<(&Kind, Option<&str>), BTreeSet<&String>> = HashMap::new();
    for (association, mapping) in associations.iter().zip(&mappings) {
        for (kind, tables) in mapping {
            for rows in [None, condition(association)] {
                mapped.entry((kind, rows)).or_default().extend(tables);
            }
        }
    }
    let is_complete = |(association, mapping): (&Association, &Mapping)| {
        let lacking = mapping.iter().filter_map(|(kind, own)| {
            let all = mapped.get(&(kind, condition(association)))?;
            all.iter().find(|table| !own.contains(**table))
        });
        match lacking.min() {
            Some(table) if association.on_delete.value != Action::Report => {
                report.error(
                    &association.place,
                    format!(
                        "association {:?} would take live references to {table} for orphans: \
                         another association maps the same columns and type to that table",
                        association.name
                    ),
                    "list all of a type's tables in one association, \
                     or give each association a `where` that keeps their rows apart",
                );
                false
            }
            _ => true,
        }
    };
    associations
        .iter()
        .zip(&mappings)
        .map(is_complete)
        .collect()
}

type Mapping = HashMap<Kind, BTreeSet<String>>;

fn mapping(association: &Association) -> Mapping {
    // Whether two globs share a schema shows only in the catalog.
    let schemas = association
        .schemas
        .as_ref()
        .map(|s| format!("{} ", s.value));
    let table = schemas.unwrap_or_default() + &spelling(&association.table.value);
    let expressions = [&association.type_expression, &association.id_expression];
    let columns: Vec<String> = (association.type_column.iter().map(|column| &column.value))
        .chain(&association.id_columns.value)
        .map(|column| column.folded())
        .chain(
            expressions
                .into_iter()
                .flatten()
                .map(|sql| sql.value.clone()),
        )
        .collect();
    let mut mapping = Mapping::new();
    let targets = association
        .targets
        .iter()
        .map(|t| (&t.types, Some(spelling(&t.table))));
    let retired = association
        .retired
        .iter()
        .map(|retired| (&retired.types, None));
    for (types, target) in targets.chain(retired) {
        for value in types.written() {
            let kind = Kind {
                table: table.clone(),
                columns: columns.clone(),
                value,
            };
            mapping.entry(kind).or_default().extend(target.clone());
        }
    }
    mapping
}

fn condition(association: &Association) -> Option<&str> {
    association.condition.as_ref().map(|sql| sql.value.trim())
}

/// One spelling for the usual ways to write a table.
fn spelling(table: &TableName) -> String {
    match table.schema.as_ref().map(|schema| schema.folded()) {
        Some(schema) if schema != "public" => format!("{schema}.{}", table.name.folded()),
        _ => table.name.folded(),
    }
}
