//! Refuses an action, a parent or a dependent that writes a column of another reference.
//!
//! Two pairs can share a type column, or the tenant of a composite id. Cleaning one pair of a row
//! would then break the other, whose target is alive. The mapped types and `where` make no
//! difference, since a column can hold live references that no association maps.

use std::collections::{BTreeSet, HashMap};

use super::overlap::{kept_apart, share_rows};
use super::{Association, Catalog, Column, Fate, Link, Part, Table, tokens};
use crate::config::Problem;

/// `all` includes the broken associations, whose references need the same protection.
pub(super) fn stop_sharing(catalog: &mut Catalog, all: &[&Association]) {
    for own in all {
        let written = own.written();
        let mut others = all.iter().filter(|other| {
            !written.is_empty() && share_rows(own, other) && !same_reference(own, other)
        });
        let harmed = others.find_map(|other| {
            let mut pair = underlying(other);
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

/// Stops each of `all` whose parents or dependents change a column that holds a reference. Those are
/// other rows than the orphan, so the association's own pair counts too.
pub(super) fn stop_related_writes(catalog: &mut Catalog, all: &[&Association]) {
    let mut by_table = HashMap::<u32, Vec<&Association>>::new();
    for association in all {
        for member in association.table.members() {
            by_table.entry(member.oid).or_default().push(association);
        }
    }
    let readers = |table: &Table, name: &str| {
        let members = table.members();
        let near = members
            .filter_map(|member| by_table.get(&member.oid))
            .flatten();
        Vec::from_iter(near.filter(|other| underlying(other).any(|c| c.name.bare() == name)))
    };
    for own in all {
        let (related, mut problems) = (&own.related, Vec::new());
        for parent in related.parents() {
            let set = tokens::assignments(parent.set.as_deref().unwrap_or_default());
            let counter = parent.counter.iter().map(|c| c.name.bare());
            for name in counter.chain(set.iter().map(|(name, _)| name.as_str())) {
                if let Some(other) = readers(&parent.home.table, name).first() {
                    let message = harm(own, other, &parent.home.table, name);
                    let help = format!("take {name} out of this parent's `set` or `counter`");
                    problems.push(Problem::error(message, help).at(&parent.place));
                }
            }
        }
        for link in related.links.iter().filter(|l| l.fate == Fate::Nulled) {
            let Some(place) = &link.listed else { continue };
            let [above, below] = [link.above, link.below].map(|at| related.nodes[at].table());
            for name in link.nulled.iter().map(|column| column.name.bare()) {
                let mut harmed = readers(below, name).into_iter();
                if let Some(other) = harmed.find(|other| !is_that_key(other, link, above)) {
                    let help = "use on_delete = \"delete\" for this dependent, or remove it";
                    problems.push(Problem::error(harm(own, other, below, name), help).at(place));
                }
            }
        }
        if !problems.is_empty() {
            catalog.stop(&own.name, Part::Whole, problems);
        }
    }
}

/// The columns that decide the association's references, with those that they are generated from.
fn underlying(association: &Association) -> impl Iterator<Item = &Column> {
    let is_source = |c: &&Column| {
        association
            .stored()
            .any(|own| own.sources.contains(&c.number))
    };
    let sources = association.table.columns.iter().filter(is_source);
    association.stored().chain(sources)
}

/// Whether the association's references are the foreign key itself, and so die with the row `above`.
fn is_that_key(association: &Association, link: &Link, above: &Table) -> bool {
    let ids = association.id_columns.iter().map(Column::essence);
    ids.eq(link.columns.iter().map(Column::essence))
        && association.targets().all(|t| t.table.overlaps(above))
}

fn harm(own: &Association, other: &Association, table: &Table, column: &str) -> String {
    format!(
        "association {:?} would break live references of {:?}: it changes {}.{column}, which those use",
        own.name,
        other.name,
        table.name().label()
    )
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
    let message = harm(own, other, &own.table, column.name.bare());
    Problem::error(message, help).at(&own.place)
}
