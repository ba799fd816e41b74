//! The action for a pair that only the database describes. In doubt it is `report`.

use super::pairs::{Pair, Stack};
use super::schema::{Column, Schema, Table};
use crate::config::Action;
use crate::discover::history;
use crate::discover::words::{among, split};

/// Rows that exist only for the sake of their target.
const DEPENDENTS: &str = "attachment bookmark comment favorite favourite follow like mention \
    reaction tagging taggable translation vote";

/// Rows that someone will want even after their target is gone.
const RECORDS: &str = "bill booking charge contract credit entry fee invoice ledger line order \
    payment payout purchase receipt refund reservation sale subscription transaction transfer";

/// Columns that a link table has besides its keys.
const BOOKKEEPING: &str = "at created inserted modified on order position rank sort updated";

/// Never `set_null`: a null can mean something, such as a role on every resource.
pub fn choose(schema: &Schema, pair: &Pair<'_>, doubts: &[String]) -> (Action, String) {
    let table = pair.table;
    let words = split(&table.name);
    let report = |reason: &str| (Action::Report, reason.to_owned());
    let delete = |reason: &str| (Action::Delete, reason.to_owned());
    if history::is_history(&table.name) {
        return report(history::REASON);
    }
    if !doubts.is_empty() {
        return report(&doubts.join("; "));
    }
    if matches!(pair.stack, Stack::Directus(_) | Stack::Strapi) {
        return delete("a row here is only a link, and is useless without its target");
    }
    if !pair.id_column.not_null {
        return report(
            "the pair may be null, but null can have a meaning: choose \"set_null\" or \"delete\"",
        );
    }
    let refers_here = |other: &&Table| other.foreign_keys.iter().any(|key| key.table == table.oid);
    if let Some(other) = schema.tables().find(refers_here) {
        let other = other.label();
        return report(&format!(
            "a foreign key from {other} would block \"delete\" or spread it"
        ));
    }
    if words.iter().any(|word| among(word, RECORDS)) {
        report("these rows look like business records, which outlive their targets")
    } else if (table.columns.iter()).all(|column| pair.uses(column) || is_plumbing(table, column))
        && table.foreign_keys.len() > usize::from(table.foreign_key(pair.type_column).is_some())
    {
        delete("a row here is only a link, and is useless without its target")
    } else if words.last().is_some_and(|word| among(word, DEPENDENTS)) {
        delete("the pair cannot be null, and such rows belong to their target")
    } else {
        report("the rows hold data of their own: choose \"delete\" if they go with their target")
    }
}

fn is_plumbing(table: &Table, column: &Column) -> bool {
    table.foreign_key(column).is_some()
        || table.primary_key() == std::slice::from_ref(&column.name)
        || (split(&column.name).iter()).all(|word| among(word, BOOKKEEPING))
}
