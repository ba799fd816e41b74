//! Notices migrations after which the file's words mean something else than they did.

use super::schema::Schema;
use super::watched::{self, Watched};
use crate::catalog::{Association, Catalog};
use crate::config::Problem;
use crate::postgres::{Result, Session, literal};

/// Pauses each association whose references may no longer mean what its configuration says.
pub async fn pause_moved(session: &Session, schema: Schema, catalog: &mut Catalog) -> Result<()> {
    for was in watched::all(session, schema).await? {
        let association = catalog.get(&was.association).filter(|_| was.followed);
        let problem = association.and_then(|a| moved_key(a, &was).or_else(|| moved_label(a, &was)));
        if let Some(problem) = problem {
            catalog.pause(&was.association, problem);
        }
    }
    Ok(())
}

/// The association takes a primary key for its key, and that was on other columns which still exist.
/// The references may well hold the old ones.
fn moved_key(association: &Association, was: &Watched) -> Option<Problem> {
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
    let help = "set the target's key to the columns that the references hold, and restart";
    Some(Problem::error(message, help).at(&target.place))
}

/// An enum's label was renamed to one that the file maps to another table, as when two trade names.
fn moved_label(association: &Association, was: &Watched) -> Option<Problem> {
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
        "map it to that table and restart; or, if the references were rewritten too: \
         UPDATE polyfk.watched SET label = NULL WHERE association = {};",
        literal(&association.name)
    );
    Some(Problem::error(message, help).at(&case.targets[0].place))
}
