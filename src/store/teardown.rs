//! Removes everything that polyfk made.

use super::schema::Schema;
use super::{Installation, Publications, slot};
use crate::postgres::{Result, Session};

/// The slot goes first: it is what harms a server if it is left behind.
pub async fn teardown(session: &Session, installation: &Installation) -> Result<()> {
    let own = (!installation.slot_is_foreign()).then(|| installation.slot_name.bare());
    for name in own.into_iter().chain(installation.recorded_slot.as_deref()) {
        session.batch(&slot::drop_sql(name)).await?;
    }
    drop_objects(session, installation.schema != Schema::Foreign).await?;
    Publications::drop_abandoned(session).await
}

pub(super) async fn drop_objects(session: &Session, with_schema: bool) -> Result<()> {
    let mut sql =
        "SET LOCAL lock_timeout = '5s';".to_owned() + &Publications::permanent().drop_sql();
    if with_schema {
        sql += "DROP SCHEMA IF EXISTS polyfk CASCADE;";
    }
    session.batch(&sql).await
}
