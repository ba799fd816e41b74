//! Knows which of the application's deletes are not fully cleaned, for `polyfk.wait_for_cleanup()`.
//!
//! All work has a *root*: the delete that led to it, through any chain. A root is held while its work
//! is queued, running or pending, and from a cleanup's commit until the stream has shown what that
//! deleted in turn. Each of those stages takes hold before the one before it lets go. With a gap
//! between two of them, a caller could be told that all is clean and then read an orphan.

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

#[derive(Default)]
pub struct Unfinished {
    held: Rc<Held>,
    /// The tables and partitions that are targets.
    targets: RefCell<HashSet<u32>>,
    /// Cleanups that may have deleted targets, by transaction id, until the stream has shown or passed them.
    commits: RefCell<HashMap<u32, Rc<Hold>>>,
    /// Those that have committed, each with a position after its commit.
    ends: RefCell<BTreeSet<(Lsn, u32)>>,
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
        lower(held, self.stored.get()).map_or(received, |root| root.min(received))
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
        let counts = |xid| commits.get(xid).is_some_and(|h| h.root.position < bound);
        let ends = ends.iter().filter(|(_, xid)| counts(xid));
        ends.map(|(end, _)| *end).max()
    }

    /// Call it once `works` are in the pending table, and before their holds are dropped.
    pub fn note_stored(&self, works: &[Work]) {
        let roots = works.iter().filter_map(|work| work.root);
        if let lowest @ Some(_) = roots.map(|root| root.position).min() {
            for cell in [&self.stored, &self.stored_meanwhile] {
                cell.set(lower(cell.get(), lowest));
            }
            self.note_pending_changed();
        }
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
        let unfinished = self;
        Chain { unfinished, root }
    }

    /// For a sweep that does the work of the deletes which a doubt keeps in the pending table.
    pub fn chain_of_stored(&self) -> Option<Chain<'_>> {
        self.stored.get().map(|root| self.chain(Root::at(root)))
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
}

impl Chain<'_> {
    /// Commits the session's transaction. `fires` says that the table has triggers or cascades.
    pub(super) async fn commit(
        &self,
        session: &Session,
        association: &Association,
        fires: bool,
    ) -> Result<()> {
        const XID: &str = "SELECT pg_current_xact_id_if_assigned()::text::int8";
        const END: &str = "SELECT (pg_current_wal_insert_lsn() - '0/0')::int8";
        let unfinished = self.unfinished;
        let mut xid = None;
        if fires || unfinished.can_chain(association) {
            xid = session.query_one(XID, &[]).await?.get::<_, Option<i64>>(0);
        }
        let Some(xid) = xid.map(|xid| xid as u32) else {
            return session.batch("COMMIT").await;
        };
        // The stream can deliver the commit before this connection reports it.
        let hold = unfinished.hold(self.root.next());
        unfinished.commits.borrow_mut().insert(xid, hold);
        let (committed, end) = join(session.batch("COMMIT"), session.query_one(END, &[])).await;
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
