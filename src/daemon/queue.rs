//! Holds suspects on their way from the reader to the workers. A batch grows for as long as it
//! waits.
//!
//! A full queue stops the reader. Without that limit, memory would grow with the size of the
//! application's largest transaction.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::acks::Ticket;
use super::rush::{GATHER_FOR, Rush};
use crate::catalog::Id;
use crate::cleanup::Hold;
use crate::replication::pgoutput::Transaction;

/// About 5,000 short ids.
const BATCH_BYTES: usize = 450_000;

/// What memory an id's part takes beside its text.
const PART_OVERHEAD: usize = 84;

/// Suspects that can be handled together.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Lane {
    pub association: String,
    /// As in pending work: the suspects belong to a target, and the type value is for people.
    pub target: String,
    pub type_value: String,
    pub cause: Cause,
    /// The stream showed these very rows of this very table being deleted or updated.
    pub vouches: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    Deleted,
    /// A target that has `live_when` was updated.
    Updated,
    Written,
    Truncated,
    /// A target went, and the stream does not say which.
    Unreadable,
    /// A target of a broken type went, or may have.
    Missed,
}

pub struct Batch {
    pub lane: Rc<Lane>,
    /// Never empty. In commit order, each with its suspects.
    pub parts: Vec<(Transaction, Vec<Id>)>,
    pub ticket: Ticket,
    /// That of the oldest root among the parts.
    pub hold: Rc<Hold>,
    bytes: usize,
    made: Instant,
}

pub struct Queue {
    waiting: RefCell<Waiting>,
    most_bytes: usize,
    filled: Notify,
    drained: Notify,
}

#[derive(Default)]
struct Waiting {
    /// By age.
    batches: BTreeMap<u64, Batch>,
    /// Each lane's newest batch, for each depth of a chain. If the
    /// depths were mixed, a table that refers to itself could pass an old root on without end.
    newest: HashMap<(Rc<Lane>, u32), u64>,
    made: u64,
    bytes: usize,
    rush: Rush,
}

impl Queue {
    pub fn new(workers: usize) -> Self {
        Self {
            waiting: RefCell::default(),
            most_bytes: BATCH_BYTES * (workers + 2),
            filled: Notify::new(),
            drained: Notify::new(),
        }
    }

    /// `ticket` is called where a new batch begins. It also covers what joins that batch later.
    pub fn push(
        &self,
        lane: &Rc<Lane>,
        (transaction, hold): (Transaction, &Rc<Hold>),
        ids: Vec<Id>,
        ticket: impl FnOnce() -> Ticket,
    ) {
        let waiting = &mut *self.waiting.borrow_mut();
        let has_room = |age: &u64| {
            waiting
                .batches
                .get(age)
                .is_some_and(|b| b.bytes < BATCH_BYTES)
        };
        let key = (Rc::clone(lane), hold.root.depth);
        // Most suspects follow one of their own lane, and need not pay for hashing its names.
        let last = (waiting.batches.last_key_value())
            .filter(|(_, b)| Rc::ptr_eq(&b.lane, lane) && b.hold.root.depth == key.1);
        let age = (last.map(|(age, _)| age))
            .or_else(|| waiting.newest.get(&key))
            .copied()
            .filter(has_room)
            .unwrap_or_else(|| {
                waiting.made += 1;
                waiting.newest.insert(key, waiting.made);
                // The connection that worked last has the warmest caches.
                self.filled.notify_last();
                waiting.made
            });
        let batch = waiting.batches.entry(age).or_insert_with(|| Batch {
            lane: Rc::clone(lane),
            parts: Vec::new(),
            ticket: ticket(),
            hold: Rc::clone(hold),
            bytes: 0,
            made: Instant::now(),
        });
        if hold.root.depth == 0 {
            waiting.rush.note(transaction.xid);
        }
        if hold.root < batch.hold.root {
            batch.hold = Rc::clone(hold);
        }
        let mut bytes: usize = ids
            .iter()
            .flatten()
            .map(|part| part.len() + PART_OVERHEAD)
            .sum();
        match batch.parts.last_mut() {
            Some((last, earlier)) if last.xid == transaction.xid => earlier.extend(ids),
            _ => {
                batch.parts.push((transaction, ids));
                bytes += PART_OVERHEAD;
            }
        }
        batch.bytes += bytes;
        waiting.bytes += bytes;
    }

    pub fn is_full(&self) -> bool {
        self.waiting.borrow().bytes >= self.most_bytes
    }

    pub async fn room(&self) {
        while self.is_full() {
            self.drained.notified().await;
        }
    }

    /// Batches gather only while `may_gather` says so.
    pub async fn pop(&self, may_gather: impl Fn() -> bool) -> Batch {
        loop {
            let gathering = (may_gather() && self.is_in_a_rush()).then(Instant::now);
            if let Some(batch) = self.try_pop(gathering) {
                return batch;
            }
            let oldest = self
                .waiting
                .borrow()
                .batches
                .values()
                .next()
                .map(|b| b.made);
            match oldest {
                Some(made) => drop(timeout_at(made + GATHER_FOR, self.filled.notified()).await),
                None => self.filled.notified().await,
            }
        }
    }

    pub fn is_in_a_rush(&self) -> bool {
        self.waiting.borrow().rush.is_on(Instant::now())
    }

    /// The oldest batch, or with `gathering` the oldest that has stopped gathering by that time.
    fn try_pop(&self, gathering: Option<Instant>) -> Option<Batch> {
        let gathering = gathering.filter(|_| !self.is_full());
        let mut waiting = self.waiting.borrow_mut();
        // The links of a chain come one after another, so they have nothing to gather.
        let may_grow = |batch: &Batch| batch.hold.root.depth == 0 && batch.bytes < BATCH_BYTES;
        let gathers =
            |b: &Batch| gathering.is_some_and(|now| may_grow(b) && now < b.made + GATHER_FOR);
        let (&age, _) = waiting.batches.iter().find(|(_, batch)| !gathers(batch))?;
        let batch = waiting.batches.remove(&age)?;
        if !waiting.batches.is_empty() {
            // This worker may have been the only one to hear of the others.
            self.filled.notify_last();
        }
        let key = (Rc::clone(&batch.lane), batch.hold.root.depth);
        if waiting.newest.get(&key) == Some(&age) {
            waiting.newest.remove(&key);
        }
        waiting.bytes -= batch.bytes;
        self.drained.notify_one();
        Some(batch)
    }
}

#[cfg(test)]
mod tests {
    use super::super::acks::Acks;
    use std::time::SystemTime;

    use super::*;
    use crate::replication::{Lsn, Xid};

    fn push(queue: &Queue, type_value: &str, xid: u32, id: &str) {
        let lane = Rc::new(Lane {
            association: "tags".into(),
            target: type_value.into(),
            type_value: type_value.into(),
            cause: Cause::Deleted,
            vouches: true,
        });
        let transaction = Transaction {
            xid: Xid(xid),
            position: Lsn::default(),
            committed_at: SystemTime::UNIX_EPOCH,
        };
        let hold = crate::cleanup::Unfinished::default().hold_for(&transaction);
        queue.push(&lane, (transaction, &hold), vec![vec![id.into()]], || {
            Acks::default().issue()
        });
    }

    fn pop(queue: &Queue) -> String {
        let batch = queue.try_pop(None).unwrap();
        let parts = batch
            .parts
            .iter()
            .map(|(t, ids)| format!("{}:{}", t.xid.0, ids.concat().concat()));
        format!(
            "{} {}",
            batch.lane.type_value,
            Vec::from_iter(parts).join(" ")
        )
    }

    #[test]
    fn a_waiting_batch_takes_in_its_lane_and_one_that_has_left_does_not() {
        let queue = Queue::new(1);
        for (type_value, xid, id) in [
            ("Book", 1, "a"),
            ("Film", 1, "b"),
            ("Book", 1, "c"),
            ("Book", 2, "d"),
        ] {
            push(&queue, type_value, xid, id);
        }
        assert_eq!(pop(&queue), "Book 1:ac 2:d");
        push(&queue, "Book", 2, "e");
        assert_eq!([pop(&queue), pop(&queue)], ["Film 1:b", "Book 2:e"]);
    }

    #[test]
    fn a_batch_gathers_until_it_is_old_or_full_and_holds_up_no_other() {
        let (queue, start) = (Queue::new(1), Instant::now());
        let popped = |now| queue.try_pop(Some(now)).map(|b| b.lane.type_value.clone());
        push(&queue, "Book", 1, "a");
        push(&queue, "Film", 2, &"x".repeat(BATCH_BYTES));
        assert_eq!([popped(start), popped(start)], [Some("Film".into()), None]);
        assert_eq!(popped(Instant::now() + GATHER_FOR), Some("Book".into()));
    }

    #[test]
    fn long_ids_fill_it_as_many_short_ones_do() {
        let queue = Queue::new(1);
        for _ in 0..3 {
            assert!(!queue.is_full());
            push(&queue, "Book", 1, &"x".repeat(BATCH_BYTES));
        }
        assert!(queue.is_full());
        assert_eq!(queue.try_pop(None).unwrap().parts[0].1.len(), 1);
        assert!(!queue.is_full());
    }
}
