//! What an existing configuration lacks.

use super::finding::{Finding, TableRef, TypeValue};
use crate::config::{Association, Name, TableName, TypeValues};

/// Keeps the pairs that `associations` lack, and of the others the types that they lack.
pub fn keep_missing(findings: &mut Vec<Finding>, associations: &[Association]) {
    findings.retain_mut(|finding| {
        let same_pair = associations.iter().filter(|own| covers(own, finding));
        let targets: Vec<_> = same_pair.flat_map(|own| &own.targets).collect();
        if targets.is_empty() {
            return true;
        }
        let is_mapped = |value: &TypeValue| targets.iter().any(|own| lists(&own.types, value));
        finding.configured = true;
        finding.targets.retain(|target| !is_mapped(&target.value));
        finding
            .unresolved
            .retain(|entry| match (&entry.value, &entry.guess) {
                (Some(value), _) => !is_mapped(value),
                (None, Some(table)) => !targets.iter().any(|own| means_table(&own.table, table)),
                (None, None) => true,
            });
        !finding.targets.is_empty() || !finding.unresolved.is_empty()
    });
}

fn covers(association: &Association, finding: &Finding) -> bool {
    let ids = &association.id_columns.value;
    means_table(&association.table.value, &finding.table)
        && (association.type_column.iter()).all(|own| means(&own.value, &finding.type_column))
        && ids.len() == finding.id_columns.len()
        && (ids.iter().zip(&finding.id_columns)).all(|(own, found)| means(own, found))
}

fn lists(types: &TypeValues, value: &TypeValue) -> bool {
    match types {
        TypeValues::Untyped => true,
        TypeValues::Listed(listed) => listed.contains(&value.stored),
        TypeValues::DjangoModel { app_label, model } => {
            value.django_model == Some(format!("{app_label}.{model}"))
        }
    }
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
