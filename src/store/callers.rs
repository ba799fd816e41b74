//! The daemon's side of `polyfk.wait_for_cleanup()`, whose own side is in `migrations/`.
//!
//! The two talk only through advisory locks. Those write no WAL, wake a caller without polling, and
//! end with the daemon's connection, so no answer outlives the daemon that gave it.
//!
//! Callers gather in one of a ring of *rooms*, and block on its gate. The daemon closes the room,
//! and only then reads the WAL position up to which it must clean for them. When it has, it takes the
//! lock that is the answer, and frees the gate. A room loses its answer before it opens again. So a
//! caller that has seen its room open, and later sees an answer, knows that the answer covers its call.
//! One that finds none goes to the next room.

use super::lease::CLASS;
use crate::postgres::{Connector, Params, Result, Session};
use crate::replication::Lsn;

/// Held by the one connection that may take the other locks.
const OWNER: i32 = 998;
/// Held beside the lease. Without it, callers get false at once.
const SERVING: i32 = 999;

const FIRST_ROOM: i32 = 1000;
const ROOM_KEYS: i32 = 8;
const ROOMS: usize = 16;

/// A room's locks, as offsets from its first key. The callers hold `PRESENT`, and `UNFLUSHED` if
/// some of the WAL before their call was not on disk.
const OPEN: i32 = 0;
const GATE: i32 = 1;
const PRESENT: i32 = 2;
const UNFLUSHED: i32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Cleaned = 4,
    Refused = 5,
}

/// The callers in a room that has been closed.
#[derive(Debug)]
pub struct Group {
    room: usize,
    /// Every delete that was committed before their calls lies before this.
    pub bound: Lsn,
    /// The stream cannot reach `bound` until somebody flushes the WAL.
    pub unflushed: bool,
}

pub enum Look {
    /// With the end of the WAL.
    Nobody(Lsn),
    Answered,
    Waiting(Group),
}

pub struct Callers {
    pub session: Session,
    open: usize,
    answers: [Option<Answer>; ROOMS],
    published: Option<Lsn>,
    /// At the last look, an operator had paused something.
    pub paused: bool,
}

fn first_key(room: usize) -> i32 {
    FIRST_ROOM + ROOM_KEYS * room as i32
}

fn position(value: i64) -> Lsn {
    Lsn(value.unsigned_abs())
}

/// Lets callers wait for as long as `control` lasts, and so through a reload.
pub async fn invite(control: &Session) -> Result<()> {
    let sql = format!("SET LOCAL lock_timeout = '2s'; SELECT pg_advisory_lock({CLASS}, {SERVING})");
    control.batch(&sql).await
}

impl Callers {
    pub async fn open(connector: &Connector) -> Result<Self> {
        let session = connector.connect().await?;
        // A session's locks are not freed all at once, so it waits for the last of a predecessor's.
        // If this process hangs, the server frees them for a successor.
        let (idle, last) = (connector.timeout().as_millis(), first_key(ROOMS) - 1);
        let sql = format!(
            "SET idle_session_timeout = {idle}; SET lock_timeout = '1s';
             SELECT pg_advisory_lock({CLASS}, {OWNER});
             SELECT pg_advisory_lock_shared({CLASS}, key), pg_advisory_unlock_shared({CLASS}, key)
             FROM generate_series({FIRST_ROOM}, {last}) key;
             SET lock_timeout = 0;
             SELECT pg_advisory_lock({CLASS}, {FIRST_ROOM} + {GATE}), pg_advisory_lock({CLASS}, {FIRST_ROOM} + {OPEN})"
        );
        session.batch(&sql).await?;
        Ok(Self {
            session,
            open: 0,
            answers: [None; ROOMS],
            published: None,
            paused: false,
        })
    }

    /// Closes the open room if somebody is in it, and opens the next, whose group must have had its
    /// answer. If all before `clean` is enough for the callers, and nothing is paused, they get
    /// theirs in the same round trip.
    pub async fn look(&mut self, clean: Lsn) -> Result<Look> {
        let held = |key| {
            format!(
                "(CASE WHEN pg_try_advisory_lock({CLASS}, $1 + {key}) THEN pg_advisory_unlock({CLASS}, $1 + {key}) END) IS NULL"
            )
        };
        let (present, unflushed) = (held(PRESENT), held(UNFLUSHED));
        let cleaned = Answer::Cleaned as i32;
        // The items of a select list run in their order.
        let sql = format!(
            "WITH closed AS MATERIALIZED (
                 SELECT pg_advisory_unlock({CLASS}, $2::int4 + $3::int4) AS forgot,
                        pg_advisory_lock({CLASS}, $2 + {GATE}) AS barred, pg_advisory_lock({CLASS}, $2 + {OPEN}) AS opened,
                        pg_advisory_unlock({CLASS}, $1::int4 + {OPEN}) AS shut,
                        (CASE WHEN {unflushed} THEN pg_current_wal_insert_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0')::int8 AS bound
                 WHERE {present})
             SELECT bound, bound > pg_current_wal_flush_lsn() - '0/0', (pg_current_wal_insert_lsn() - '0/0')::int8, paused,
                    CASE WHEN bound <= $4 AND NOT paused THEN pg_advisory_lock({CLASS}, $1 + {cleaned}) END,
                    CASE WHEN bound <= $4 AND NOT paused THEN pg_advisory_unlock({CLASS}, $1 + {GATE}) END
             FROM (SELECT EXISTS (SELECT FROM polyfk.pause) AS paused) one LEFT JOIN closed ON true"
        );
        let (room, next) = (self.open, (self.open + 1) % ROOMS);
        let params: Params = &[
            &first_key(room),
            &first_key(next),
            &self.answers[next].map(|answer| answer as i32),
            &clean.0.cast_signed(),
        ];
        let row = self.session.query_one(&sql, params).await?;
        self.paused = row.get(3);
        let Some(bound) = row.get::<_, Option<i64>>(0).map(position) else {
            return Ok(Look::Nobody(position(row.get(2))));
        };
        (self.open, self.answers[next]) = (next, None);
        if bound <= clean && !self.paused {
            self.answers[room] = Some(Answer::Cleaned);
            return Ok(Look::Answered);
        }
        Ok(Look::Waiting(Group {
            room,
            bound,
            unflushed: row.get(1),
        }))
    }

    /// Returns false, with no answer given, if it finds a pause that the last look did not. That
    /// look may have taken its snapshot before the group's callers came.
    pub async fn answer(&mut self, group: &Group, answer: Answer) -> Result<bool> {
        const SQL: &str = "SELECT pg_advisory_lock($1, $2), pg_advisory_unlock($1, $3)
            WHERE $4 OR NOT EXISTS (SELECT FROM polyfk.pause)";
        let key = first_key(group.room);
        let is_settled = self.paused || answer == Answer::Refused;
        let params: Params = &[&CLASS, &(key + answer as i32), &(key + GATE), &is_settled];
        let given = self.session.execute(SQL, params).await? > 0;
        self.answers[group.room] = given.then_some(answer);
        self.paused |= !given;
        Ok(given)
    }

    /// Says that all before `clean` is cleaned. While the WAL ends there, callers need no room.
    /// `polyfk pause` moves that end once its pause can be seen, and no later position is published.
    pub async fn publish(&mut self, clean: Lsn) -> Result<()> {
        const SQL: &str = "SELECT pg_advisory_unlock($1::int8),
            CASE WHEN EXISTS (SELECT FROM polyfk.pause) THEN false ELSE pg_try_advisory_lock($2::int8) END";
        if self.published == Some(clean) || self.paused {
            return Ok(());
        }
        let key = |position: Lsn| position.0.cast_signed() ^ (i64::from(CLASS) << 32);
        let params: Params = &[&self.published.map(key), &key(clean)];
        let taken: bool = self.session.query_one(SQL, params).await?.get(1);
        self.published = taken.then_some(clean);
        Ok(())
    }

    /// Puts the WAL on disk, which lets the server send it. Returns a position that is covered.
    pub async fn flush(&self) -> Result<Lsn> {
        const SQL: &str =
            "SELECT (pg_current_wal_insert_lsn() - '0/0')::int8, setval('polyfk.flush', 1)";
        Ok(position(self.session.query_one(SQL, &[]).await?.get(0)))
    }
}
