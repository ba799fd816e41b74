//! Changes a family of locked rows: it empties keys, deletes from the bottom up, and then settles
//! with the parents and listeners.
//!
//! Each row is copied to the journal just before it goes, after the triggers of the rows below it
//! have run. Undo fires those triggers in the opposite order, and so ends with the rows as they were.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::family::{Family, Role, Tie};
use super::layers::{Layers, layers};
use super::parents::Dues;
use super::{add_counts, got_in_between};
use crate::catalog::{Fate, Related};
use crate::cleanup::attempt::{Step, changed, number};
use crate::cleanup::lists;
use crate::cleanup::statements::{Change, relatives};
use crate::cleanup::transaction::Transaction;
use crate::postgres::{Class, Error, Ident, Result};
use crate::sql::lists::Lists;
use crate::sql::row::Address;

/// The most rows in one batch of the journal.
const BATCH_ROWS: usize = 5_000;

struct Changer<'a> {
    transaction: &'a Transaction<'a>,
    related: &'a Related,
    family: Family,
    /// A statement or its triggers may have written new versions of the rows.
    moved: bool,
    step: Step,
}

pub async fn apply(
    transaction: &Transaction<'_>,
    family: Family,
    lists: Option<&Lists<'_>>,
) -> Result<Step> {
    if family.rows.is_empty() {
        return Ok(Step::default());
    }
    let mut changer = Changer {
        transaction,
        related: &transaction.scope.association().related,
        family,
        moved: false,
        step: Step::default(),
    };
    let mut dues = Dues::new(transaction);
    let (ties, layers) = changer.order().await?;
    changer.empty_keys(&ties, &layers.cut, &mut dues).await?;
    for node in 0..changer.related.nodes.len() {
        if changer.related.nodes[node].has_effects() {
            let doomed = changer.find_again(changer.family.doomed(node)).await?;
            dues.note_changed(node, &changer.family, &doomed).await?;
        }
    }
    changer.moved |= dues.settle_early().await?;
    changer.delete(&layers.depths, lists).await?;
    dues.settle().await?;
    Ok(changer.step)
}

impl<'a> Changer<'a> {
    /// The ties between the doomed rows, also by keys that the walk did not follow, and their order.
    async fn order(&self) -> Result<(Vec<Tie>, Layers)> {
        let (session, scope, family) = (
            self.transaction.session,
            self.transaction.scope,
            &self.family,
        );
        let mut ties = family.ties.clone();
        ties.retain(|tie| family.rows[tie.below].is_doomed());
        let all_references = family.references().count() == family.rows.len();
        for (at, link) in self.related.links.iter().enumerate() {
            let is_known = scope.follows(link) && (link.changes_rows() || all_references);
            let (above, below) = (
                family.reached_by(link, 0..family.rows.len()),
                family.doomed(link.below),
            );
            if is_known || above.is_empty() || below.is_empty() {
                continue;
            }
            ties.retain(|tie| tie.link != at);
            let rows = (family.addresses(&above), family.addresses(&below));
            for pair in scope.ties(link, &rows.0, &rows.1).rows(session).await? {
                let [high, low] = [0, 1].map(|column| pair.get::<_, i64>(column) as usize - 1);
                ties.push(Tie {
                    above: above[high],
                    below: below[low],
                    link: at,
                });
            }
        }
        let can_cut = |tie: &Tie| {
            let link = &self.related.links[tie.link];
            let table = self.related.nodes[link.below].table();
            !link.releasing.is_empty() && table.may("UPDATE") && table.may("DELETE")
        };
        let layers = layers(family.rows.len(), &ties, can_cut);
        Ok((ties, layers))
    }

    /// Sets to null the keys of the rows that stay, and the keys of `cut`, which close a circle.
    async fn empty_keys(&mut self, ties: &[Tie], cut: &[usize], dues: &mut Dues<'a>) -> Result<()> {
        let mut links_of: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
        let tied = self
            .family
            .ties
            .iter()
            .map(|tie| (tie.below, Role::Nulled(tie.link)));
        let found = self.family.rows.iter().map(|row| row.role).enumerate();
        for (at, role) in tied.chain(found) {
            if let Role::Nulled(link) = role
                && !self.family.rows[at].is_doomed()
                && self.related.links[link].fate == Fate::Nulled
            {
                links_of.entry(at).or_default().insert(link);
            }
        }
        // A row with no primary key could not be found again, so each is changed only once.
        let mut staying: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (at, links) in links_of {
            let is_listed = links
                .iter()
                .any(|&link| self.related.links[link].listed.is_some());
            let by_hand = is_listed || self.family.rows[at].by_hand;
            staying
                .entry((Vec::from_iter(links), by_hand))
                .or_default()
                .push(at);
        }
        for ((links, by_hand), rows) in staying {
            let (rows, link) = (self.find_again(rows).await?, &self.related.links[links[0]]);
            dues.note_nulled(link.below, &self.family, &rows).await?;
            let mut nulled = Vec::from_iter(
                links
                    .iter()
                    .flat_map(|&link| self.related.links[link].nulled.clone()),
            );
            nulled.sort_by_key(|column| column.number);
            nulled.dedup_by_key(|column| column.number);
            let change = Change {
                link,
                nulled: &nulled,
                cascades: !by_hand,
            };
            self.change(change, &rows, true).await?;
        }
        let mut circling: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for tie in cut.iter().map(|&at| ties[at]) {
            // No cascade reaches it by this key any more.
            self.family.rows[tie.below].by_hand = true;
            circling.entry(tie.link).or_default().push(tie.below);
        }
        for (link, rows) in circling {
            let (rows, link) = (self.find_again(rows).await?, &self.related.links[link]);
            let change = Change {
                link,
                nulled: &link.releasing,
                cascades: false,
            };
            self.change(change, &rows, false).await?;
        }
        Ok(())
    }

    async fn delete(&mut self, depths: &[usize], lists: Option<&Lists<'_>>) -> Result<()> {
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (at, row) in self.family.rows.iter().enumerate() {
            let link = match row.role {
                Role::Reference => None,
                Role::Deleted(link) => Some(link),
                Role::Nulled(_) => continue,
            };
            let group = Reverse((depths[at], link, row.by_hand));
            groups.entry(group).or_default().push(at);
        }
        // A cascade's triggers run with the statement that sets it off.
        let mut rows = self.family.rows.iter();
        let has_triggers = rows.any(|row| self.related.nodes[row.node].table().has_triggers());
        for (Reverse((_, link, by_hand)), rows) in groups {
            let rows = self.find_again(rows).await?;
            match link {
                None => self.change_references(&rows, lists).await?,
                Some(link) => {
                    self.note_chained(&rows).await?;
                    let change = Change {
                        link: &self.related.links[link],
                        nulled: &[],
                        cascades: !by_hand,
                    };
                    self.change(change, &rows, true).await?;
                }
            }
            self.moved |= has_triggers && by_hand;
        }
        Ok(())
    }

    async fn change_references(&mut self, rows: &[usize], lists: Option<&Lists<'_>>) -> Result<()> {
        let (session, scope) = (self.transaction.session, self.transaction.scope);
        let addresses = self.family.addresses(rows);
        self.transaction.limit_waits().await?;
        let step = changed(
            scope,
            &scope.change_locked(&addresses, lists).row(session).await?,
        )?;
        if step.cleaned != rows.len() as u64 {
            // The rows are locked, so those that are neither changed nor there were taken by this transaction.
            let left = relatives::values(scope.node(), &[], &addresses)
                .rows(session)
                .await?;
            let left = left
                .first()
                .map_or(0, |row| row.get::<_, i64>(1).unsigned_abs());
            if step.cleaned + left == rows.len() as u64 {
                return Err(got_in_between());
            }
            let message =
                "deleting the dependents of a reference also deleted the reference, or moved it";
            let help = "a cascade or a trigger leads back to it; make the key that does so nullable, or take its entry out of `dependents`";
            return Err(Error::new(Class::Refused, message).with_help(help));
        }
        if let Some(lists) = lists {
            lists::renumber(self.transaction, lists).await?;
            self.moved = true;
        }
        self.step.cleaned += step.cleaned;
        self.step.journal_bytes += step.journal_bytes;
        self.step.returned.extend(step.returned);
        Ok(())
    }

    /// Reads the keys by which other associations know some related rows of one node.
    async fn note_chained(&mut self, rows: &[usize]) -> Result<()> {
        let Some(node) = rows
            .first()
            .map(|&at| &self.related.nodes[self.family.rows[at].node])
        else {
            return Ok(());
        };
        for (position, target) in self.transaction.scope.job.chained.iter().enumerate() {
            let column = |name: &Ident| node.table().column(name.bare()).cloned();
            let key: Option<Vec<_>> = target.key_names().into_iter().map(column).collect();
            if let Some(key) = key.filter(|_| target.table.overlaps(node.table())) {
                let addresses = self.family.addresses(rows);
                let keys = relatives::values(node, &key, &addresses)
                    .rows(self.transaction.session)
                    .await?;
                self.step
                    .chained
                    .extend(keys.iter().map(|row| (position, row.get(0))));
            }
        }
        Ok(())
    }

    /// With `counted`, the rows show in the outcome.
    async fn change(&mut self, change: Change<'_>, rows: &[usize], counted: bool) -> Result<()> {
        let (session, scope) = (self.transaction.session, self.transaction.scope);
        let node = &self.related.nodes[change.link.below];
        let label = node.table().name().label();
        for rows in rows.chunks(BATCH_ROWS) {
            let addresses = self.family.addresses(rows);
            let origins = rows
                .iter()
                .map(|&at| self.family.rows[at].origin.entry.as_str());
            self.transaction.limit_waits().await?;
            let statement = scope.change_related(change, &addresses, origins.collect());
            let result = statement.row(session).await?;
            if number(&result, "changed") != rows.len() as u64 {
                let message =
                    format!("a trigger skipped the change of a row of {label}, or moved the row");
                let help = "let that table's triggers pass polyfk's change, then run: polyfk retry";
                return Err(match node.is_lockable() {
                    true => Error::new(Class::Refused, message).with_help(help),
                    false => got_in_between(),
                });
            }
            self.step.journal_bytes += number(&result, "journal_bytes");
        }
        let deletes = change.nulled.is_empty();
        self.moved |= !deletes && !change.cascades;
        let kind = (label, if deletes { "delete" } else { "set_null" });
        add_counts(
            &mut self.step.related,
            (counted && !rows.is_empty()).then_some((kind, rows.len() as u64)),
        );
        Ok(())
    }

    /// Brings the addresses of some rows of one node up to date. Returns those that no trigger
    /// has deleted.
    async fn find_again(&mut self, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let all = &mut self.family.rows;
        let has_key =
            |&at: &usize| !all[at].key.is_empty() && all[at].key.iter().all(Option::is_some);
        let keyed = Vec::from_iter(rows.iter().copied().filter(|_| self.moved).filter(has_key));
        let Some(&first) = keyed.first() else {
            return Ok(rows);
        };
        let keys = Vec::from_iter(
            keyed
                .iter()
                .map(|&at| (all[at].address.table, &all[at].key)),
        );
        let statement = relatives::addresses(&self.related.nodes[all[first].node], &keys);
        let found = statement.rows(self.transaction.session).await?;
        drop(statement);
        let mut now = HashMap::<_, _>::from_iter(keyed.iter().map(|&at| (at, None)));
        for row in &found {
            now.insert(
                keyed[row.get::<_, i64>(2) as usize - 1],
                Some(Address::read(row)),
            );
        }
        rows.retain(|at| match now.remove(at) {
            Some(Some(address)) => {
                all[*at].address = address;
                true
            }
            Some(None) => false,
            None => true,
        });
        Ok(rows)
    }
}
