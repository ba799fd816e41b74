//! Knows which of the application's deletes are not fully cleaned, for `polyfk.wait_for_cleanup()`.
//!
//! All work has a *root*: the delete that led to it, through any chain. A root is held while its work
//! is queued, running or pending, and from a cleanup's commit until the stream has shown what that
//! deleted in turn. Each of those stages takes hold before the one before it lets go. With a gap
//! between two of them, a caller could be told that all is clean and then read an orphan.
//!
//! A sweep can *overtake* a root's work, and delete its rows first. The chain then goes on under a later
//! root, so the overtaken one stays unfinished until all is clean up to where that was noticed.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use futures_util::future::join;
use tokio::sync::Notify;

use crate::catalog::{Association, Catalog};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;
use crate::replication::pgoutput::Transaction;
use crate::store::work::{Root, Work};

/// Beyond this many overtaken roots, the newest share an entry.
const MOST_OVERTAKEN: usize = 1024;

#[derive(Default)]
pub struct Unfinished {
    held: Rc<Held>,
    /// The tables and partitions that are targets.
    targets: RefCell<HashSet<u32>>,
    /// Cleanups that may have deleted targets, by transaction id, until the stream has shown or passed them.
    commits: RefCell<HashMap<u32, Rc<Hold>>>,
    /// Those that have committed, each with a position after its commit.
    ends: RefCell<BTreeSet<(Lsn, u32)>>,
    /// Each overtaken root, with a position after the commits that did its work.
    overtaken: RefCell<BTreeMap<Lsn, Lsn>>,
    /// How far the stream has got.
    received: Cell<Lsn>,
    /// No root in the pending table is lower than this.
    stored: Cell<Option<Lsn>>,
    /// The lowest that was stored since the table began to be read.
    stored_meanwhile: Cell<Option<Lsn>>,
    /// The table's rows have changed since then.
    pub stored_changed: Cell<bool>,
    /// A batch from the stream has had its turn.
    pub batch_ended: Cell<bool>,
}

#[derive(Default)]
struct Held {
    roots: RefCell<BTreeMap<Lsn, usize>>,
    changed: Notify,
}

/// Keeps a root unfinished until it is dropped.
pub struct Hold {
    pub root: Root,
    held: Rc<Held>,
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut roots = self.held.roots.borrow_mut();
        match roots.get_mut(&self.root.position) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(roots.remove(&self.root.position)),
        }
        self.held.changed.notify_one();
    }
}

/// The lower of two positions, either of which may be absent.
pub fn lower(a: Option<Lsn>, b: Option<Lsn>) -> Option<Lsn> {
    a.into_iter().chain(b).min()
}

impl Unfinished {
    /// Forgets an earlier active run. The pending table counts as unfinished until it has been read.
    pub fn restart(&self) {
        self.commits.borrow_mut().clear();
        self.ends.borrow_mut().clear();
        self.overtaken.borrow_mut().clear();
        self.received.take();
        self.stored.set(Some(Lsn::default()));
    }

    pub fn follow(&self, catalog: &Catalog) {
        let targets = catalog.associations.iter().flat_map(|a| a.targets());
        let leaves = targets.flat_map(|target| target.table.leaves());
        self.targets.replace(leaves.map(|leaf| leaf.oid).collect());
        self.held.changed.notify_one();
    }

    /// Resolves when a root may have been finished, or the stream has moved.
    pub async fn changed(&self) {
        self.held.changed.notified().await;
    }

    /// The position before which every delete that has been `received` is fully cleaned.
    pub fn clean_before(&self, received: Lsn) -> Lsn {
        let held = self.held.roots.borrow().keys().next().copied();
        let mut clean = lower(held, self.stored.get()).map_or(received, |root| root.min(received));
        let mut overtaken = self.overtaken.borrow_mut();
        for (&root, &until) in overtaken.iter().rev() {
            if until > clean {
                clean = clean.min(root);
            }
        }
        overtaken.retain(|_, until| *until > clean);
        clean
    }

    /// The position before which the roots lie that a caller with this `bound` waits for.
    pub fn reach(&self, bound: Lsn) -> Lsn {
        let further = |reach: Lsn, (&root, &until): (&Lsn, &Lsn)| match root < reach {
            true => reach.max(until),
            false => reach,
        };
        self.overtaken.borrow().iter().fold(bound, further)
    }

    fn note_overtaken(&self, root: Lsn, until: Lsn) {
        let mut overtaken = self.overtaken.borrow_mut();
        let shared = overtaken.range(..=root).next_back().map(|(root, _)| *root);
        let shared = shared.filter(|_| overtaken.len() >= MOST_OVERTAKEN);
        let entry = overtaken.entry(shared.unwrap_or(root)).or_default();
        *entry = until.max(*entry);
        self.held.changed.notify_one();
    }

    /// Call it before stored work goes whose rows somebody else may have deleted while it waited.
    pub async fn found_done(
        &self,
        session: &Session,
        association: &Association,
        root: Root,
    ) -> Result<()> {
        let mut leaves = association.homes.iter().flat_map(|home| home.leaves());
        if leaves.any(|leaf| leaf.has_triggers) || self.can_chain(association) {
            let now: i64 = session.query_one(END, &[]).await?.get(0);
            self.note_overtaken(root.position, Lsn(now.unsigned_abs()));
        }
        Ok(())
    }

    fn hold(&self, root: Root) -> Rc<Hold> {
        let held = Rc::clone(&self.held);
        *held.roots.borrow_mut().entry(root.position).or_default() += 1;
        Rc::new(Hold { root, held })
    }

    /// For the suspects of a transaction from the stream. A cleanup passes on the root of its work.
    pub fn hold_for(&self, transaction: &Transaction) -> Rc<Hold> {
        let own = self.commits.borrow_mut().remove(&transaction.xid.0);
        own.unwrap_or_else(|| self.hold(Root::at(transaction.position)))
    }

    /// The stream has shown all that committed up to `position`.
    pub fn receive(&self, position: Lsn) {
        self.received.set(self.received.get().max(position));
        let mut ends = self.ends.borrow_mut();
        while let Some(&(end, xid)) = ends.first()
            && end <= self.received.get()
        {
            ends.pop_first();
            self.commits.borrow_mut().remove(&xid);
        }
        self.held.changed.notify_one();
    }

    /// How far the stream has to get, to show what was deleted by the cleanups of roots before `bound`.
    pub fn last_commit_for(&self, bound: Lsn) -> Option<Lsn> {
        let (commits, ends) = (self.commits.borrow(), self.ends.borrow());
        let reach = self.reach(bound);
        let counts = |xid| commits.get(xid).is_some_and(|h| h.root.position < reach);
        let ends = ends.iter().filter(|(_, xid)| counts(xid));
        let overtaking = (reach > bound.max(self.received.get())).then_some(reach);
        ends.map(|(end, _)| *end).max().max(overtaking)
    }

    /// Call it once `works` are in the pending table, and before their holds are dropped.
    pub fn note_stored(&self, works: &[Work]) {
        let roots = works.iter().filter_map(|work| work.root);
        if let Some(lowest) = roots.min() {
            self.note_stored_root(lowest);
        }
    }

    pub fn note_stored_root(&self, root: Root) {
        for cell in [&self.stored, &self.stored_meanwhile] {
            cell.set(lower(cell.get(), Some(root.position)));
        }
        self.note_pending_changed();
    }

    pub fn note_pending_changed(&self) {
        self.stored_changed.set(true);
        self.held.changed.notify_one();
    }

    pub fn stored(&self) -> Option<Lsn> {
        self.stored.get()
    }

    /// `read` gives the lowest root in the pending table. Its snapshot may miss what is stored meanwhile.
    pub async fn read_stored(&self, read: impl Future<Output = Result<Option<Lsn>>>) -> Result<()> {
        self.stored_meanwhile.set(None);
        self.stored_changed.set(false);
        let lowest = read.await?;
        self.stored.set(lower(lowest, self.stored_meanwhile.get()));
        Ok(())
    }

    pub(super) fn chain(&self, root: Root) -> Chain<'_> {
        Chain {
            unfinished: self,
            root,
            borrowed: false,
        }
    }

    /// For a sweep that does the work of the deletes which a doubt keeps in the pending table.
    pub fn chain_of_stored(&self) -> Option<Chain<'_>> {
        self.stored.get().map(|root| Chain {
            borrowed: true,
            ..self.chain(Root::at(root))
        })
    }

    /// Whether a cleanup for `association` can delete or update a target, even with no trigger.
    fn can_chain(&self, association: &Association) -> bool {
        let targets = self.targets.borrow();
        let mut leaves = association.homes.iter().flat_map(|home| home.leaves());
        let mut uses = association.expressions.iter().flat_map(|code| &code.uses);
        let related = &association.related;
        leaves.any(|leaf| targets.contains(&leaf.oid))
            || related.links.iter().any(|link| link.changes_rows())
            || related.parents().next().is_some()
            || uses.any(|used| used.is_function())
    }
}

/// The root that a cleanup works for, and where its commits are noted.
#[derive(Clone, Copy)]
pub struct Chain<'a> {
    unfinished: &'a Unfinished,
    pub root: Root,
    /// The cleanup is a sweep's, and may do the work of any root.
    borrowed: bool,
}

const END: &str = "SELECT (pg_current_wal_insert_lsn() - '0/0')::int8";

/// Commits a cleanup that may have overtaken some root's work. The mark that says so is a sequence's,
/// which every process sees no later than the commit.
pub(super) async fn commit_rootless(session: &Session) -> Result<()> {
    const MARK: &str =
        "SELECT setval('polyfk.rootless', (pg_current_wal_insert_lsn() - '0/0')::int8)
        WHERE pg_current_xact_id_if_assigned() IS NOT NULL";
    let (marked, committed) = join(session.batch(MARK), session.batch("COMMIT")).await;
    marked.and(committed)
}

impl Chain<'_> {
    /// Commits the session's transaction. `fires` says that the table has triggers or cascades.
    pub(super) async fn commit(
        &self,
        session: &Session,
        association: &Association,
        fires: bool,
    ) -> Result<()> {
        // A mark from the future has come with a restore.
        const XID: &str = "SELECT pg_current_xact_id_if_assigned()::text::int8,
                CASE WHEN last_value BETWEEN $1::int8 AND pg_current_wal_insert_lsn() - '0/0'
                     THEN (pg_current_wal_insert_lsn() - '0/0')::int8 END
            FROM polyfk.rootless";
        let (unfinished, root) = (self.unfinished, self.root.position);
        let mut xid = None;
        if fires || unfinished.can_chain(association) {
            let row = session.query_one(XID, &[&root.0.cast_signed()]).await?;
            xid = row.get::<_, Option<i64>>(0);
            if let Some(now) = row.get::<_, Option<i64>>(1).filter(|_| !self.borrowed) {
                unfinished.note_overtaken(root, Lsn(now.unsigned_abs()));
            }
        }
        let commit = async {
            match self.borrowed {
                true => commit_rootless(session).await,
                false => session.batch("COMMIT").await,
            }
        };
        let Some(xid) = xid.map(|xid| xid as u32) else {
            return commit.await;
        };
        // The stream can deliver the commit before this connection reports it.
        let hold = unfinished.hold(self.root.next());
        unfinished.commits.borrow_mut().insert(xid, hold);
        let (committed, end) = join(commit, session.query_one(END, &[])).await;
        match end {
            Ok(row) => {
                let end = Lsn(row.get::<_, i64>(0).unsigned_abs());
                unfinished.ends.borrow_mut().insert((end, xid));
                // The stream may have passed it already.
                unfinished.receive(Lsn::default());
            }
            Err(_) => drop(unfinished.commits.borrow_mut().remove(&xid)),
        }
        committed
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::store::work::{Origin, Wait};

    #[test]
    fn an_overtaken_root_waits_for_the_roots_that_took_over_its_chain() {
        let unfinished = Unfinished::default();
        unfinished.note_overtaken(Lsn(10), Lsn(30));
        unfinished.note_overtaken(Lsn(20), Lsn(50));
        assert_eq!([10, 11].map(|b| unfinished.reach(Lsn(b)).0), [10, 50]);
        assert_eq!(unfinished.clean_before(Lsn(45)), Lsn(10));
        let heir = unfinished.hold(Root::at(Lsn(40)));
        let _later = unfinished.hold(Root::at(Lsn(60)));
        assert_eq!(unfinished.clean_before(Lsn(70)), Lsn(10));
        drop(heir);
        assert_eq!(unfinished.clean_before(Lsn(70)), Lsn(60));
    }

    #[test]
    fn work_that_is_stored_while_the_table_is_read_stays_unfinished() {
        let unfinished = Unfinished::default();
        unfinished.restart();
        let hold = unfinished.hold(Root::at(Lsn(10)));
        let read = async {
            unfinished.note_stored(&[Work {
                root: Some(hold.root),
                ..Work::new("tags", "Book", Vec::new(), (Origin::Gone, Wait::Lock))
            }]);
            drop(hold);
            Ok(None)
        };
        unfinished
            .read_stored(read)
            .now_or_never()
            .unwrap()
            .unwrap();
        assert_eq!(unfinished.clean_before(Lsn(30)), Lsn(10));

        let read = unfinished.read_stored(async { Ok(None) });
        read.now_or_never().unwrap().unwrap();
        assert_eq!(unfinished.clean_before(Lsn(30)), Lsn(30));
    }
}
