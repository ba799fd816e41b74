//! The references that a foreign key keeps from being deleted, as one turn has learnt of them.
//!
//! Only the server says that a key is in the way, because a trigger may clear it. Once it has named
//! one, the rows that this key points at are left out and the others go. Where the role cannot read
//! the key's table, the references are halved down to those rows instead.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use super::family::{Family, Origin, Relative};
use crate::catalog::{Fate, Id, Link, Related};
use crate::cleanup::statements::{ALL, Found};
use crate::cleanup::transaction::Transaction;
use crate::postgres::{Class, Error, Result};
use crate::sql::row::{Address, Rows};

/// Whether a table has a trigger on `DELETE`, which could remove the rows that block one.
const MAY_CLEAR_KEYS: &str = "SELECT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = $1 AND NOT tgisinternal AND tgtype & 8 > 0)";

#[derive(Default)]
pub struct Holds {
    /// A foreign key has refused a change.
    refused: bool,
    /// The links that the server has named, by position.
    named: Vec<(usize, Rc<Error>)>,
    /// Those of the suspects that are not finished, in the order in which they were found.
    held: Vec<(Rc<Origin>, Rc<Error>)>,
    addresses: HashSet<Address>,
    /// The references that the last transaction set out from.
    tried: Vec<Rc<Origin>>,
    /// How many the next one may.
    most: Option<usize>,
}

impl Holds {
    pub fn is_in_use(&self) -> bool {
        self.refused
    }

    pub fn has(&self, address: &Address) -> bool {
        self.addresses.contains(address)
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// A new turn would start again at the first of one id's held references. So the turn lasts up to
    /// this much longer, to get past them. Halving is too slow for that to be worth as long.
    pub fn overtime(&self) -> Duration {
        match (self.is_within_one_id(), self.named.is_empty()) {
            (false, _) => Duration::ZERO,
            (true, true) => Duration::from_secs(1),
            (true, false) => Duration::from_secs(9),
        }
    }

    fn is_within_one_id(&self) -> bool {
        let first = self.held.first().map(|(origin, _)| &origin.id);
        first.is_some()
            && self
                .held
                .iter()
                .all(|(origin, _)| Some(&origin.id) == first)
    }

    pub(super) fn rows(&self) -> Rows {
        self.addresses.iter().collect()
    }

    pub(super) fn most_references(&self, rows: usize) -> usize {
        self.most.unwrap_or(rows).clamp(1, rows)
    }

    /// The transaction changes `size` rows for `tops`, and could change `rows`.
    pub(super) fn note(&mut self, tops: &[Relative], size: usize, rows: usize) {
        self.tried = tops.iter().map(|top| Rc::clone(&top.origin)).collect();
        self.tried.dedup_by(|a, b| Rc::ptr_eq(a, b));
        if size > 0 {
            let doubled = self.most.map_or(rows, |most| most * 2);
            let fitting = (size > tops.len()).then(|| self.tried.len() * rows / size);
            self.most = Some(doubled.min(fitting.unwrap_or(usize::MAX)).clamp(1, 1 << 30));
        }
    }

    /// Learns from a violated foreign key. Returns false if trying again would end the same way.
    pub fn learn(&mut self, related: &Related, error: &Error) -> bool {
        let name = error.constraint.as_deref();
        let is_named = |link: &Link| {
            link.fate == Fate::Blocks && link.names.iter().any(|n| Some(n.as_str()) == name)
        };
        let links = Vec::from_iter(
            related
                .links
                .iter()
                .enumerate()
                .filter(|(_, link)| is_named(link)),
        );
        let mut error = error.clone();
        if let Some((_, link)) = links.first() {
            error.help = Some(link.unblocking(related));
        }
        let (error, known, tried) = (
            Rc::new(error),
            self.named.len(),
            std::mem::take(&mut self.tried),
        );
        for (at, link) in links {
            if related.nodes[link.below].readable
                && self.named.iter().all(|(other, _)| *other != at)
            {
                self.named.push((at, Rc::clone(&error)));
            }
        }
        let is_first = !std::mem::replace(&mut self.refused, true);
        match &tried[..] {
            _ if self.named.len() > known => true,
            [] => is_first,
            [origin] => {
                self.most = Some(1);
                self.hold(origin, &error)
            }
            several => {
                self.most = Some(several.len() / 2);
                true
            }
        }
    }

    fn hold(&mut self, origin: &Rc<Origin>, error: &Rc<Error>) -> bool {
        let is_new = self.addresses.insert(origin.address.clone());
        self.held
            .extend(is_new.then(|| (Rc::clone(origin), Rc::clone(error))));
        is_new
    }

    /// Holds each reference in `family` that a named key points at, or at a row that must go
    /// before it. Returns whether there was any.
    pub(super) async fn find(
        &mut self,
        transaction: &Transaction<'_>,
        family: &Family,
    ) -> Result<bool> {
        let related = &transaction.scope.association().related;
        let mut open = Vec::new();
        for (link, error) in &self.named {
            let blocked = blocked(transaction, &related.links[*link], family).await?;
            open.extend(blocked.into_iter().map(|at| (at, Rc::clone(error))));
        }
        let mut above: HashMap<usize, Vec<usize>> = HashMap::new();
        for tie in family.ties.iter().filter(|_| !open.is_empty()) {
            if related.links[tie.link].fate != Fate::Nulled {
                above.entry(tie.below).or_default().push(tie.above);
            }
        }
        let mut any = false;
        while let Some((at, error)) = open.pop() {
            any |= self.hold(&family.rows[at].origin, &error);
            let above = above.remove(&at).into_iter().flatten();
            open.extend(above.map(|at| (at, Rc::clone(&error))));
        }
        Ok(any)
    }

    /// Before the dependents of `top` go without it: holds it if it could not follow them.
    pub(super) async fn foresee(
        &mut self,
        transaction: &Transaction<'_>,
        top: &Relative,
    ) -> Result<bool> {
        let related = &transaction.scope.association().related;
        let mut alone = Family::default();
        alone.add(top.clone());
        let table = related.nodes[top.node].table();
        let (session, scope) = (transaction.session, transaction.scope);
        if table.has_triggers()
            && session
                .query_one(MAY_CLEAR_KEYS, &[&top.address.table])
                .await?
                .get(0)
        {
            return Ok(false);
        }
        for (_, link) in related.links_to(top.node) {
            let holder = &related.nodes[link.below];
            let may_go = related
                .links
                .iter()
                .any(|l| l.below == link.below && l.fate == Fate::Deleted);
            if link.fate != Fate::Blocks || may_go || !holder.readable {
                continue;
            }
            // The orphans among the rows that point at it go first, as its thread.
            let (above, mut orphans) = (alone.addresses(&alone.reached_by(link, [0])), Vec::new());
            if link.below == scope.position() {
                orphans =
                    Found::read(&scope.holders(link, &above, ALL, false).row(session).await?)?;
            }
            let orphans = Rows::from_iter(orphans.iter().map(|found| &found.address));
            if !scope
                .blocked(link, &above, &orphans)
                .rows(session)
                .await?
                .is_empty()
            {
                let message = format!(
                    "deleting from {} would violate foreign key constraint {:?} on {}",
                    table.name().label(),
                    link.names[0],
                    holder.table().name().label()
                );
                let error = Error::new(Class::Refused, message).with_help(link.unblocking(related));
                self.refused = true;
                return Ok(self.hold(&top.origin, &Rc::new(error)));
            }
        }
        Ok(false)
    }

    /// Takes the ids with a held reference out of `left`, and forgets their references.
    pub fn take_from(&mut self, left: &mut Vec<Id>) -> Vec<(Vec<Id>, Error)> {
        // Where the id column ignores case, another row of the id may spell it otherwise.
        let folded = |id: &Id| Vec::from_iter(id.iter().map(|part| part.to_lowercase()));
        let errors = self
            .held
            .iter()
            .map(|(origin, error)| (folded(&origin.id), error));
        let errors = HashMap::<_, _>::from_iter(errors);
        let failed = left.extract_if(.., |id| {
            !errors.is_empty() && errors.contains_key(&folded(id))
        });
        let failed = Vec::from_iter(failed.map(|id| {
            let error = Error::clone(errors[&folded(&id)]);
            (vec![id], error)
        }));
        let done = HashSet::<_>::from_iter(failed.iter().map(|(ids, _)| folded(&ids[0])));
        for (origin, _) in self
            .held
            .extract_if(.., |(origin, _)| done.contains(&folded(&origin.id)))
        {
            self.addresses.remove(&origin.address);
        }
        failed
    }

    /// At the end of a turn, the last id may have references that were not tried yet. Unless it
    /// had the turn to itself, it gets the next.
    pub fn spare_the_last(&mut self) {
        if let Some((last, _)) = self
            .held
            .last()
            .filter(|_| !self.is_within_one_id())
            .cloned()
        {
            self.held.retain(|(origin, _)| origin.id != last.id);
        }
    }
}

/// The doomed rows of `family` at which a row that stays points by `link`.
async fn blocked(
    transaction: &Transaction<'_>,
    link: &Link,
    family: &Family,
) -> Result<Vec<usize>> {
    let above = family.reached_by(link, 0..family.rows.len());
    if above.is_empty() {
        return Ok(above);
    }
    let (rows, doomed) = (
        family.addresses(&above),
        family.addresses(&family.doomed(link.below)),
    );
    transaction.limit_waits().await?;
    let statement = transaction.scope.blocked(link, &rows, &doomed);
    let found = statement.rows(transaction.session).await?;
    Ok(Vec::from_iter(
        found
            .iter()
            .map(|row| above[row.get::<_, i64>(0) as usize - 1]),
    ))
}
