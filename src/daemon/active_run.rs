//! What the tasks of one active run share. Each task owns the rest of its state.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::Daemon;
use super::acks::Acks;
use super::reporter::Reporter;
use super::source::Source;
use crate::catalog::Catalog;
use crate::postgres::{Connector, Ident, Result, Session};
use crate::store::missed;
use crate::store::work::Root;

/// A turn this long means that single statements are slow.
const CONGESTED: Duration = Duration::from_secs(3);

pub struct ActiveRun<'a> {
    pub daemon: &'a Daemon,
    pub source: &'a Source<'a>,
    /// It holds the lease.
    pub control: &'a Session,
    /// It reaches the same server as `control`.
    pub connector: &'a Connector,
    pub slot: Ident,
    pub catalog: RefCell<Rc<Catalog>>,
    pub acks: RefCell<Acks>,
    pub congestion: Congestion,
    pub reporter: Reporter<'a>,
    pub wake: Wake,
}

/// How the tasks call on each other.
#[derive(Default)]
pub struct Wake {
    pub acknowledger: Notify,
    /// The acknowledger is to ask the server how far it has got.
    pub position_is_wanted: Cell<bool>,
    pub pending_worker: Notify,
    pub sweeper: Notify,
    /// A hold is no reason to wake the sweeper before this.
    pub next_recount: Cell<Option<Instant>>,
    /// When a caller of `polyfk.wait_for_cleanup()` was last seen.
    pub last_caller: Cell<Option<Instant>>,
}

impl Wake {
    pub fn note_caller(&self) {
        self.last_caller.set(Some(Instant::now()));
    }

    /// Whether somebody may be waiting for a cleanup, because somebody did a moment ago.
    pub fn has_callers(&self) -> bool {
        const LATELY: Duration = Duration::from_secs(10);
        (self.last_caller.get()).is_some_and(|at| at.elapsed() < LATELY)
    }

    pub fn recount_is_due(&self) -> bool {
        self.next_recount.get() <= Some(Instant::now())
    }
}

impl<'a> ActiveRun<'a> {
    pub fn new(
        source: &'a Source,
        control: &'a Session,
        connector: &'a Connector,
        slot: Ident,
    ) -> Self {
        Self {
            daemon: source.daemon,
            source,
            control,
            connector,
            slot,
            catalog: RefCell::default(),
            acks: RefCell::default(),
            congestion: Congestion::default(),
            reporter: Reporter::new(source.daemon),
            wake: Wake::default(),
        }
    }

    pub fn catalog(&self) -> Rc<Catalog> {
        Rc::clone(&self.catalog.borrow())
    }

    /// The associations of `catalog` that no operator has paused.
    pub fn unpaused<'c>(&self, catalog: &'c Catalog) -> Vec<&'c str> {
        let (pauses, all) = (&self.daemon.cleaner.pauses, catalog.associations.iter());
        let unpaused = all.filter(|association| !pauses.covers(association));
        unpaused.map(|a| a.name.as_str()).collect()
    }

    /// Whether `polyfk.wait_for_cleanup()` answers for the association, which may be broken.
    pub fn is_awaited(&self, name: &str) -> bool {
        let (config, catalog) = (&self.daemon.config, self.catalog());
        let mut configured = config.associations.iter();
        // A tenant that has gone is no longer configured.
        let name_in_file = catalog.tenants.get(name).map_or(name, |t| &t.stated);
        match catalog.get(name) {
            Some(association) => association.delay.is_zero(),
            None => configured.any(|a| a.name == name_in_file && a.delay.is_zero()),
        }
    }

    /// Keeps `root` unfinished though its work is dropped, because its type is broken.
    pub async fn note_missed(
        &self,
        session: &Session,
        (association, type_value): (&str, &str),
        root: Root,
    ) -> Result<()> {
        if self.is_awaited(association) {
            missed::add(session, association, type_value, root.position).await?;
            self.daemon.cleaner.unfinished.note_stored_root(root);
        }
        Ok(())
    }

    /// Drops the statements that `session` prepared for an earlier catalog. They can name a type that
    /// a migration has since replaced under the same name.
    pub fn renew_statements(&self, session: &Session, prepared_for: &mut Rc<Catalog>) {
        if !Rc::ptr_eq(prepared_for, &self.catalog.borrow()) {
            *prepared_for = self.catalog();
            session.forget_prepared();
        }
    }
}

/// The associations whose cleanup is so slow that the stream leaves it to the pending table, and
/// until when.
#[derive(Default)]
pub struct Congestion(RefCell<HashMap<String, Instant>>);

impl Congestion {
    pub fn affects(&self, association: &str) -> bool {
        let until = self.0.borrow().get(association).copied();
        until.is_some_and(|until| Instant::now() < until)
    }

    pub fn note_turn(&self, association: &str, started: Instant) {
        if started.elapsed() > CONGESTED {
            let until = Instant::now() + started.elapsed() * 2;
            self.0.borrow_mut().insert(association.to_owned(), until);
        }
    }
}
