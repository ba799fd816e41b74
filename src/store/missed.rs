//! The deletes that were dropped because their type was broken, in the table `missed`.
//!
//! A row is stored before the slot passes its delete, and stays until the type fits again and has been
//! swept. Without it, `polyfk.wait_for_cleanup()` would say true while that delete's references dangle.

use super::sweep_requests::SCHEDULED;
use crate::postgres::{Params, Result, Session};
use crate::replication::Lsn;

pub struct Missed {
    pub association: String,
    pub type_value: String,
    /// That of the oldest such delete.
    pub root: Lsn,
    /// The association is owed a sweep after a gap. A migration may have changed the type's value.
    pub sweep_is_owed: bool,
}

/// It writes nothing while an older delete of the type is stored.
pub async fn add(session: &Session, association: &str, type_value: &str, root: Lsn) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.missed AS was SELECT $1, $2, $3 WHERE NOT EXISTS (
            SELECT FROM polyfk.missed WHERE association = $1::text AND type_value = $2::text AND root <= $3::int8)
        ON CONFLICT (association, type_value) DO UPDATE SET root = excluded.root WHERE excluded.root < was.root";
    let params: Params = &[&association, &type_value, &root.0.cast_signed()];
    session.execute(SQL, params).await.map(drop)
}

pub async fn all(session: &Session) -> Result<Vec<Missed>> {
    const SQL: &str = "SELECT association, type_value, root,
            EXISTS (SELECT FROM polyfk.owed_sweep o WHERE o.association = m.association AND reason <> $1)
        FROM polyfk.missed m";
    let read = |row: &tokio_postgres::Row| Missed {
        association: row.get(0),
        type_value: row.get(1),
        root: Lsn(row.get::<_, i64>(2).unsigned_abs()),
        sweep_is_owed: row.get(3),
    };
    let rows = session.query(SQL, &[&SCHEDULED]).await?;
    Ok(rows.iter().map(read).collect())
}

pub async fn remove(session: &Session, missed: &Missed) -> Result<()> {
    const SQL: &str = "DELETE FROM polyfk.missed WHERE association = $1 AND type_value = $2";
    let params: Params = &[&missed.association, &missed.type_value];
    session.execute(SQL, params).await.map(drop)
}
