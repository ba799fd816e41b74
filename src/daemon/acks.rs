//! Decides which position may be acknowledged to the slot.
//!
//! Each batch holds a ticket from the time it is queued until its result is on disk, and the
//! acknowledged position never passes the oldest ticket. The server does not send an acknowledged
//! delete again, so a position that ran ahead would lose deletes at the next crash.

use std::collections::BTreeMap;

use crate::replication::Lsn;

/// Keeps the slot from passing a transaction whose work is not durable yet. Dropping one keeps
/// the slot back for good, which errs on the safe side.
#[derive(Debug)]
#[must_use]
pub struct Ticket(Lsn);

#[derive(Debug, Default)]
pub struct Acks {
    received: Lsn,
    outstanding: BTreeMap<Lsn, usize>,
    arrived: u64,
    finished: u64,
}

/// How far the stream has got, finer than its position, which stands still within a transaction.
#[derive(Clone, Copy, Debug)]
pub struct Marks {
    pub durable: Lsn,
    /// All that has arrived is on disk.
    pub idle: bool,
    received: Lsn,
    /// Counts pieces of data from the server.
    arrived: u64,
    /// Counts the tickets that were the oldest when they came back.
    finished: u64,
}

impl Marks {
    /// Whether the position moved, or the transaction that holds it got on.
    pub fn moved_since(&self, earlier: &Self) -> bool {
        self.durable > earlier.durable
            || self.finished > earlier.finished
            || self.arrived > earlier.arrived && self.durable == self.received
    }
}

impl Acks {
    /// Everything that committed up to `position` has been read, and has its tickets.
    pub fn receive(&mut self, position: Lsn) {
        self.received = self.received.max(position);
    }

    /// A change, or a part of a long one, has come from the server.
    pub fn arrive(&mut self) {
        self.arrived += 1;
    }

    /// For work of the transaction that is being read, and of any later one.
    pub fn issue(&mut self) -> Ticket {
        *self.outstanding.entry(self.received).or_default() += 1;
        Ticket(self.received)
    }

    /// The ticket's work is on disk: done, or in the pending table.
    pub fn redeem(&mut self, Ticket(position): Ticket) {
        self.finished += u64::from(position == self.durable());
        match self.outstanding.get_mut(&position) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.outstanding.remove(&position)),
        }
    }

    pub fn received(&self) -> Lsn {
        self.received
    }

    pub fn durable(&self) -> Lsn {
        let oldest = self.outstanding.keys().next();
        oldest.copied().unwrap_or(self.received)
    }

    pub fn marks(&self) -> Marks {
        Marks {
            durable: self.durable(),
            idle: self.outstanding.is_empty(),
            received: self.received,
            arrived: self.arrived,
            finished: self.finished,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quiet_stream_advances_and_never_goes_back() {
        let mut acks = Acks::default();
        acks.receive(Lsn(20));
        acks.receive(Lsn(10));
        assert_eq!(acks.durable(), Lsn(20));
    }

    #[test]
    fn the_oldest_unfinished_transaction_holds_the_position() {
        let mut acks = Acks::default();
        acks.receive(Lsn(10));
        let (first_half, second_half) = (acks.issue(), acks.issue());
        acks.receive(Lsn(20));
        let later = acks.issue();
        acks.receive(Lsn(30));

        acks.redeem(later);
        acks.redeem(second_half);
        assert_eq!(acks.durable(), Lsn(10));
        acks.redeem(first_half);
        assert_eq!(acks.durable(), Lsn(30));
    }

    #[test]
    fn only_the_oldest_unfinished_transaction_makes_progress() {
        let mut acks = Acks::default();
        acks.receive(Lsn(10));
        let (first_half, _second_half) = (acks.issue(), acks.issue());
        let start = acks.marks();
        acks.receive(Lsn(10));
        assert!(!acks.marks().moved_since(&start), "a keepalive");
        acks.arrive();
        assert!(acks.marks().moved_since(&start), "more of it arrives");

        acks.receive(Lsn(20));
        let committed = acks.marks();
        acks.arrive();
        let later = acks.issue();
        acks.redeem(later);
        assert!(!acks.marks().moved_since(&committed), "a later transaction");
        acks.redeem(first_half);
        assert!(acks.marks().moved_since(&committed), "a part of it is done");
    }

    #[test]
    fn finished_work_of_a_transaction_that_is_still_arriving_moves_nothing() {
        let mut acks = Acks::default();
        acks.receive(Lsn(10));
        let ticket = acks.issue();
        acks.redeem(ticket);
        assert_eq!(acks.durable(), Lsn(10));
    }
}
