//! Refuses an action that writes a column of another association's reference.
//!
//! Two pairs can share a type column, or the tenant of a composite id. Cleaning one pair of a row
//! would then break the other, whose target is alive. The mapped types and `where` make no
//! difference, since a column can hold live references that no association maps.

use std::collections::BTreeSet;

use super::overlap::{kept_apart, share_rows};
use super::{Association, Catalog, Column, Part};
use crate::config::Problem;

/// `all` includes the broken associations, whose references need the same protection.
pub(super) fn stop_sharing(catalog: &mut Catalog, all: &[&Association]) {
    for own in all {
        let written = own.written();
        let mut others = all.iter().filter(|other| {
            !written.is_empty() && share_rows(own, other) && !same_reference(own, other)
        });
        let harmed = others.find_map(|other| {
            let mut pair = other.stored();
            Some((
                other,
                pair.find(|c| written.iter().any(|w| w == c.name.bare()))?,
            ))
        });
        if let Some((other, column)) = harmed {
            catalog.stop(&own.name, Part::Whole, vec![refusal(own, other, column)]);
        }
    }
}

/// Both are about one reference, as when each type has its own action.
fn same_reference(one: &Association, other: &Association) -> bool {
    let ids = |a: &Association| BTreeSet::from_iter(a.id_columns.iter().map(|c| c.name.clone()));
    let type_name = |a: &Association| a.type_column.as_ref().map(|c| c.name.clone());
    // Where a column is missing, the pair is not known, and that error is reported already.
    let unknown = one.id_columns.is_empty() || other.id_columns.is_empty();
    unknown
        || ids(one) == ids(other) && (kept_apart(one, other) || type_name(one) == type_name(other))
}

fn refusal(own: &Association, other: &Association, column: &Column) -> Problem {
    let shared = |own: &Column| other.stored().any(|c| c.name == own.name);
    let nulled = own.nulled().iter().any(|c| c.name == column.name);
    let unshared = own.id_columns.iter().rfind(|id| !shared(id));
    let help = match unshared {
        _ if !nulled => format!("take {} out of its set or order", column.name.bare()),
        // A nulled column that is no id is the type.
        _ if !own.id_columns.iter().any(shared) => {
            "use on_delete = \"set_null_id\", which keeps the shared type".to_owned()
        }
        Some(_) => {
            let tenant = own.id_columns.iter().filter(|id| shared(id));
            let tenant = toml_edit::Value::from_iter(tenant.map(|id| id.name.plain()));
            format!("keep the shared columns with scope = {tenant}")
        }
        None => "use on_delete = \"report\", or \"update\" with a column that flags the row; \
                 \"set_null_id\" nulls the shared id too"
            .to_owned(),
    };
    let message = format!(
        "association {:?} would break live references of {:?}: it changes {}.{}, which those use",
        own.name,
        other.name,
        own.table.name().label(),
        column.name.bare()
    );
    Problem::error(message, help).at(&own.place)
}
