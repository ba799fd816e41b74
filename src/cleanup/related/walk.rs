//! Follows foreign keys down from locked references, and chooses what fits in one transaction.
//!
//! The choice is closed: whatever hangs on a chosen row is chosen too. A reference goes together
//! with all of its dependents where those fit. Where they do not, the deepest go first, in
//! transactions of their own that hold the reference and confirm its target's absence as well.

use std::collections::HashSet;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::Holds;
use super::family::{Family, Relative, Role, Tie};
use crate::catalog::{Case, Fate, Id, Link, Related};
use crate::cleanup::pace::Size;
use crate::cleanup::statements::Found;
use crate::cleanup::transaction::Transaction;
use crate::postgres::{Class, Error, Result};

/// The most rows that are journalled in one transaction where they cannot be split.
const MOST_AT_ONCE: usize = 100_000;

pub struct Walk<'a> {
    transaction: &'a Transaction<'a>,
    related: &'a Related,
    /// The ids whose orphans may be cleaned now. `None` where all may.
    kin: Option<HashSet<&'a Id>>,
    size: Size,
}

enum Walked {
    Whole(Family),
    /// There are too many. These are the last that were found, all by one link.
    Cut(Vec<Relative>),
}

impl<'a> Walk<'a> {
    pub fn new(
        transaction: &'a Transaction<'a>,
        kin: impl Iterator<Item = &'a Id>,
        size: Size,
    ) -> Self {
        let related = &transaction.scope.association().related;
        let (association, value) = (
            transaction.scope.association(),
            &transaction.scope.job.case.value,
        );
        // Elsewhere an orphan that is no suspect may still be waiting for its target.
        let is_settled =
            |case: &Case| case.doubt.waits.is_none() && case.doubt.shelters().next().is_none();
        let all = association.delay.is_zero()
            && !association.watch_writes
            && association.case(value).is_some_and(is_settled);
        Self {
            transaction,
            related,
            kin: (!all).then(|| kin.collect()),
            size,
        }
    }

    /// The family of the first of `tops`, or a part of the first one's. It notes in `holds` the
    /// references that a foreign key keeps, and leaves those out. With it comes the time that went
    /// on the walks that were given up.
    pub async fn choose(
        &self,
        mut tops: Vec<Relative>,
        holds: &mut Holds,
    ) -> Result<(Family, Duration)> {
        let (mut descended, mut whole) = (HashSet::new(), self.size.family);
        let started = Instant::now();
        loop {
            let spent = started.elapsed();
            let most = if tops.len() > 1 {
                self.size.rows
            } else {
                whole
            };
            match self.walk(&tops, most, holds).await? {
                Walked::Whole(family) => {
                    if !holds.find(self.transaction, &family).await? {
                        holds.note(&tops, family.rows.len(), self.size.rows);
                        return Ok((family, spent));
                    }
                }
                Walked::Cut(_) if tops.len() > 1 => tops.truncate(tops.len() / 2),
                Walked::Cut(_) if holds.foresee(self.transaction, &tops[0]).await? => {}
                Walked::Cut(mut last)
                    if self.can_split(&last) && descended.insert(tops[0].address.clone()) =>
                {
                    last.truncate(self.size.rows);
                    last.iter_mut().for_each(|row| row.by_hand = true);
                    tops = last;
                }
                Walked::Cut(_) if whole < MOST_AT_ONCE => whole = MOST_AT_ONCE,
                Walked::Cut(_) => return Err(too_many()),
            }
            tops.retain(|top| !holds.has(&top.origin.address));
        }
    }

    /// The server's cascade takes all of its rows at once. Only polyfk itself can take some.
    fn can_split(&self, rows: &[Relative]) -> bool {
        rows.first().is_some_and(|row| {
            let node = &self.related.nodes[row.node];
            let may_delete = node.table().may("DELETE") || !row.is_doomed();
            node.is_lockable() && may_delete && !node.table().root.has_rules
        })
    }

    async fn walk(&self, tops: &[Relative], most: usize, holds: &Holds) -> Result<Walked> {
        let (session, scope) = (self.transaction.session, self.transaction.scope);
        let mut family = Family::default();
        let mut level = Vec::from_iter(tops.iter().map(|top| family.add(top.clone()).0));
        while !level.is_empty() {
            let mut next = Vec::new();
            for (at, link) in self.related.links.iter().enumerate() {
                let above = family.reached_by(link, level.iter().copied());
                if above.is_empty() || !scope.follows(link) {
                    continue;
                }
                let rows = family.addresses(&above);
                self.transaction.limit_waits().await?;
                let found = scope.holders(link, &rows, most + 1, true);
                let found = Found::read(&found.row(session).await?)?;
                let (is_cut, known) = (found.len() > most, next.len());
                for found in found {
                    let above = above[found.n - 1];
                    let Some(row) = self.relative((at, link), &family.rows[above], found, holds)
                    else {
                        continue;
                    };
                    let (below, is_new) = family.add(row);
                    family.ties.push(Tie {
                        above,
                        below,
                        link: at,
                    });
                    next.extend(is_new.then_some(below));
                }
                let last = &next[known..];
                // Orphans that are not ours to clean hold their parent, however many there are.
                let is_held = link.fate == Fate::Blocks && last.is_empty();
                if (is_cut && !is_held) || family.rows.len() > most {
                    return Ok(Walked::Cut(
                        last.iter().map(|&at| family.rows[at].clone()).collect(),
                    ));
                }
            }
            level = next;
        }
        Ok(Walked::Whole(family))
    }

    /// What becomes of a row that points at `above`. `None` if it stays as it is.
    fn relative(
        &self,
        (at, link): (usize, &Link),
        above: &Relative,
        found: Found,
        holds: &Holds,
    ) -> Option<Relative> {
        let is_kin = |id: &Id| self.kin.as_ref().is_none_or(|kin| kin.contains(id));
        if found.id.as_ref().is_some_and(is_kin) && !holds.has(&found.address) {
            return Some(Relative::reference(link.below, found));
        }
        Some(Relative {
            node: link.below,
            address: found.address,
            key: found.key,
            role: match link.fate {
                Fate::Deleted => Role::Deleted(at),
                Fate::Nulled => Role::Nulled(at),
                Fate::Defaulted | Fate::Blocks => return None,
            },
            origin: Rc::clone(&above.origin),
            by_hand: link.listed.is_some(),
        })
    }
}

fn too_many() -> Error {
    let message =
        format!("more than {MOST_AT_ONCE} rows would have to go at once with one reference");
    let help =
        "apply the grants from `polyfk setup --print`, so that its cascades can be taken in parts";
    Error::new(Class::Refused, message).with_help(help)
}
