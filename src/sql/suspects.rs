//! Suspects as rows of a query.

use super::targets::{declare_keys, holds, holds_exactly};
use super::{Query, Statement, any, numbered};
use crate::catalog::{Association, Case, Id};

/// The names of an id's parts.
pub fn parts(association: &Association) -> Vec<String> {
    numbered("polyfk_id", association.id_columns.len())
}

/// A query for each id's `parts`, in the types of the id columns, and its ordinal `polyfk_n`.
pub fn typed<'a>(query: &mut Query<'a>, association: &Association, ids: &'a [Id]) -> String {
    let (columns, names) = (&association.id_columns, parts(association));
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
pub fn soft_deleted<'a>(
    association: &Association,
    case: &Case,
    ids: &'a [Id],
) -> Option<Statement<'a>> {
    let (mut query, id) = (Query::default(), parts(association));
    let given = typed(&mut query, association, ids);
    query.with("polyfk_suspect AS", &given);
    let soft = case.targets.iter().filter(|t| t.live_when.is_some());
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

/// Returns a row for each id, in order, that says whether a live target has exactly its key.
pub fn alive<'a>(association: &Association, case: &Case, ids: &'a [Id]) -> Statement<'a> {
    let (mut query, id) = (Query::default(), parts(association));
    let given = typed(&mut query, association, ids);
    let holds = |t| holds_exactly(&declare_keys(&mut query, t, "IS NOT FALSE"), t, &id);
    let any = any(case.targets.iter().map(holds));
    query.finish(&format!(
        "SELECT {any} FROM ({given}) polyfk_suspect ORDER BY polyfk_n"
    ))
}
