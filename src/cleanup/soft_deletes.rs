//! Tells which updated targets count as deleted.

use super::Job;
use crate::catalog::Id;
use crate::postgres::{Result, Session};
use crate::sql::suspects::soft_deleted;

/// Those of `ids` whose row fails `live_when`. An id with no row is left out: it was deleted,
/// which makes it a suspect anyway, or truncated, which is for a sweep and its brake.
pub async fn keep_soft_deleted(session: &Session, job: &Job<'_>, ids: &[Id]) -> Result<Vec<Id>> {
    let Some(statement) = soft_deleted(job.association, job.case, ids) else {
        return Ok(Vec::new());
    };
    session.enter(job.association.schema()).await?;
    let rows = statement.rows(session).await?;
    let ordinals = rows.iter().map(|row| row.get::<_, i64>(0) as usize);
    Ok(ordinals.map(|ordinal| ids[ordinal - 1].clone()).collect())
}
