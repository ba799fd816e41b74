//! The SQL for `where`, `set` and `live_when`. The models give only names and constants, and all of
//! them are quoted here.

use std::collections::BTreeSet;

use postgres_protocol::escape::escape_literal;

use super::document::{Constant, Filter};
use crate::discover::output::sql_name;

pub fn is_null(column: &str) -> String {
    format!("{} IS NULL", sql_name(column))
}

/// The condition for the rows that pass any of `filters`, and that are not marked in `marked_in`.
pub fn condition(filters: &BTreeSet<Filter>, marked_in: Option<&str>) -> Option<String> {
    let all_of = |filter: &Filter| {
        let tests = filter.iter().map(|(column, values)| test(column, values));
        Vec::from_iter(tests).join(" AND ")
    };
    let rows = (!filters.is_empty()).then(|| any_of(filters.iter().map(all_of).collect()));
    let tests = Vec::from_iter(rows.into_iter().chain(marked_in.map(is_null)));
    (!tests.is_empty()).then(|| tests.join(" AND "))
}

fn test(column: &str, values: &[Option<Constant>]) -> String {
    // A quoted constant takes the column's type, whether that is a number, an enum or text.
    let literals = values.iter().flatten().map(|value| match value {
        Constant::Boolean(value) => format!("'{value}'"),
        Constant::Integer(value) => format!("'{value}'"),
        Constant::Text(value) => escape_literal(value).trim_start().to_owned(),
    });
    let name = sql_name(column);
    let listed = match Vec::from_iter(literals).as_slice() {
        [] => None,
        [literal] => Some(format!("{name} = {literal}")),
        literals => Some(format!("{name} IN ({})", literals.join(", "))),
    };
    let null = values.contains(&None).then(|| is_null(column));
    any_of(listed.into_iter().chain(null).collect())
}

fn any_of(tests: Vec<String>) -> String {
    match tests.as_slice() {
        [] => "false".to_owned(),
        [test] => test.clone(),
        _ => format!("({})", tests.join(" OR ")),
    }
}

pub fn now(column: impl AsRef<str>) -> String {
    format!("{} = now()", sql_name(column.as_ref()))
}

pub fn raise(version: impl AsRef<str>) -> String {
    format!("{0} = {0} + 1", sql_name(version.as_ref()))
}

pub fn assignments(all: impl IntoIterator<Item = String>) -> Option<String> {
    let all = Vec::from_iter(all);
    (!all.is_empty()).then(|| all.join(", "))
}
