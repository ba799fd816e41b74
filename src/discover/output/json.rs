//! The findings for programs, with bare catalog names.

use serde_json::{Value, json};

use super::Proposal;
use crate::discover::finding::{Finding, TableRef};

pub fn json(report: &Proposal<'_>) -> Value {
    let associations: Vec<_> = report.findings.iter().map(association).collect();
    json!({ "associations": associations, "skipped": report.skipped })
}

fn association(finding: &Finding) -> Value {
    let targets = finding.targets.iter().map(|target| {
        json!({
            "type": target.value.stored,
            "django_model": target.value.django_model,
            "table": target.table.label(),
            "key": target.key,
            "sampled": target.tally.map(|tally| tally.sampled),
            "orphans": target.tally.map(|tally| tally.orphans()),
        })
    });
    let unresolved = finding.unresolved.iter().map(|entry| {
        json!({
            "type": entry.value.as_ref().map(|value| &value.stored),
            "guess": entry.guess.as_ref().map(TableRef::label),
            "reason": entry.why,
        })
    });
    json!({
        "table": finding.table.label(),
        "type_column": finding.type_column,
        "id_column": match finding.id_columns.as_slice() {
            [id] => json!(id),
            ids => json!(ids),
        },
        "on_delete": finding.action.as_str(),
        "set": finding.set,
        "order": finding.order,
        "targets": targets.collect::<Vec<_>>(),
        "unresolved": unresolved.collect::<Vec<_>>(),
        "evidence": finding.evidence,
        "reason": finding.reason,
        "obstacle": finding.obstacle,
        "configured": finding.configured,
    })
}
