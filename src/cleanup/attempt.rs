//! One transaction on a batch of suspects.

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
    pub gone: bool,
    /// This many suspects from the front need no other attempt now.
    pub finished: usize,
    /// Those among them with a row that another transaction holds.
    pub locked: Vec<Id>,
    pub returned: Vec<Image>,
}

pub async fn count(session: &Session, scope: &Scope<'_>, ids: &[Id]) -> Result<Step, Setback> {
    let row = begin(session, scope, Mode::Count, &scope.count(ids)).await;
    let row = end(session, row).await?;
    Ok(Step {
        cleaned: number(&row, "picked"),
        gone: row.get("gone"),
        finished: ids.len(),
        ..Step::default()
    })
}

/// Changes up to `limit` orphans. It tries the quick way first, which gives up at a locked row.
pub async fn change(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    if scope.association().order.is_none() {
        match end(session, direct(session, scope, ids, limit).await).await {
            Err(Setback::Failed(error)) if error.class == Class::Lock => {}
            result => return result,
        }
    }
    end(session, locking(session, scope, ids, limit).await).await
}

async fn direct(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    let row = begin(
        session,
        scope,
        Mode::Direct,
        &scope.change_found(ids, limit),
    )
    .await?;
    let step = changed(scope, &row)?;
    let full = step.cleaned == limit as u64;
    Ok(Step {
        gone: row.get("gone"),
        finished: if full { reached(&row) - 1 } else { ids.len() },
        ..step
    })
}

async fn locking(
    session: &Session,
    scope: &Scope<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<Step, Setback> {
    let found = begin(session, scope, Mode::Locking, &scope.lock(ids, limit)).await?;
    let rows = Rows::read(&found);
    let mut step = change_locked(session, scope, &rows).await?;
    step.gone = found.get("gone");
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
        returned: returned.map(|json| json.0).unwrap_or_default(),
        ..Step::default()
    })
}

pub fn swallowed() -> Error {
    Error::new(Class::Refused, "a trigger skipped or undid the change")
        .with_help("let the table's BEFORE triggers pass polyfk's change, then run: polyfk retry")
}

fn number(row: &Row, column: &str) -> u64 {
    row.get::<_, i64>(column).unsigned_abs()
}

/// The ordinal of the suspect whose rows filled the batch.
fn reached(row: &Row) -> usize {
    let ordinal = row.get::<_, Option<i64>>("reached");
    ordinal.map_or(1, |ordinal| ordinal as usize)
}
