//! Deleting from ordered lists, inside the cleanup's transaction.

use std::collections::HashSet;

use super::transaction::Transaction;
use crate::postgres::{Result, Session};
use crate::sql::lists::Lists;
use crate::sql::row::Rows;

/// Locks the lists that `rows` are in. A list with an entry that another transaction holds is
/// left out, since it could not be renumbered.
pub async fn lock<'a>(session: &Session, mut lists: Lists<'a>, rows: &Rows) -> Result<Lists<'a>> {
    let owners = lists.owners_of(rows).rows(session).await?;
    lists.owners = owners.iter().map(|row| row.get(0)).collect();
    let busy = lists.lock().rows(session).await?;
    let busy: HashSet<i64> = busy.iter().map(|row| row.get(0)).collect();
    let mut ordinals = 1..;
    let mut is_free = || ordinals.next().is_some_and(|n| !busy.contains(&n));
    lists.owners.retain(|_| is_free());
    Ok(lists)
}

/// Takes two steps, because one could violate a unique key midway.
pub async fn renumber(transaction: &Transaction<'_>, lists: &Lists<'_>) -> Result<()> {
    let session = transaction.session;
    transaction.limit_waits().await?;
    let lifted = lists.lift().row(session).await?;
    let (rows, positions): (_, Vec<i64>) = (Rows::read(&lifted), lifted.get("positions"));
    let lower = lists.lower(&rows, &positions);
    transaction.limit_waits().await?;
    let lowered = session.execute(&lower.sql, &lower.params()).await?;
    if lowered.cast_signed() != lifted.get::<_, i64>("wanted") {
        return Err(transaction.scope.association().swallowed());
    }
    Ok(())
}
