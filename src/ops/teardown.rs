//! Removes the slot, the publications and the schema.

use std::time::Duration;

use super::{Database, Failure};
use crate::config::Config;
use crate::postgres::{Ident, Session};
use crate::store::schema::Schema;
use crate::store::{self, lease, slot};

/// The server needs a moment to notice that an instance has just stopped.
const TRIES: u32 = 20;
const PAUSE: Duration = Duration::from_millis(100);

/// Returns the database's name.
pub async fn run(config: &Config) -> Result<Ident, Failure> {
    let database = Database::open(config, true).await?;
    let (session, server) = (&database.session, &database.server);
    Failure::on_any(server.read_only())?;
    take_lease(session).await?;

    let removal = async {
        let found = database.installation().await?;
        if found.schema != Schema::Closed {
            slot::release(session, &found.slot_name).await?;
            store::teardown(session, &found).await?;
        }
        Ok(found.schema)
    };
    if lease::installing(session, removal).await? == Schema::Closed {
        return Err(Failure::usage(
            format!("role {} cannot use the polyfk schema", server.role.bare()),
            "run teardown as the role that owns that schema, or as a superuser",
        ));
    }
    Ok(database.server.database)
}

/// With the lease, no instance can become active midway.
async fn take_lease(session: &Session) -> Result<(), Failure> {
    for _ in 0..TRIES {
        if lease::try_lead(session).await? {
            return Ok(());
        }
        tokio::time::sleep(PAUSE).await;
    }
    Err(Failure::runtime(
        "an instance of polyfk is active on this database",
        "stop every `polyfk run` first, standbys too: they would set everything up again",
    ))
}
