//! Turns the stream's events into queued suspects.
//!
//! The received position moves only between transactions, once all their suspects hold a ticket. A
//! position from the middle of a transaction could be acknowledged before the rest of its deletes
//! had arrived.

use std::collections::HashMap;
use std::rc::Rc;

use super::active_run::ActiveRun;
use super::queue::Queue;
use super::routes::{Routes, Suspects};
use crate::catalog::Catalog;
use crate::cleanup::Hold;
use crate::postgres::{Class, Error, Result};
use crate::replication::Lsn;
use crate::replication::pgoutput::{Event, Relation, Transaction};

pub struct Reader<'a> {
    run: &'a ActiveRun<'a>,
    pub queue: &'a Queue,
    /// The tables that were followed before this run.
    former_tables: Vec<u32>,
    /// What `routes` were made from.
    catalog: Rc<Catalog>,
    relations: HashMap<u32, Relation>,
    routes: HashMap<u32, Rc<Routes>>,
    open: Option<(Transaction, Rc<Hold>)>,
}

impl<'a> Reader<'a> {
    pub fn new(run: &'a ActiveRun<'a>, queue: &'a Queue, former_tables: Vec<u32>) -> Self {
        Self {
            run,
            queue,
            former_tables,
            catalog: run.catalog(),
            relations: HashMap::new(),
            routes: HashMap::new(),
            open: None,
        }
    }

    /// A keepalive can come in the middle of a transaction, and then says nothing of use.
    pub fn keepalive(&mut self, position: Lsn) {
        if self.open.is_none() {
            self.receive(position);
        }
    }

    /// Whether the value at `place` in the rows of `relation` is part of a key or a reference.
    pub fn wants(&mut self, relation: u32, place: usize) -> bool {
        self.routes(relation)
            .is_ok_and(|routes| routes.reads(place))
    }

    pub fn event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Begin(transaction) => {
                let hold = self.run.daemon.cleaner.unfinished.hold_for(&transaction);
                self.open = Some((transaction, hold));
            }
            Event::Commit { end } => {
                self.open = None;
                self.receive(end);
            }
            Event::Relation(relation) => {
                self.routes.remove(&relation.oid);
                self.relations.insert(relation.oid, relation);
            }
            Event::Delete { relation, old } => {
                let routes = self.routes(relation)?;
                if let Some(table) = &routes.label {
                    self.run.daemon.telemetry.deletes_seen(table, 1);
                }
                self.queue(routes.deleted(&old))?;
            }
            Event::Update { relation, old, new } => {
                let routes = self.routes(relation)?;
                self.queue(routes.written(true, old.as_ref(), &new))?;
            }
            Event::Insert { relation, new } => {
                let routes = self.routes(relation)?;
                self.queue(routes.written(false, None, &new))?;
            }
            Event::Truncate { relations } => {
                for relation in relations {
                    let routes = self.routes(relation)?;
                    self.queue(routes.truncated())?;
                }
            }
            Event::Other => {}
        }
        Ok(())
    }

    fn receive(&self, position: Lsn) {
        self.run.acks.borrow_mut().receive(position);
        self.run.daemon.cleaner.unfinished.receive(position);
        self.run.wake.acknowledger.notify_one();
    }

    fn queue<'r>(&self, suspects: impl IntoIterator<Item = Suspects<'r>>) -> Result<()> {
        let (transaction, hold) = self
            .open
            .as_ref()
            .ok_or_else(|| out_of_order("outside a transaction"))?;
        for (lane, ids) in suspects {
            let ticket = || self.run.acks.borrow_mut().issue();
            self.queue.push(lane, (*transaction, hold), ids, ticket);
        }
        Ok(())
    }

    fn routes(&mut self, oid: u32) -> Result<Rc<Routes>> {
        let catalog = self.run.catalog();
        if !Rc::ptr_eq(&catalog, &self.catalog) {
            self.catalog = catalog;
            self.routes.clear();
        }
        if let Some(routes) = self.routes.get(&oid) {
            return Ok(Rc::clone(routes));
        }
        let relation = self.relations.get(&oid);
        let relation = relation.ok_or_else(|| out_of_order("before describing its table"))?;
        let routes = Rc::new(Routes::new(&self.catalog, &self.former_tables, relation));
        self.routes.insert(oid, Rc::clone(&routes));
        Ok(routes)
    }
}

fn out_of_order(when: &str) -> Error {
    Error::new(
        Class::Connection,
        format!("the stream sent a change {when}"),
    )
}
