//! Chooses the action for a pair that no mapping describes. Any doubt gives `report`.

use super::pairs::Pair;
use super::relation::Relation;
use super::schema::Schema;
use crate::catalog::Column;
use crate::config::Action;
use crate::discover::history;
use crate::discover::words::{among, split};

/// Words in the names of tables whose rows exist only for the sake of their target.
const DEPENDENTS: &str = "attachment bookmark comment favorite favourite follow like mention \
    reaction tagging taggable translation vote";

/// Words in the names of tables whose rows are still wanted after their target is gone.
const RECORDS: &str = "bill booking charge contract credit entry fee invoice ledger line order \
    payment payout purchase receipt refund reservation sale subscription transaction transfer";

/// Words in the names of columns that a link table may have besides its keys.
const BOOKKEEPING: &str = "at created inserted modified on order position rank sort updated";

/// The action and the reason for it. The action is never `set_null`, because a null can mean
/// something, such as a role on every resource.
pub fn choose(schema: &Schema, pair: &Pair<'_>, doubts: &[String]) -> (Action, String) {
    let table = pair.table;
    let words = split(table.bare_name());
    let report = |reason: &str| (Action::Report, reason.to_owned());
    let delete = |reason: &str| (Action::Delete, reason.to_owned());
    if history::is_history(table.bare_name()) {
        return report(history::REASON);
    }
    if !doubts.is_empty() {
        return report(&doubts.join("; "));
    }
    if pair.is_link {
        return delete("a row here is only a link, and is useless without its target");
    }
    if pair.id_column.nullable {
        return report(
            "the pair may be null, but null can have a meaning: choose \"set_null\" or \"delete\"",
        );
    }
    let refers_here =
        |other: &&Relation| (other.hints.foreign_keys.iter()).any(|key| key.table == table.oid());
    if let Some(other) = schema.tables().find(refers_here) {
        let other = other.label();
        return report(&format!(
            "a foreign key from {other} would block \"delete\" or spread it"
        ));
    }
    if words.iter().any(|word| among(word, RECORDS)) {
        report("these rows look like business records, which outlive their targets")
    } else if (table.columns.iter()).all(|column| pair.uses(column) || is_plumbing(table, column))
        && table.hints.foreign_keys.len()
            > usize::from(table.foreign_key(pair.type_column).is_some())
    {
        delete("a row here is only a link, and is useless without its target")
    } else if words.last().is_some_and(|word| among(word, DEPENDENTS)) {
        delete("the pair cannot be null, and such rows belong to their target")
    } else {
        report("the rows hold data of their own: choose \"delete\" if they go with their target")
    }
}

fn is_plumbing(table: &Relation, column: &Column) -> bool {
    table.foreign_key(column).is_some()
        || table.is_key(column)
        || (split(column.name.bare()).iter()).all(|word| among(word, BOOKKEEPING))
}
