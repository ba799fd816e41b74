//! Types whose orphans a sweep leaves in place for now, because of the brake or a shelter.

use std::time::Duration;

use crate::catalog::{Association, Case};
use crate::postgres::{Params, Result, Session};

#[derive(Clone, Debug)]
pub struct Hold {
    pub association: String,
    pub type_value: String,
    /// The least count of orphans in its steady time. Deletes that are under way make a count rise
    /// and fall, so only a new low is a sign that targets are coming back.
    pub lowest: u64,
    /// How long the count has been under the brake without falling.
    pub steady_for: Option<Duration>,
    /// The shelters that keep its references. `None` where the brake holds it.
    pub kept_in: Option<String>,
}

impl Hold {
    pub fn is_of(&self, association: &Association, case: &Case) -> bool {
        self.association == association.name && self.type_value == case.value
    }
}

/// What a new count does to a hold's steady time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Steady {
    No,
    FromNow,
    Still,
}

pub async fn all(session: &Session) -> Result<Vec<Hold>> {
    // A dry sweep also reads format 1, which has no kept_in and no lowest.
    const SQL: &str = "SELECT association, type_value, least(orphans, (to_json(h) ->> 'lowest')::int8),
        extract(epoch FROM now() - steady_since)::int8, to_json(h) ->> 'kept_in' FROM polyfk.hold h";
    let hold = |row: &tokio_postgres::Row| Hold {
        association: row.get(0),
        type_value: row.get(1),
        lowest: row.get::<_, i64>(2).unsigned_abs(),
        steady_for: (row.get::<_, Option<i64>>(3))
            .map(|seconds| Duration::from_secs(seconds.max(0).unsigned_abs())),
        kept_in: row.get(4),
    };
    Ok(session.query(SQL, &[]).await?.iter().map(hold).collect())
}

pub async fn place(
    session: &Session,
    (association, type_value): (&str, &str),
    orphans_and_total: [u64; 2],
    steady: Steady,
    kept_in: Option<&str>,
) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.hold AS was (association, type_value, orphans, total, kept_in)
        VALUES ($1, $2, $3, $4, $7)
        ON CONFLICT (association, type_value) DO UPDATE SET orphans = $3, total = $4, kept_in = $7,
            steady_since = CASE WHEN $5 THEN now() WHEN $6 THEN was.steady_since END,
            lowest = CASE WHEN $6 THEN least(was.lowest, was.orphans) END";
    let [orphans, total] = orphans_and_total.map(u64::cast_signed);
    let (restart, keep) = (steady == Steady::FromNow, steady == Steady::Still);
    let params: Params = &[
        &association,
        &type_value,
        &orphans,
        &total,
        &restart,
        &keep,
        &kept_in,
    ];
    session.execute(SQL, params).await.map(drop)
}

pub async fn lift(session: &Session, (association, type_value): (&str, &str)) -> Result<()> {
    let sql = "DELETE FROM polyfk.hold WHERE association = $1 AND type_value = $2";
    session.execute(sql, &[&association, &type_value]).await?;
    Ok(())
}
