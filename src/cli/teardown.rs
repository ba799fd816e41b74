//! `polyfk teardown`

use std::time::Duration;

use super::{Context, Exit, Failure, connector, output};
use crate::catalog::Server;
use crate::postgres::Session;
use crate::store::schema::Schema;
use crate::store::{self, Installation, lease, slot};

/// The server needs a moment to notice that an instance has just stopped.
const TRIES: u32 = 20;
const PAUSE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(after_help = "\
The journal and any pending work go too, so nothing can be undone afterwards. The application's
tables are not touched. It refuses while an instance is active.

Examples:
  polyfk teardown
  POLYFK_DATABASE__URL=postgres://admin@db/app polyfk teardown")]
pub struct Args {}

pub async fn run(_: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let session = connector(&config)?.to_writable().connect().await?;
    let server = Server::read(&session).await?;
    if let Some(problem) = server.read_only() {
        return Err(vec![problem].into());
    }
    take_lease(&session).await?;

    let removal = async {
        let found = Installation::read(&session, &server, config.database.slot.as_deref()).await?;
        if found.schema != Schema::Closed {
            slot::release(&session, &found.slot_name).await?;
            store::teardown(&session, &found).await?;
        }
        Ok(found.schema)
    };
    if lease::installing(&session, removal).await? == Schema::Closed {
        return Err(Failure::usage(
            format!("role {} cannot use the polyfk schema", server.role.bare()),
            "run teardown as the role that owns that schema, or as a superuser",
        ));
    }
    output::line(format!(
        "Database {} has no slot, publication or schema of polyfk's now.",
        server.database.bare()
    ))?;
    Ok(Exit::Fine)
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
