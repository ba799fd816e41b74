//! The findings for programs, with bare catalog names.

use serde_json::{Value, json};

use super::Proposal;
use crate::discover::finding::{Dependent, Finding, Parent, TableRef};

pub fn json(report: &Proposal<'_>) -> Value {
    let associations: Vec<_> = report.findings.iter().map(association).collect();
    json!({ "associations": associations, "skipped": report.skipped })
}

fn association(finding: &Finding) -> Value {
    // Among tenants, a name without a schema is the tenant's own table.
    let label = |table: &TableRef| match (&finding.tenants, &table.schema) {
        (Some(_), Some(schema)) => format!("{schema}.{}", table.name),
        _ => table.label(),
    };
    let parent = |parent: &Parent| {
        json!({
            "table": label(&parent.table),
            "via": columns(&parent.via),
            "key": columns(&parent.key),
            "counter": parent.counter,
            "set": parent.set,
        })
    };
    let dependent = |dependent: &Dependent| {
        json!({
            "table": label(&dependent.table),
            "column": columns(&dependent.columns),
            "on_delete": dependent.action.as_str(),
            "parents": Vec::from_iter(dependent.parents.iter().map(parent)),
        })
    };
    let targets = finding.targets.iter().map(|target| {
        json!({
            "type": target.value.stored,
            "django_model": target.value.django_model,
            "table": label(&target.table),
            "key": columns(&target.key),
            "live_when": target.live_when,
            "sampled": target.tally.map(|tally| tally.sampled),
            "orphans": target.tally.map(|tally| tally.orphans()),
        })
    });
    let unresolved = finding.unresolved.iter().map(|entry| {
        json!({
            "type": entry.value.as_ref().map(|value| &value.stored),
            "guess": entry.guess.as_ref().map(label),
            "reason": entry.why,
        })
    });
    json!({
        "name": finding.label(),
        "schemas": finding.tenants.as_ref().map(|tenants| &tenants.globs),
        "tenants": finding.tenants.as_ref().map(|tenants| &tenants.schemas),
        "table": finding.table.label(),
        "type_column": Some(&finding.type_column).filter(|name| !name.is_empty()),
        "id_column": columns(&finding.id_columns),
        "scope": finding.scope,
        "on_delete": finding.action.as_str(),
        "set": finding.set,
        "where": finding.condition,
        "order": finding.order,
        "dependents": Vec::from_iter(finding.dependents.iter().map(dependent)),
        "parents": Vec::from_iter(finding.parents.iter().map(parent)),
        "targets": targets.collect::<Vec<_>>(),
        "unresolved": unresolved.collect::<Vec<_>>(),
        "evidence": finding.evidence,
        "reason": finding.reason,
        "obstacle": finding.obstacle,
        "configured": finding.configured,
    })
}

fn columns(names: &[String]) -> Value {
    match names {
        [] => Value::Null,
        [name] => json!(name),
        names => json!(names),
    }
}
