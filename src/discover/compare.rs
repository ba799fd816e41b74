//! What an existing configuration lacks.

use std::collections::BTreeMap;

use super::finding::{Finding, TableRef, Tenants, TypeValue};
use super::shape::name_apart;
use crate::config::{Association, Name, TableName, TypeValues};

/// Keeps the pairs that `associations` lack, and of the others the types that they lack. No name
/// among the rest is one that `associations` have.
pub fn keep_missing(findings: &mut Vec<Finding>, associations: &[Association]) {
    let mut missing = Vec::new();
    for finding in findings.drain(..) {
        let same_pair = Vec::from_iter(associations.iter().filter(|own| has_pair(own, &finding)));
        for (part, covering) in split(finding, &same_pair) {
            missing.extend(lacking(part, &covering));
        }
    }
    *findings = missing;
    let taken = Vec::from_iter(associations.iter().map(|own| own.name.as_str()));
    name_apart(findings, &taken);
}

/// The finding with the associations that cover it. Tenants that different ones cover are parted.
fn split<'a>(
    finding: Finding,
    same_pair: &[&'a Association],
) -> Vec<(Finding, Vec<&'a Association>)> {
    let covering = |table: &TableRef| {
        Vec::from_iter((0..same_pair.len()).filter(|at| has_table(same_pair[*at], table)))
    };
    let pick = |positions: Vec<usize>| positions.iter().map(|at| same_pair[*at]).collect();
    let Some(tenants) = &finding.tenants else {
        let own = pick(covering(&finding.table));
        return vec![(finding, own)];
    };
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for schema in &tenants.schemas {
        let table = TableRef {
            schema: Some(schema.clone()),
            name: finding.table.name.clone(),
            visible: tenants.visible.as_ref() == Some(schema),
        };
        (groups.entry(covering(&table)).or_default()).push(schema.clone());
    }
    let is_whole = groups.len() == 1;
    let part = |(positions, schemas): (_, Vec<_>)| {
        let mut part = finding.clone();
        if !is_whole {
            // A glob could take in the later tenants of the configuration's own glob.
            let (globs, visible) = (schemas.clone(), tenants.visible.clone());
            part.tenants = Some(Tenants {
                schemas,
                globs,
                visible,
            });
        }
        (part, pick(positions))
    };
    groups.into_iter().map(part).collect()
}

/// What `covering` lack of a finding, if anything.
fn lacking(mut finding: Finding, covering: &[&Association]) -> Option<Finding> {
    if covering.is_empty() {
        return Some(finding);
    }
    // The types of an expression cannot be compared with the values of a column.
    if covering.iter().any(|own| own.type_expression.is_some()) {
        return None;
    }
    let targets = Vec::from_iter(covering.iter().flat_map(|own| &own.targets));
    let retired = covering.iter().flat_map(|own| &own.retired);
    let types = targets.iter().map(|target| &target.types);
    let types = Vec::from_iter(types.chain(retired.map(|retired| &retired.types)));
    let is_listed = |value: &TypeValue| types.iter().any(|types| lists(types, value));
    finding.configured = true;
    finding.targets.retain(|target| !is_listed(&target.value));
    finding
        .unresolved
        .retain(|entry| match (&entry.value, &entry.guess) {
            (Some(value), _) => !is_listed(value),
            (None, Some(table)) => !targets.iter().any(|own| means_table(&own.table, table)),
            (None, None) => true,
        });
    (!finding.targets.is_empty() || !finding.unresolved.is_empty()).then_some(finding)
}

/// Whether the association reads the finding's columns. Either may add a scope to the id.
fn has_pair(association: &Association, finding: &Finding) -> bool {
    let has_type = match (&association.type_column, &association.type_expression) {
        (Some(column), _) => means(&column.value, &finding.type_column),
        (None, Some(sql)) => mentions(&sql.value, &finding.type_column),
        (None, None) => true,
    };
    let has_id = |id: &String| match &association.id_expression {
        Some(sql) => mentions(&sql.value, id),
        None => (association.id_columns.value.iter()).any(|own| means(own, id)),
    };
    let mut ids = (finding.id_columns.iter()).filter(|id| !finding.scope.contains(id));
    has_type && ids.all(has_id)
}

fn has_table(association: &Association, table: &TableRef) -> bool {
    let name = &association.table.value;
    match &association.schemas {
        Some(globs) => {
            let mut schemas = table.schema.iter();
            means(&name.name, &table.name) && schemas.all(|own| globs.value.matches(own))
        }
        None => means_table(name, table),
    }
}

fn lists(types: &TypeValues, value: &TypeValue) -> bool {
    match types {
        TypeValues::Untyped => true,
        TypeValues::Listed(listed) => listed.contains(&value.stored),
        TypeValues::DjangoModel { .. } => types.model() == value.django_model,
    }
}

fn mentions(sql: &str, column: &str) -> bool {
    let mut words = sql.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.any(|word| word.eq_ignore_ascii_case(column))
        || sql.contains(&format!("\"{}\"", column.replace('"', "\"\"")))
}

fn means(name: &Name, found: &str) -> bool {
    name.candidates().iter().any(|own| own == found)
}

fn means_table(name: &TableName, found: &TableRef) -> bool {
    means(&name.name, &found.name)
        && match &name.schema {
            Some(schema) => found.schema.iter().all(|own| means(schema, own)),
            None => found.visible,
        }
}
