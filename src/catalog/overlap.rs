//! Finds associations that disagree about the same references.
//!
//! The file's reader catches this where both spell their tables alike. Only the catalog shows it
//! through a `search_path`, a partition, or two ways of writing one type value.

use super::{Association, Catalog, Table, Target};
use crate::config::Problem;

/// Pauses each association that would clean what another holds to be alive.
pub(super) fn pause_overlapping(catalog: &mut Catalog) {
    let all = catalog.associations.clone();
    for association in all.iter().filter(|a| !a.only_reports()) {
        let mut others = all.iter().filter(|other| other.name != association.name);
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
            catalog.pause(&association.name, problem);
        }
    }
}

/// A target that `other` has and `own` does not, for references that both cover.
fn lacking<'a>(own: &Association, other: &'a Association) -> Option<&'a Target> {
    let same_pair = (own.pair().map(|c| &c.name)).eq(other.pair().map(|c| &c.name));
    if !same_pair || kept_apart(own, other) || !share_rows(own, other) {
        return None;
    }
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
    contains(&one.table, &other.table) || contains(&other.table, &one.table)
}

fn contains(whole: &Table, part: &Table) -> bool {
    whole.members().any(|member| member.oid == part.root.oid)
}
