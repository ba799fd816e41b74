//! Removes the slot, the publications and the schema.

use std::time::Duration;

use super::{Database, Exit, Failure};
use crate::config::{Config, Problem};
use crate::postgres::{Class, Ident, Session};
use crate::store::schema::Schema;
use crate::store::{self, lease, slot};

/// The server needs a moment to notice that an instance has just stopped.
const TRIES: u32 = 20;
const PAUSE: Duration = Duration::from_millis(100);

const OWNER_HELP: &str =
    "run teardown as the role that owns that schema and has REPLICATION, or as a superuser";

/// Returns the database's name.
pub async fn run(config: &Config) -> Result<Ident, Failure> {
    let database = Database::open(config, true).await?;
    let (session, server) = (&database.session, &database.server);
    Failure::on_any(server.read_only())?;
    take_lease(session).await?;

    let removal = async {
        let found = database.installation().await?;
        if found.schema == Schema::Closed {
            return Ok(None);
        }
        slot::release(session, &found.slot_name).await?;
        store::teardown(session, &found).await.map(Some)
    };
    let role = server.role.bare();
    match lease::installing(session, removal).await {
        Ok(Some(dependents)) if dependents.is_empty() => Ok(database.server.database),
        Ok(Some(dependents)) => Err(Failure {
            exit: Exit::Failed,
            problems: dependents.iter().map(|name| in_the_way(name)).collect(),
        }),
        Ok(None) => Err(Failure::usage(
            format!("role {role} cannot use the polyfk schema"),
            OWNER_HELP,
        )),
        Err(error) if error.is("42501") => Err(Failure::usage(
            format!("role {role} cannot remove polyfk: {error}"),
            OWNER_HELP,
        )),
        Err(error) if error.class == Class::Lock => Err(Failure::runtime(
            "another transaction is using polyfk's tables, so nothing was removed",
            "let it end, which is often a pg_dump, and run teardown again; the slot retains WAL until then",
        )),
        Err(error) => Err(error.into()),
    }
}

fn in_the_way(dependent: &str) -> Problem {
    Problem::error(
        format!("{dependent} depends on polyfk's objects, so nothing was removed"),
        "drop, move or change it, and run teardown again; the slot retains WAL until then",
    )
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
