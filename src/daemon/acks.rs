//! Which position may be acknowledged to the slot.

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
}

impl Acks {
    /// Everything that committed up to `position` has been read, and has its tickets.
    pub fn receive(&mut self, position: Lsn) {
        self.received = self.received.max(position);
    }

    /// For work of the transaction that is being read, and of any later one.
    pub fn issue(&mut self) -> Ticket {
        *self.outstanding.entry(self.received).or_default() += 1;
        Ticket(self.received)
    }

    /// The ticket's work is on disk: done, or in the pending table.
    pub fn redeem(&mut self, Ticket(position): Ticket) {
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

    pub fn is_idle(&self) -> bool {
        self.outstanding.is_empty()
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
    fn finished_work_of_a_transaction_that_is_still_arriving_moves_nothing() {
        let mut acks = Acks::default();
        acks.receive(Lsn(10));
        let ticket = acks.issue();
        acks.redeem(ticket);
        assert_eq!(acks.durable(), Lsn(10));
    }
}
