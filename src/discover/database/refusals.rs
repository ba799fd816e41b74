//! What `check` would refuse. Each answer names the fix, and ends up as a comment.

use super::sampler::is_uuid;
use super::schema::{Column, Family, Schema, Table};
use crate::postgres::Ident;

/// Why a table can neither hold references nor be a target.
pub fn of_table(schema: &Schema, table: &Table) -> Option<String> {
    if table.hides_rows {
        let name = table.label();
        return Some(format!(
            "row-level security hides rows of {name}: give polyfk's role BYPASSRLS"
        ));
    }
    schema.family(table).into_iter().find_map(|member| {
        let fault = match member.kind {
            'v' | 'm' => "is a view: name the table under it",
            'f' => "is a foreign table, whose changes this server does not see",
            _ => return None,
        };
        Some(format!("{} {fault}", member.label()))
    })
}

/// Why the rows of a table can only be reported.
pub fn of_changes(schema: &Schema, table: &Table) -> Option<String> {
    let ruled = schema.family(table).into_iter().find(|t| t.has_rules)?;
    let name = ruled.label();
    Some(format!(
        "{name} has rules, which can turn a cleanup into another statement"
    ))
}

/// Why the lists in a table cannot be renumbered.
pub fn of_order(schema: &Schema, table: &Table, column: &Column) -> Option<String> {
    if !column.is_number() || column.generated {
        return Some(format!(
            "its position {} is no writable number",
            column.name
        ));
    }
    (table.kind == 'r' && schema.family(table).len() > 1)
        .then(|| "its lists span child tables: configure each child on its own".to_owned())
}

/// Why `ids` cannot refer to `key` in a table.
pub fn of_target(
    schema: &Schema,
    table: &Table,
    key: &[&Column],
    ids: &[&Column],
) -> Option<String> {
    let name = table.label();
    if let Some(refusal) = of_table(schema, table) {
        return Some(refusal);
    }
    if let Some(unlogged) = schema.family(table).into_iter().find(|t| !t.logged) {
        let (label, name) = (unlogged.label(), unlogged.sql());
        return Some(format!(
            "{label} is unlogged: ALTER TABLE {name} SET LOGGED"
        ));
    }
    if key.len() != ids.len() {
        let columns = ids.len();
        return Some(format!(
            "{name} has no primary key of {columns} column(s): give it one, or add key"
        ));
    }
    for (key, id) in key.iter().zip(ids) {
        if !can_match(id, key) {
            return Some(format!(
                "{} is {} and can never match {name}.{}, which is {}",
                id.name, id.base_type, key.name, key.base_type
            ));
        }
        if key.generated {
            return Some(format!(
                "{name}.{} is a generated column, which replication leaves out",
                key.name
            ));
        }
    }
    let carries_key = |member: &Table| {
        let identity = member.indexes.iter().find(|index| index.is_identity);
        member.full_identity
            || identity.is_some_and(|index| key.iter().all(|k| index.columns.contains(&k.name)))
    };
    let mut members = schema.family(table).into_iter();
    let lacking = members.find(|member| member.kind == 'r' && !carries_key(member))?;
    let key: Vec<_> = key
        .iter()
        .map(|k| Ident::new(&k.name).to_string())
        .collect();
    Some(format!(
        "deletes from {} would not carry {}: ALTER TABLE {} REPLICA IDENTITY FULL",
        lacking.label(),
        key.join(", "),
        lacking.sql()
    ))
}

pub fn can_match(id: &Column, key: &Column) -> bool {
    match (id.family, key.family) {
        _ if id.is_number() && key.is_number() => true,
        (Family::Text, family) => family != Family::Other,
        _ => id.base_type == key.base_type,
    }
}

/// Why a type value cannot stand in a configuration. Without the column, only its text is judged.
pub fn of_value(column: Option<&Column>, value: &str) -> Option<String> {
    if value.is_empty() || value.contains(char::is_control) {
        return Some("a type value cannot be empty or hold a control character".to_owned());
    }
    let column = column?;
    let fits = match (column.family, column.base_type.as_str()) {
        (Family::Integer, "smallint") => value.parse::<i16>().is_ok(),
        (Family::Integer, "integer") => value.parse::<i32>().is_ok(),
        (Family::Integer | Family::Numeric, _) => value.parse::<i64>().is_ok(),
        (Family::Uuid, _) => is_uuid(value),
        (Family::Date | Family::Other, _) => false,
        (Family::Enum, _) => column.labels.iter().any(|label| label == value),
        _ => (column.length).is_none_or(|length| value.chars().count() <= length),
    };
    (!fits).then(|| format!("{} cannot hold this value", column.name))
}
