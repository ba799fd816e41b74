//! A cleanup whose references have related rows, or are held by a foreign key.
//!
//! It locks the references, then the rows that hang on them, and confirms that the targets are
//! still gone before it changes any. All of it is one transaction. So a dependent never goes for a
//! live reference, and a counter is exact at every commit.

mod census;
mod change;
mod family;
mod holds;
mod layers;
mod parents;
mod walk;

use std::collections::{BTreeMap, HashSet};

pub use census::census;
pub(super) use holds::Holds;

use self::family::{Family, Relative};
use self::walk::Walk;
use super::attempt::{self, Step};
use super::lists;
use super::pace::Size;
use super::statements::Found;
use super::transaction::{Mode, Setback, Transaction};
use crate::catalog::Id;
use crate::postgres::{Class, Error, Result};
use crate::sql::lists::Lists;
use crate::sql::row::{Address, Rows};

/// The number of related rows by table, and by `delete` or `set_null`.
pub type RelatedCounts = BTreeMap<(String, &'static str), u64>;

pub fn add_counts(
    total: &mut RelatedCounts,
    more: impl IntoIterator<Item = ((String, &'static str), u64)>,
) {
    for (kind, rows) in more {
        *total.entry(kind).or_default() += rows;
    }
}

/// Changes as many of the orphans of `ids` as fit in `size` with their related rows. Their thread
/// takes in the orphans of `kin`, and any others that nothing tells to wait.
pub(super) async fn attempt(
    transaction: &Transaction<'_>,
    (ids, kin): (&[Id], &[Id]),
    size: Size,
    holds: &mut Holds,
) -> Result<Step, Setback> {
    let (session, scope) = (transaction.session, transaction.scope);
    let (limit, skipped) = (holds.most_references(size.rows), holds.rows());
    let statement = scope.orphans(ids, limit, &skipped, true);
    let [row] = transaction.begin(Mode::Change, [statement]).await?;
    let (locked, own) = (Found::read(&row)?, scope.position());
    let mut tops = Vec::from_iter(
        locked
            .iter()
            .map(|found| Relative::reference(own, found.clone())),
    );

    let mut lists = lock_lists(
        transaction,
        &Rows::from_iter(tops.iter().map(|t| &t.address)),
    )
    .await?;
    if let Some(lists) = &lists {
        let free = orphans_among(transaction, tops.iter().map(|t| &t.address), Some(lists)).await?;
        tops.retain(|top| free.contains(&top.address));
    }
    let free = HashSet::<_>::from_iter(tops.iter().map(|top| top.address.clone()));
    let kin = kin.iter().chain(locked.iter().flat_map(|found| &found.id));
    let (family, descent) = Walk::new(transaction, kin, size)
        .choose(tops, holds)
        .await?;

    let references = || family.references().map(|row| &row.address);
    if !references().all(|address| free.contains(address)) {
        lists = lock_lists(transaction, &Rows::from_iter(references())).await?;
    }
    confirm(transaction, &family, lists.as_ref()).await?;
    let done = HashSet::<_>::from_iter(references().cloned());
    let mut step = change::apply(transaction, family, lists.as_ref()).await?;

    let is_open = |found: &&Found| {
        free.contains(&found.address)
            && !done.contains(&found.address)
            && !holds.has(&found.address)
    };
    (step.gone, step.descent) = (attempt::gone(&row), descent);
    step.finished = match (locked.iter().find(is_open), locked.last()) {
        (Some(open), _) => open.n - 1,
        (None, Some(last)) if locked.len() == limit && !free.is_empty() => last.n - 1,
        // Another attempt would lock the same rows, and change none of them again.
        (None, Some(last)) if locked.len() == limit && scope.home.indexed => last.n,
        (None, _) => ids.len(),
    };
    if step.finished > 0 {
        let left = scope.left_over(&ids[..step.finished]).rows(session).await?;
        step.locked = left.iter().map(|row| row.get(0)).collect();
    }
    Ok(step)
}

/// Locks the ordered lists that `rows` are in, as far as they are free. `None` without `order`.
async fn lock_lists<'a>(transaction: &Transaction<'a>, rows: &Rows) -> Result<Option<Lists<'a>>> {
    let (session, scope) = (transaction.session, transaction.scope);
    match &scope.association().order {
        Some(order) if !rows.ctids.is_empty() => lists::lock(session, scope.lists(order), rows)
            .await
            .map(Some),
        _ => Ok(None),
    }
}

/// Those of the locked `rows` that are orphans in a new snapshot, and are in one of `lists`.
async fn orphans_among(
    transaction: &Transaction<'_>,
    rows: impl Iterator<Item = &Address>,
    lists: Option<&Lists<'_>>,
) -> Result<HashSet<Address>> {
    let rows = Rows::from_iter(rows);
    let statement = transaction.scope.still_orphans(&rows, lists);
    let found = statement.rows(transaction.session).await?;
    Ok(found.iter().map(Address::read).collect())
}

/// Fails unless every reference that a related row goes for is still an orphan.
async fn confirm(
    transaction: &Transaction<'_>,
    family: &Family,
    lists: Option<&Lists<'_>>,
) -> Result<()> {
    // The references' own statement checks them as it changes them.
    if family.rows.iter().all(Relative::is_reference) {
        return Ok(());
    }
    let origins = HashSet::<_>::from_iter(family.rows.iter().map(|row| &row.origin.address));
    let lists = lists.filter(|_| family.references().count() == origins.len());
    let confirmed = orphans_among(transaction, origins.iter().copied(), lists).await?;
    match confirmed.len() == origins.len() {
        true => Ok(()),
        false => Err(got_in_between()),
    }
}

pub(super) fn got_in_between() -> Error {
    Error::new(Class::Lock, "another transaction got in between")
}
