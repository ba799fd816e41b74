//! Advisory locks, of which the lease makes one instance the active one.
//!
//! They last as long as their session and belong to one database. So a process that dies frees its
//! lease, and no stored flag can be left standing.

use crate::postgres::{Result, Session};

/// "poly" in ASCII: the first key of every lock that polyfk takes.
pub(super) const CLASS: i32 = 0x706f_6c79;
const ACTIVE: i32 = 1;
const INSTALLING: i32 = 2;
const UNDOING: i32 = 3;
const JOURNAL_CLOSED: i32 = 8;

const TRY: &str = "SELECT pg_try_advisory_lock($1, $2)";

/// Tries to become the active instance.
pub async fn try_lead(session: &Session) -> Result<bool> {
    Ok(session.query_one(TRY, &[&CLASS, &ACTIVE]).await?.get(0))
}

/// A condition that tries to hold the lease until the transaction ends. It is true for its holder.
pub(super) fn for_transaction_sql() -> String {
    format!("pg_try_advisory_xact_lock({CLASS}, {ACTIVE})")
}

/// Tries to become the only undo.
pub async fn try_undo(session: &Session) -> Result<bool> {
    Ok(session.query_one(TRY, &[&CLASS, &UNDOING]).await?.get(0))
}

/// Keeps other sessions from opening the journal to the database's owner, for as long as this lasts.
pub(super) async fn keep_journal_closed(session: &Session) -> Result<()> {
    let lock = format!(
        "SET LOCAL lock_timeout = 0; SELECT pg_advisory_lock_shared({CLASS}, {JOURNAL_CLOSED})"
    );
    session.batch(&lock).await
}

/// Whether no other session keeps the journal closed. None can begin to until the transaction ends.
pub(super) async fn try_open_journal(session: &Session) -> Result<bool> {
    let sql = format!("SELECT pg_try_advisory_xact_lock({CLASS}, {JOURNAL_CLOSED})");
    Ok(session.query_one(&sql, &[]).await?.get(0))
}

pub async fn is_held(session: &Session) -> Result<bool> {
    const SQL: &str = "SELECT EXISTS (SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
        WHERE locktype = 'advisory' AND granted AND datname = current_database()
          AND (classid::int8, objid::int8, objsubid) = ($1::int4, $2::int4, 2))";
    Ok(session.query_one(SQL, &[&CLASS, &ACTIVE]).await?.get(0))
}

/// Runs `work` while nobody else creates or migrates polyfk's objects.
pub async fn installing<T>(session: &Session, work: impl Future<Output = Result<T>>) -> Result<T> {
    let lock =
        format!("SET LOCAL lock_timeout = 0; SELECT pg_advisory_lock({CLASS}, {INSTALLING})");
    session.batch(&lock).await?;
    let result = work.await;
    let unlock = format!("SELECT pg_advisory_unlock({CLASS}, {INSTALLING})");
    let unlocked = session.batch(&unlock).await;
    result.and_then(|value| unlocked.map(|()| value))
}
