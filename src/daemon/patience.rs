//! How long the stream may be silent.
//!
//! A server that works through a huge transaction of other tables answers nobody, and would do so
//! again after each reconnection. So the limit doubles until the stream gets past the place where it
//! fell silent.

use std::cell::Cell;
use std::time::Duration;

use crate::postgres::{Class, Error};
use crate::replication::Lsn;

pub struct Patience {
    usual: Duration,
    raised: Cell<Option<(Lsn, Duration)>>,
}

impl Patience {
    pub fn new(usual: Duration) -> Self {
        Self {
            usual,
            raised: Cell::default(),
        }
    }

    pub fn at(&self, received: Lsn) -> Duration {
        match self.raised.get() {
            Some((place, limit)) if received <= place => limit,
            _ => self.usual,
        }
    }

    pub fn ran_out(&self, received: Lsn) -> Error {
        let limit = self.at(received);
        self.raised.set(Some((received, limit.saturating_mul(2))));
        let waited = humantime::format_duration(limit);
        Error::new(
            Class::Connection,
            format!("the replication stream was silent for {waited}"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patience_doubles_until_the_silent_place_is_passed() {
        let patience = Patience::new(Duration::from_secs(10));
        patience.ran_out(Lsn(5));
        patience.ran_out(Lsn(5));
        assert_eq!(
            [4, 5, 6].map(|at| patience.at(Lsn(at)).as_secs()),
            [40, 40, 10]
        );
    }
}
