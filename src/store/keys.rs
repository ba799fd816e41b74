//! Notices migrations after which the file's words mean something else than they did.

use super::watched::Watched;
use crate::catalog::{Association, Case, Catalog};
use crate::config::Problem;
use crate::postgres::literal;

/// Stops each type whose references may no longer mean what its configuration says.
pub fn stop_moved(watched: &[Watched], catalog: &mut Catalog) {
    let mut moved = Vec::new();
    for was in watched.iter().filter(|was| was.followed) {
        if let Some(association) = catalog.get(&was.association)
            && let Some((cases, problem)) =
                moved_key(association, was).or_else(|| moved_label(association, was))
        {
            // The former value stops too, so that its stored row, which is the evidence, stays as it is.
            let values = cases
                .iter()
                .map(|case| &case.value)
                .chain([&was.type_value]);
            moved.extend(values.map(|value| (&was.association, value.clone(), problem.clone())));
        }
    }
    for (association, value, problem) in moved {
        catalog.stop_type(association, &value, problem);
    }
}

/// The cases that must stop, and why.
type Moved<'a> = Option<(Vec<&'a Case>, Problem)>;

/// The association takes a primary key for its key, and that was on other columns which still exist.
/// The references may well hold the old ones.
fn moved_key<'a>(association: &'a Association, was: &Watched) -> Moved<'a> {
    let same = association.targets();
    let same = Vec::from_iter(same.filter(|t| t.table.name().to_string() == was.target_table));
    let mut keys = same.iter().map(|target| target.key_names());
    if keys.any(|key| key.iter().map(|name| name.bare()).eq(&was.key)) {
        return None;
    }
    let target = same.iter().find(|target| {
        let table = &target.table;
        let has_names = was.key.iter().all(|name| table.column(name).is_some());
        let has_number = |number: &i16| table.columns.iter().any(|c| c.number == *number);
        let was_renamed = was.key_numbers.as_ref().is_some_and(|numbers| {
            let own = target.key.iter().map(|pairing| &pairing.key.number);
            numbers.iter().all(has_number) && own.ne(numbers)
        });
        let is_same_table = !was.restored && was.root == Some(table.root.oid);
        target.key_is_default && (has_names || is_same_table && was_renamed)
    })?;
    let message = format!(
        "the primary key of {} is no longer ({}), which the references may still hold",
        target.table.name().label(),
        was.key.join(", ")
    );
    let help = "set the target's key to the columns that the references hold, and reload";
    let cases = association.cases_of(&target.identity());
    Some((cases, Problem::error(message, help).at(&target.place)))
}

/// An enum's label was renamed to one that the file maps to another table, as when two trade names.
fn moved_label<'a>(association: &'a Association, was: &Watched) -> Moved<'a> {
    let label = was.label.filter(|_| !was.restored)?;
    let mut cases = association.cases.iter();
    let case = cases.find(|case| case.lookups.iter().any(|l| l.label() == Some(label)))?;
    let kept = case.targets.iter().any(|target| {
        Some(target.table.root.oid) == was.root
            || target.table.name().to_string() == was.target_table
    });
    if kept || case.value == was.type_value {
        return None;
    }
    let message = format!(
        "the enum label {:?} was renamed to {:?}, and its references meant {}, which the \
         configuration does not map it to",
        was.type_value, case.value, was.target_table
    );
    let help = format!(
        "map it to that table and reload; or, if the references were rewritten too: \
         UPDATE polyfk.watched SET label = NULL WHERE association = {};",
        literal(&association.name)
    );
    let place = case
        .targets
        .first()
        .map_or(&association.place, |target| &target.place);
    let problem = Problem::error(message, help).at(place);
    Some((vec![case], problem))
}
