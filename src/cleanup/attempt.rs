//! One transaction on a batch of suspects.

use std::collections::HashSet;

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::lists;
use super::sql::{Rows, Scope};
use super::transaction::{Mode, Setback, begin, end};
use crate::catalog::Id;
use crate::config::Action;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::journal::Image;

#[derive(Debug, Default)]
pub struct Step {
    pub cleaned: u64,
    pub journal_bytes: u64,
    /// The positions of the suspects that have no target.
    pub gone: Vec<usize>,
    /// This many suspects from the front need no other attempt now.
    pub finished: usize,
    /// Those among them with a row that another transaction holds.
    pub locked: Vec<Id>,
    pub returned: Vec<Image>,
    /// The next transaction may change more rows than this one could.
    pub outgrown: bool,
}

pub async fn count(session: &Session, scope: &Scope<'_>, ids: &[Id]) -> Result<Step, Setback> {
    let row = begin(session, scope, Mode::Count, [scope.count(ids)]).await;
    let [row] = end(session, row).await?;
    Ok(Step {
        cleaned: number(&row, "picked"),
        gone: gone(&row),
        finished: ids.len(),
        ..Step::default()
    })
}

/// Changes up to `limit` orphans. Either way, the targets are last read once the rows are held.
/// The quick way comes first, and gives up as soon as another transaction is involved.
pub async fn change(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    if scope.association().order.is_none() && scope.ids_are_exact() {
        match end(session, direct(session, scope, ids, limit).await).await {
            Err(Setback::Failed(error)) if error.class == Class::Lock => {}
            result => return result,
        }
    }
    end(session, locking(session, scope, ids, limit).await).await
}

/// Changes the rows, then checks the targets again.
async fn direct(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    let statements = [scope.change_found(ids, limit), scope.still_gone(ids)];
    let [row, again] = begin(session, scope, Mode::Change, statements).await?;
    let (gone, still_gone) = (gone(&row), HashSet::<_>::from_iter(gone(&again)));
    // Whoever held one of the rows may have changed it, or put its target back, before letting go.
    if number(&row, "changed") != number(&row, "picked")
        || gone.iter().any(|position| !still_gone.contains(position))
    {
        return Err(Error::new(Class::Lock, "another transaction got in between").into());
    }
    let mut step = changed(scope, &row)?;
    step.gone = gone;
    let full = step.cleaned == limit as u64;
    step.finished = if full { reached(&row) - 1 } else { ids.len() };
    Ok(step)
}

/// Locks the rows that are free, then checks and changes them.
async fn locking(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    let [found] = begin(session, scope, Mode::Change, [scope.lock(ids, limit)]).await?;
    let rows = Rows::read(&found);
    let mut step = change_locked(session, scope, &rows).await?;
    step.gone = gone(&found);
    step.finished = match (rows.ctids.len() == limit, step.cleaned) {
        (false, _) => ids.len(),
        // Another attempt would lock the same rows, and change none of them again.
        (true, 0) if scope.home.indexed => reached(&found),
        (true, 0) => ids.len(),
        (true, _) => reached(&found) - 1,
    };
    if step.finished > 0 {
        let left = scope.left_over(&ids[..step.finished]).rows(session).await?;
        step.locked = left.iter().map(|row| row.get(0)).collect();
    }
    Ok(step)
}

async fn change_locked(session: &Session, scope: &Scope<'_>, rows: &Rows) -> Result<Step> {
    if rows.ctids.is_empty() {
        return Ok(Step::default());
    }
    let Some(order) = &scope.association().order else {
        return changed(scope, &scope.change_locked(rows, None).row(session).await?);
    };
    let lists = lists::lock(session, *scope, order, rows).await?;
    if lists.owners.is_empty() {
        return Ok(Step::default());
    }
    let row = scope.change_locked(rows, Some(&lists)).row(session).await?;
    let step = changed(scope, &row)?;
    if step.cleaned > 0 {
        lists::renumber(session, &lists).await?;
    }
    Ok(step)
}

/// Reads a change's result. One that leaves an orphan in place is an error, or it would never end.
fn changed(scope: &Scope, row: &Row) -> Result<Step> {
    let cleaned = number(row, "changed");
    let unresolved = number(row, "unresolved") > 0;
    if unresolved && scope.association().action == Action::Update {
        let error = Error::new(Class::Refused, "set leaves the where condition true");
        return Err(error.with_help("change set so that it makes where false, then restart polyfk"));
    }
    if unresolved || cleaned != number(row, "picked") {
        return Err(swallowed());
    }
    let returned: Option<Json<Vec<Image>>> = row.try_get("returned")?;
    Ok(Step {
        cleaned,
        journal_bytes: number(row, "journal_bytes"),
        returned: returned.map(|json| json.0).unwrap_or_default(),
        ..Step::default()
    })
}

pub fn swallowed() -> Error {
    Error::new(Class::Refused, "a trigger skipped or undid the change")
        .with_help("let the table's BEFORE triggers pass polyfk's change, then run: polyfk retry")
}

fn number(row: &Row, column: &str) -> u64 {
    row.get::<_, Option<i64>>(column)
        .map_or(0, i64::unsigned_abs)
}

fn gone(row: &Row) -> Vec<usize> {
    let ordinals: Vec<i64> = row.get("gone");
    ordinals.into_iter().map(|n| n as usize - 1).collect()
}

/// The ordinal of the suspect whose rows filled the batch.
fn reached(row: &Row) -> usize {
    let ordinal = row.get::<_, Option<i64>>("reached");
    ordinal.map_or(1, |ordinal| ordinal as usize)
}
