//! Suspects as rows of a query.

use super::targets::{declare_keys, holds};
use super::{Query, Statement, numbered};
use crate::catalog::{Column, Id};
use crate::cleanup::Job;

/// A query for each id's parts, in the types of `columns`, and its ordinal `polyfk_n`.
pub(super) fn suspects<'a>(query: &mut Query<'a>, columns: &[Column], ids: &'a [Id]) -> String {
    let names = numbered("polyfk_id", columns.len());
    let (mut arrays, mut typed) = (Vec::new(), Vec::new());
    for (index, (column, name)) in columns.iter().zip(&names).enumerate() {
        let parts: Vec<_> = ids.iter().map(|id| id[index].as_str()).collect();
        arrays.push(query.bind(parts, "text[]"));
        typed.push(format!("{} AS {name}", column.receive(name)));
    }
    format!(
        "SELECT {}, polyfk_n\n    FROM unnest({}) WITH ORDINALITY polyfk_given ({}, polyfk_n)",
        typed.join(", "),
        arrays.join(", "),
        names.join(", ")
    )
}

/// Returns the ordinal of each id that has a row for which `live_when` is false. `None` where no
/// target has that condition.
pub fn soft_deleted<'a>(job: &Job, ids: &'a [Id]) -> Option<Statement<'a>> {
    let mut query = Query::default();
    let columns = &job.association.id_columns;
    let given = suspects(&mut query, columns, ids);
    query.with("polyfk_suspect AS", &given);
    let id = numbered("polyfk_id", columns.len());
    let soft = job
        .case
        .targets
        .iter()
        .filter(|target| target.live_when.is_some());
    let branches = soft.map(|target| {
        let keys = declare_keys(&mut query, target, "IS FALSE");
        format!(
            "SELECT polyfk_n FROM polyfk_suspect WHERE {}",
            holds(&keys, target, &id)
        )
    });
    let branches = Vec::from_iter(branches);
    (!branches.is_empty()).then(|| query.finish(&branches.join("\nUNION ")))
}
