//! Restores journalled references, one undo at a time.

use std::time::Duration;

use super::{Database, Failure, journal, require_association};
use crate::catalog::Needs;
use crate::config::Config;
use crate::store::journal::{Filter, Moment};
use crate::store::{self, lease};
use crate::undo::{self, Options, UndoReport};

const LEASE_PAUSE: Duration = Duration::from_millis(200);

/// Returns the report, and whether the journal had any entry since then. It works out
/// `options.streamed` itself.
pub async fn run(
    config: &Config,
    (since, only): (&Moment, Option<&str>),
    mut options: Options,
    progress: &dyn Fn(u64),
) -> Result<(UndoReport, bool), Failure> {
    require_association(config, only)?;
    let database = Database::open(config, true).await?;
    let session = &database.session;
    let filter = Filter {
        since: Some(journal::resolve(session, since).await?),
        ..Filter::default()
    };
    Failure::on_any(database.server.read_only())?;
    if !lease::try_undo(session).await? {
        tracing::info!("waiting for another undo to finish");
        while !lease::try_undo(session).await? {
            tokio::time::sleep(LEASE_PAUSE).await;
        }
    }

    // The rights that writing takes depend on the journal, and not on today's actions.
    let (catalog, _) = database.resolve_what_fits(only, Needs::READ).await?;
    if !options.dry_run {
        store::upgrade(session).await?;
        // The restored rows are the application's, and are stored as its own sessions would.
        session.batch("RESET default_toast_compression").await?;
    }
    let batches = journal::select(&database, &filter).await?;
    options.streamed = !database.installation().await?.is_fresh();
    let report = undo::undo(
        session,
        &catalog,
        &batches,
        &config.choice(only),
        options,
        progress,
    )
    .await?;
    Ok((report, !batches.is_empty()))
}
