//! Finds associations that disagree about the same references.
//!
//! The file's reader catches this where both spell their tables alike. Only the catalog shows it
//! through a `search_path`, a partition, or two ways of writing one type value.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Association, Catalog, Column, Part, Table, Target};
use crate::config::Problem;

/// Those of `all` whose table has a member in common with another's.
pub(super) fn on_shared_tables<T>(
    mut all: Vec<(Arc<Association>, T)>,
) -> Vec<(Arc<Association>, T)> {
    let mut users = HashMap::<u32, usize>::new();
    for member in all.iter().flat_map(|(a, _)| a.table.members()) {
        *users.entry(member.oid).or_default() += 1;
    }
    all.retain(|(a, _)| a.table.members().any(|member| users[&member.oid] > 1));
    all
}

/// Stops each association that would clean what another holds to be alive. `all` includes the broken
/// associations, and gives each one's broken types.
pub(super) fn stop_overlapping(catalog: &mut Catalog, all: &[(Arc<Association>, Vec<String>)]) {
    let running = all
        .iter()
        .filter_map(|(a, _)| catalog.get(&a.name).cloned());
    let running = Vec::from_iter(running);
    for association in running.iter().filter(|a| !a.only_reports()) {
        let others = all
            .iter()
            .filter(|(other, _)| covers_same(association, other));
        for (other, stopped) in others.clone() {
            for value in stopped.iter().filter(|v| association.case(v).is_some()) {
                let message = format!(
                    "type {value:?} is broken in association {:?}, which maps the same columns, \
                     so not all of its tables are known",
                    other.name
                );
                let problem = Problem::error(message, "fix that association");
                catalog.stop_type(&association.name, value, problem.at(&association.place));
            }
        }
        let mut others = others.map(|(other, _)| other);
        let lacking = others.find_map(|other| Some((other, lacking(association, other)?)));
        if let Some((other, target)) = lacking {
            let message = format!(
                "association {:?} would take live references to {} for orphans: \
                 {:?} maps the same columns and type to that table",
                association.name,
                target.table.name().label(),
                other.name
            );
            let help = "list all of a type's tables in one association, \
                        or give each association a `where` that keeps their rows apart";
            let problem = Problem::error(message, help).at(&association.place);
            catalog.stop(&association.name, Part::Whole, vec![problem]);
        }
    }
}

/// Whether `other` is another association that covers some of the same references.
fn covers_same(own: &Association, other: &Association) -> bool {
    if !share_rows(own, other) {
        return false;
    }
    let same_pair = (own.pair().map(Column::essence)).eq(other.pair().map(Column::essence));
    own.name != other.name && same_pair && !kept_apart(own, other)
}

/// A target that `other` has for one of the types of `own`, and `own` does not.
fn lacking<'a>(own: &Association, other: &'a Association) -> Option<&'a Target> {
    other.cases.iter().find_map(|case| {
        let listed = &own.case(&case.value)?.targets;
        case.targets.iter().find(|target| {
            !listed.iter().any(|own| {
                contains(&own.table, &target.table) && own.key_names() == target.key_names()
            })
        })
    })
}

/// Whether each has its own `where`, which is trusted to keep their rows apart.
pub(super) fn kept_apart(one: &Association, other: &Association) -> bool {
    matches!((&one.condition, &other.condition), (Some(a), Some(b)) if a != b)
}

pub(super) fn share_rows(one: &Association, other: &Association) -> bool {
    one.table.overlaps(&other.table)
}

fn contains(whole: &Table, part: &Table) -> bool {
    whole.members().any(|member| member.oid == part.root.oid)
}
