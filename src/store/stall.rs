//! Why the stream is stalled, and how the daemon tells `status` that it is.
//!
//! The daemon holds an advisory lock for as long as a stall lasts. The lock's first key says whose
//! side the stall is on, and its second when it began. Unlike a row, a lock ends with its session,
//! so `status` never shows the stall of a daemon that is gone.

use std::time::{Duration, SystemTime};

use crate::postgres::{Ident, Result, Session};
use crate::replication::Lsn;
use crate::telemetry::StallView;

/// Every WAL page size is a multiple of this.
const SMALLEST_PAGE: u64 = 1024;

/// Who is not getting on. The values are "pols" and "polc" in ASCII.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// polyfk has finished all that it has received.
    Server = 0x706f_6c73,
    Cleanup = 0x706f_6c63,
}

#[derive(Debug, serde::Serialize)]
pub struct Stall {
    pub since: String,
    /// One of `StallView::CAUSES`.
    pub cause: &'static str,
    /// The physical slot that the server waits for.
    pub standby_slot: Option<String>,
    pub wait_event: Option<String>,
    pub reason: String,
    pub help: String,
}

/// What any role can read of the slot's WAL sender. Only its own role sees the wait event.
#[derive(Debug, Default)]
pub struct Sender {
    /// As `type:name`.
    wait_event: Option<String>,
    blockers: Vec<i32>,
    /// The slot in `synchronized_standby_slots` that holds it back, and what is wrong with that.
    standby: Option<(String, String)>,
}

impl Sender {
    pub async fn read(session: &Session, slot: &Ident) -> Result<Self> {
        // Version 17 adds the setting and the column failover. A standby that is connected is
        // always a little behind, so it is to blame only if the sender says that it waits for one.
        const SQL: &str = r#"
            SELECT wait_event_type || ':' || wait_event, coalesce(pg_blocking_pids(s.active_pid), '{}'),
                   standby.name, standby.fault
            FROM pg_replication_slots s
            LEFT JOIN pg_stat_activity a ON a.pid = s.active_pid
            LEFT JOIN LATERAL (
                SELECT name, CASE WHEN p.slot_name IS NULL THEN 'does not exist'
                                  WHEN p.slot_type <> 'physical' THEN 'is not a physical slot'
                                  WHEN p.wal_status = 'lost' THEN 'is invalidated'
                                  WHEN NOT p.active THEN 'has no standby connected'
                                  ELSE 'has a standby that confirms nothing' END AS fault
                FROM regexp_split_to_table(lower(current_setting('synchronized_standby_slots', true)), '[\s,"]+') name
                LEFT JOIN pg_replication_slots p ON p.slot_name = name
                WHERE name <> '' AND to_json(s) ->> 'failover' = 'true'
                  AND (wait_event = 'WaitForStandbyConfirmation'
                       OR (p.active AND p.slot_type = 'physical') IS NOT TRUE
                       OR p.restart_lsn <= s.confirmed_flush_lsn)
                ORDER BY p.slot_type = 'physical' NULLS FIRST, p.active, p.restart_lsn NULLS FIRST LIMIT 1
            ) standby ON true
            WHERE s.slot_name = $1::text"#;
        let row = session.query_opt(SQL, &[&slot.bare()]).await?;
        Ok(row.map_or_else(Self::default, |row| Self {
            wait_event: row.get(0),
            blockers: row.get(1),
            standby: Option::zip(row.get(2), row.get(3)),
        }))
    }

    /// Whether it waits for a lock that another process holds.
    pub fn is_blocked(&self) -> bool {
        !self.blockers.is_empty()
    }

    /// The server flushes an open transaction's WAL page by page, so `flushed` can lie inside a
    /// record. No stream can reach it until more is flushed.
    pub fn awaits_rest_of_record(&self, flushed: Lsn) -> bool {
        let awaits_wal = |event: &str| event.eq_ignore_ascii_case("Client:WalSenderWaitForWAL");
        flushed.0.is_multiple_of(SMALLEST_PAGE)
            && self.standby.is_none()
            && self.wait_event.as_deref().is_some_and(awaits_wal)
    }
}

impl Stall {
    pub fn new(side: Side, since: SystemTime, sender: &Sender) -> Self {
        let [standby_slots, wal_sender, cleanup] = StallView::CAUSES;
        let standby = sender.standby.as_ref().filter(|_| side == Side::Server);
        let (cause, reason, help) = match (side, standby) {
            (Side::Cleanup, _) => (
                cleanup,
                "a cleanup, or the commit that stores its outcome, does not finish".to_owned(),
                "look at what polyfk's sessions run and wait for in pg_stat_activity".to_owned(),
            ),
            (Side::Server, Some((slot, fault))) => (
                standby_slots,
                format!("synchronized_standby_slots names the slot {slot}, which {fault}"),
                format!(
                    "bring that standby back, or take {slot} out of synchronized_standby_slots \
                     and reload the server"
                ),
            ),
            (Side::Server, None) => {
                let mut reason = "the server's WAL sender sends no changes".to_owned();
                if let Some(event) = &sender.wait_event {
                    reason += &format!("; its wait event is {event}");
                }
                let help = match sender.blockers.first() {
                    Some(pid) => format!("end the transaction of process {pid}, which blocks it"),
                    None => "it may be working through a huge transaction, which a restart would \
                             only begin again; watch it in pg_stat_activity"
                        .to_owned(),
                };
                (wal_sender, reason, help)
            }
        };
        Self {
            since: humantime::format_rfc3339_seconds(since).to_string(),
            cause,
            standby_slot: standby.map(|(slot, _)| slot.clone()),
            wait_event: sender.wait_event.clone(),
            reason,
            help,
        }
    }

    pub fn unexplained(side: Side, since: SystemTime) -> Self {
        Self::new(side, since, &Sender::default())
    }

    /// The stall that a daemon announces now.
    pub async fn read(session: &Session, slot: &Ident) -> Result<Option<Self>> {
        const SQL: &str = "
            SELECT classid::int8 = $1::int4, objid FROM pg_locks JOIN pg_database d ON d.oid = database
            WHERE locktype = 'advisory' AND granted AND datname = current_database()
              AND classid::int8 IN ($1::int4, $2::int4) AND objsubid = 2
            ORDER BY objid DESC LIMIT 1";
        let (server, cleanup) = (Side::Server as i32, Side::Cleanup as i32);
        let Some(row) = session.query_opt(SQL, &[&server, &cleanup]).await? else {
            return Ok(None);
        };
        let side = if row.get(0) {
            Side::Server
        } else {
            Side::Cleanup
        };
        let since = SystemTime::UNIX_EPOCH + Duration::from_secs(row.get::<_, u32>(1).into());
        let sender = Sender::read(session, slot).await?;
        Ok(Some(Self::new(side, since, &sender)))
    }
}

/// Announces a stall until `session`, which must hold no other lock, ends or is silent for `timeout`.
pub async fn announce(
    session: &Session,
    side: Side,
    since: SystemTime,
    timeout: Duration,
) -> Result<()> {
    let seconds = since.duration_since(SystemTime::UNIX_EPOCH);
    let seconds = (seconds.unwrap_or_default().as_secs() as u32).cast_signed();
    let lock = format!("({}, ({seconds})::int4)", side as i32);
    // The transaction's lock stands in while the session's is replaced.
    let sql = format!(
        "SET idle_session_timeout = {}; SELECT pg_advisory_xact_lock_shared{lock};
         SELECT pg_advisory_unlock_all(); SELECT pg_advisory_lock_shared{lock}",
        timeout.as_millis()
    );
    session.batch(&sql).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_idle_sender_at_the_end_of_a_page_is_excused() {
        let waiting = |event: &str| Sender {
            wait_event: Some(event.to_owned()),
            ..Sender::default()
        };
        assert!(waiting("Client:WalSenderWaitForWAL").awaits_rest_of_record(Lsn(8192)));
        assert!(waiting("Client:WalSenderWaitForWal").awaits_rest_of_record(Lsn(8192)));
        assert!(!waiting("Client:WalSenderWaitForWal").awaits_rest_of_record(Lsn(8200)));
        assert!(!waiting("Lock:relation").awaits_rest_of_record(Lsn(8192)));
    }
}
