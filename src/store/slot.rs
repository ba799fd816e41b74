//! The replication slot.

use crate::postgres::{Ident, Result, Session, literal};
use crate::replication::Lsn;

const LONGEST_NAME: usize = 63;

/// The configured name, or `polyfk_` and the database's name.
pub fn name(configured: Option<&str>, database: &Ident) -> Ident {
    let valid = |c: char| match c.to_ascii_lowercase() {
        c @ ('a'..='z' | '0'..='9') => c,
        _ => '_',
    };
    let derived = || {
        let characters = "polyfk_".chars().chain(database.bare().chars().map(valid));
        characters.take(LONGEST_NAME).collect()
    };
    Ident::new(configured.map_or_else(derived, str::to_owned))
}

#[derive(Clone, Debug, serde::Serialize)]
pub struct Slot {
    pub name: String,
    pub active: bool,
    /// The server has removed WAL or catalog rows that it needs.
    pub lost: bool,
    pub lag_bytes: u64,
    pub retained_bytes: u64,
    #[serde(skip)]
    pub confirmed: Lsn,
    /// The end of the WAL that the server could send.
    #[serde(skip)]
    pub flushed: Lsn,
    /// A pgoutput slot of this database.
    #[serde(skip)]
    pub suitable: bool,
}

impl Slot {
    pub async fn read(session: &Session, name: &Ident) -> Result<Option<Self>> {
        // Version 17 adds invalidation_reason.
        const SQL: &str = "
            SELECT active,
                   wal_status IS NOT DISTINCT FROM 'lost' OR to_json(s) ->> 'invalidation_reason' IS NOT NULL,
                   greatest(head - confirmed_flush_lsn, 0)::int8, greatest(head - restart_lsn, 0)::int8,
                   (database = current_database() AND plugin = 'pgoutput') IS TRUE,
                   coalesce(confirmed_flush_lsn - '0/0', 0)::int8, coalesce(head - '0/0', 0)::int8
            FROM pg_replication_slots s, LATERAL (SELECT CASE WHEN pg_is_in_recovery()
                THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END) wal (head)
            WHERE slot_name = $1::text";
        let row = session.query_opt(SQL, &[&name.bare()]).await?;
        Ok(row.map(|row| Self {
            name: name.bare().to_owned(),
            active: row.get(0),
            lost: row.get(1),
            lag_bytes: row.get::<_, i64>(2).unsigned_abs(),
            retained_bytes: row.get::<_, i64>(3).unsigned_abs(),
            suitable: row.get(4),
            confirmed: Lsn(row.get::<_, i64>(5).unsigned_abs()),
            flushed: Lsn(row.get::<_, i64>(6).unsigned_abs()),
        }))
    }
}

/// A `SELECT` to which a `FROM` can be added.
pub(super) fn create_sql(name: &Ident, version: i32) -> String {
    let failover = if version >= 170_000 {
        ", failover => true"
    } else {
        ""
    };
    format!(
        "SELECT pg_create_logical_replication_slot({}, 'pgoutput'{failover})",
        literal(name.bare())
    )
}

pub(super) fn drop_sql(name: &str) -> String {
    format!(
        "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots \
         WHERE slot_name = {} AND database = current_database() AND plugin = 'pgoutput';",
        literal(name)
    )
}

/// Ends the WAL sender that an earlier instance of this role left on the slot. The caller holds
/// the lease, so that instance is no longer active.
pub async fn release(session: &Session, name: &Ident) -> Result<()> {
    const SQL: &str = "
        SELECT pg_terminate_backend(pid, 2000) FROM pg_replication_slots JOIN pg_stat_activity ON pid = active_pid
        WHERE slot_name = $1::text AND database = current_database() AND usename = current_user
          AND application_name = current_setting('application_name')";
    session.execute(SQL, &[&name.bare()]).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_name_is_valid_for_any_database() {
        let derive = |database: &str| name(None, &Ident::new(database)).bare().to_owned();
        assert_eq!(derive("my-app"), "polyfk_my_app");
        assert_eq!(derive("Café 2"), "polyfk_caf__2");
        assert_eq!(derive(&"x".repeat(63)).len(), 63);
    }
}
