//! Runs one transaction on a batch of suspects.
//!
//! The targets are last read in a snapshot that is taken while the rows are held. A single statement
//! would read them before it waits for a row, and whoever held that row may have put the target
//! back.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::lists;
use super::pace::Size;
use super::related::{self, Holds, RelatedCounts};
use super::statements::Scope;
use super::transaction::{Mode, Patience, Setback, Transaction};
use crate::catalog::Id;
use crate::postgres::{Class, Error, Result, Session};
use crate::sql::row::Rows;
use crate::store::journal::Image;

#[derive(Debug, Default)]
pub struct Step {
    pub cleaned: u64,
    pub related: RelatedCounts,
    pub journal_bytes: u64,
    /// The time spent on reaching the bottom of a family, which fewer rows would not shorten.
    pub descent: Duration,
    /// The positions of the suspects that have no target.
    pub gone: Vec<usize>,
    /// This many suspects from the front need no other attempt now.
    pub finished: usize,
    /// Those among them with a row that another transaction holds.
    pub locked: Vec<Id>,
    pub returned: Vec<Image>,
    pub chained: Vec<(usize, Image)>,
    /// The next transaction may change more rows than this one could.
    pub outgrown: bool,
}

/// What one turn has learnt about the table's triggers and foreign keys.
#[derive(Default)]
pub struct Manner {
    pub holds: Holds,
    /// A transaction met a lock when its own work had used up the time for waiting.
    pub was_late: bool,
    waiting: Waiting,
    /// They write rows of the table, and were seen not to bring the first suspect's orphans back.
    cleared: bool,
}

/// Rows that another transaction holds are skipped. A lock that a trigger or a cascade needs cannot
/// be, and one that is passed from client to client is never free within a brief wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Waiting {
    #[default]
    Untried,
    Helps,
    Futile,
}

enum Attempted {
    Done(Step),
    /// The change was rolled back, because triggers wrote to the table and orphans were left.
    Doubted {
        cleaned: u64,
        left: u64,
    },
}

pub async fn count(session: &Session, scope: &Scope<'_>, ids: &[Id]) -> Result<Step, Setback> {
    let transaction = Transaction::new(session, scope, Patience::Brief);
    let row = transaction.begin(Mode::Count, [scope.count(ids)]).await;
    let [row] = transaction.end(row).await?;
    Ok(Step {
        cleaned: number(&row, "picked"),
        gone: gone(&row),
        finished: ids.len(),
        ..Step::default()
    })
}

/// Changes up to `size` rows for the orphans of `ids`, which are some of the turn's suspects `all`.
/// A trigger that writes them again would make that endless, so where triggers write to the table,
/// the orphans are counted with and without the change.
pub async fn change(
    session: &Session,
    scope: &Scope<'_>,
    (ids, all): (&[Id], &[Id]),
    size: Size,
    manner: &mut Manner,
) -> Result<Step, Setback> {
    loop {
        match change_somehow(session, scope, (ids, all), size, manner).await? {
            Attempted::Done(step) => {
                manner.cleared &= step.finished == 0;
                return Ok(step);
            }
            Attempted::Doubted { cleaned, left } => {
                if left + cleaned > count(session, scope, ids).await?.cleaned {
                    return Err(scope.association().swallowed().into());
                }
                manner.cleared = true;
            }
        }
    }
}

/// Either way, the targets are last read once the rows are held. The quick way comes first, and gives
/// up as soon as another transaction is involved.
async fn change_somehow(
    session: &Session,
    scope: &Scope<'_>,
    (ids, all): (&[Id], &[Id]),
    size: Size,
    manner: &mut Manner,
) -> Result<Attempted, Setback> {
    let is_lock = |result: &Result<Attempted, Setback>| matches!(result, Err(Setback::Failed(error)) if error.class == Class::Lock);
    let (cleared, holds) = (manner.cleared, &mut manner.holds);
    let has_relatives = scope.has_relatives() || holds.is_in_use();
    let mut attempt = async |quick: bool, patience| {
        let transaction = Transaction::new(session, scope, patience);
        let step = match quick {
            true => direct(&transaction, ids, size.rows).await,
            false if has_relatives => related::attempt(&transaction, (ids, all), size, holds).await,
            false => locking(&transaction, ids, size.rows).await,
        };
        conclude(&transaction, step, ids, cleared).await
    };
    if manner.waiting != Waiting::Helps {
        if scope.association().order.is_none() && scope.ids_are_exact() && !has_relatives {
            let result = attempt(true, Patience::Brief).await;
            if !is_lock(&result) {
                return result;
            }
        }
        let started = Instant::now();
        let result = attempt(false, Patience::Brief).await;
        let is_late = started.elapsed() > scope.association().lock_deadline / 2;
        manner.was_late = has_relatives && is_lock(&result) && is_late;
        if !is_lock(&result) || manner.waiting == Waiting::Futile {
            return result;
        }
    }
    let result = attempt(false, Patience::Long).await;
    manner.waiting = match is_lock(&result) {
        true => Waiting::Futile,
        false => Waiting::Helps,
    };
    result
}

/// Makes the last checks, and ends the transaction.
async fn conclude(
    transaction: &Transaction<'_>,
    step: Result<Step, Setback>,
    ids: &[Id],
    cleared: bool,
) -> Result<Attempted, Setback> {
    let (session, scope) = (transaction.session, transaction.scope);
    let checked = async {
        let step = step?;
        let cleaned = step.cleaned;
        let deletes = scope.association().deletes();
        let rewritten = transaction.confirm(if deletes { 0 } else { cleaned });
        if rewritten.await? && cleaned > 0 && !cleared {
            let left = number(&scope.count(ids).row(session).await?, "picked");
            if left > 0 {
                session.batch("ROLLBACK AND CHAIN").await?;
                return Ok(Attempted::Doubted { cleaned, left });
            }
        }
        Ok(Attempted::Done(step))
    };
    transaction.end(checked.await).await
}

/// Changes the rows, then checks the targets again.
async fn direct(transaction: &Transaction<'_>, ids: &[Id], limit: usize) -> Result<Step, Setback> {
    let (mut step, reached) = match transaction.scope.deletes_plainly() {
        true => delete_found(transaction, ids, limit).await?,
        false => change_found(transaction, ids, limit).await?,
    };
    let full = step.cleaned == limit as u64;
    step.finished = if full { reached - 1 } else { ids.len() };
    Ok(step)
}

/// Also returns the ordinal of the last suspect that had rows.
async fn change_found(
    transaction: &Transaction<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<(Step, usize), Setback> {
    let scope = transaction.scope;
    let statements = [scope.change_found(ids, limit), scope.still_gone(ids)];
    let [row, again] = transaction.begin(Mode::Change, statements).await?;
    let (gone, rows) = (
        gone(&row),
        (number(&row, "picked"), number(&row, "changed")),
    );
    confirm_undisturbed(rows, &gone, &again)?;
    Ok((
        Step {
            gone,
            ..changed(scope, &row)?
        },
        reached(&row),
    ))
}

/// As `change_found`, for a plain delete.
async fn delete_found(
    transaction: &Transaction<'_>,
    ids: &[Id],
    limit: usize,
) -> Result<(Step, usize), Setback> {
    let scope = transaction.scope;
    let statements = [scope.delete_found(ids, limit), scope.still_gone(ids)];
    let [(_, cleaned), (review, _)] = transaction.begin_counting(Mode::Change, statements).await?;
    let again = review.first().ok_or(Setback::Stale)?;
    let found: Option<Vec<i64>> = again.get("found");
    let Some([picked, reached, bytes, gone @ ..]) = found.as_deref() else {
        return Err(related::got_in_between().into());
    };
    let step = Step {
        cleaned,
        journal_bytes: bytes.unsigned_abs(),
        gone: positions(gone),
        ..Step::default()
    };
    confirm_undisturbed((picked.unsigned_abs(), cleaned), &step.gone, again)?;
    Ok((step, *reached as usize))
}

/// Whoever held one of the rows may have changed it, or put its target back, before letting go.
fn confirm_undisturbed(
    (picked, changed): (u64, u64),
    were_gone: &[usize],
    again: &Row,
) -> Result<()> {
    let still_gone = gone(again);
    let all_gone = || HashSet::<_>::from_iter(&still_gone).is_superset(&were_gone.iter().collect());
    match picked == changed && (were_gone == still_gone || all_gone()) {
        true => Ok(()),
        false => Err(related::got_in_between()),
    }
}

/// Locks the rows that are free, then checks and changes them.
async fn locking(transaction: &Transaction<'_>, ids: &[Id], limit: usize) -> Result<Step, Setback> {
    let (session, scope) = (transaction.session, transaction.scope);
    let statements = [scope.lock(ids, limit)];
    let [found] = transaction.begin(Mode::Change, statements).await?;
    let rows = Rows::read(&found);
    let mut step = change_locked(transaction, &rows).await?;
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

async fn change_locked(transaction: &Transaction<'_>, rows: &Rows) -> Result<Step> {
    let (session, scope) = (transaction.session, transaction.scope);
    if rows.ctids.is_empty() {
        return Ok(Step::default());
    }
    let Some(order) = &scope.association().order else {
        transaction.limit_waits().await?;
        return changed(scope, &scope.change_locked(rows, None).row(session).await?);
    };
    let lists = lists::lock(session, scope.lists(order), rows).await?;
    if lists.owners.is_empty() {
        return Ok(Step::default());
    }
    transaction.limit_waits().await?;
    let row = scope.change_locked(rows, Some(&lists)).row(session).await?;
    let step = changed(scope, &row)?;
    if step.cleaned > 0 {
        lists::renumber(transaction, &lists).await?;
    }
    Ok(step)
}

/// Reads a change's result. One that leaves an orphan in place is an error, or it would never end.
pub fn changed(scope: &Scope, row: &Row) -> Result<Step> {
    let cleaned = number(row, "changed");
    let unresolved = number(row, "unresolved") > 0;
    if unresolved && scope.association().nulled().is_empty() {
        let error = Error::new(Class::Refused, "set leaves the where condition true");
        return Err(error.with_help("change set so that it makes where false, then reload polyfk"));
    }
    if unresolved || cleaned != number(row, "picked") {
        return Err(scope.association().swallowed());
    }
    let returned: Option<Json<Vec<Image>>> = row.try_get("returned")?;
    Ok(Step {
        cleaned,
        journal_bytes: number(row, "journal_bytes"),
        returned: returned.map(|json| json.0).unwrap_or_default(),
        ..Step::default()
    })
}

pub fn number(row: &Row, column: &str) -> u64 {
    row.get::<_, Option<i64>>(column)
        .map_or(0, i64::unsigned_abs)
}

pub fn gone(row: &Row) -> Vec<usize> {
    positions(&row.get::<_, Vec<i64>>("gone"))
}

fn positions(ordinals: &[i64]) -> Vec<usize> {
    ordinals.iter().map(|&n| n as usize - 1).collect()
}

/// The ordinal of the suspect whose rows filled the batch.
fn reached(row: &Row) -> usize {
    let ordinal = row.get::<_, Option<i64>>("reached");
    ordinal.map_or(1, |ordinal| ordinal as usize)
}
