//! How long the stream has stayed behind the server at one position.

use std::cell::Cell;
use std::time::Duration;

use tokio::time::Instant;

use crate::replication::Lsn;

/// After a longer break between two looks, the stream has had no chance to move.
const LONGEST_BREAK: Duration = Duration::from_secs(10);

/// Outlives an active run, because a silent sender ends one before a stall is reported.
#[derive(Default)]
pub struct Progress {
    /// The end of the server's flushed WAL, if it was read since the last look.
    pub flushed: Cell<Option<Lsn>>,
    standstill: Cell<Option<Standstill>>,
}

#[derive(Clone, Copy)]
struct Standstill {
    position: Lsn,
    since: Instant,
    seen: Instant,
}

impl Progress {
    pub fn moves(&self) {
        self.standstill.take();
    }

    /// Notes that the stream is behind at `position`, and returns for how long it has been.
    pub fn stands(&self, position: Lsn, now: Instant) -> Duration {
        let earlier = self.standstill.get();
        let unbroken = earlier.filter(|s| s.position == position && now - s.seen <= LONGEST_BREAK);
        let since = unbroken.map_or(now, |standstill| standstill.since);
        self.standstill.set(Some(Standstill {
            position,
            since,
            seen: now,
        }));
        now - since
    }

    /// Keeps the time that an inquiry took from counting as a break.
    pub fn still_stands(&self, now: Instant) {
        let standstill = self.standstill.get();
        self.standstill
            .set(standstill.map(|s| Standstill { seen: now, ..s }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standstill_outlasts_a_reconnection_but_not_an_outage_or_a_move() {
        let (progress, start) = (Progress::default(), Instant::now());
        let looks = [(5, 0), (5, 8), (5, 16), (5, 60), (5, 61), (6, 62)];
        let lasted = looks.map(|(position, second)| {
            let now = start + Duration::from_secs(second);
            progress.stands(Lsn(position), now).as_secs()
        });
        assert_eq!(lasted, [0, 8, 16, 0, 1, 0]);
    }
}
