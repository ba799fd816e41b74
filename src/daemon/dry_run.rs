//! The start and end of a dry run, which has its own publications and a temporary slot.
//!
//! It takes no lease and keeps no records, so it can run beside the real daemon and leaves nothing
//! behind.

use std::convert::Infallible;

use tokio::time::timeout;

use super::active_run::ActiveRun;
use super::catalog_watcher::CatalogWatcher;
use super::source::{GOODBYE, Source};
use super::{Ending, blocked_by, tasks};
use crate::catalog::Needs;
use crate::postgres::{Connector, Session};
use crate::replication::Connection;
use crate::store::Publications;

pub async fn lead(
    source: &Source<'_>,
    control: &Session,
    connector: &Connector,
) -> Result<Infallible, Ending> {
    let server = source.streaming_server(control).await?;
    let problems = [server.no_free_slot(), server.cannot_publish()];
    blocked_by(problems.into_iter().flatten())?;
    Publications::drop_abandoned(control).await?;
    let publications = Publications::create_for_dry_run(control, server.version).await?;
    let earlier = source.own_publications.replace(Some(publications.clone()));
    if let Some(earlier) = earlier.filter(|earlier| earlier.names() != publications.names()) {
        earlier.thin_out(control).await?;
        control.batch(&earlier.drop_sql()).await?;
    }
    let slot = publications.slot_name();
    let run = ActiveRun::new(source, control, connector, slot.clone());
    let mut watcher = CatalogWatcher::new(&run, publications, Needs::DRY_RUN, None);
    watcher.refresh().await?;
    if !source.started.get() {
        if run.catalog().is_unusable() {
            blocked_by(run.catalog().problems())?;
        }
        source.started.set(true);
    }
    let mut connection = Connection::open(connector).await?;
    let create = async { Ok(connection.create_temporary_slot(&slot).await?) };
    source.keeping_alive(control, create).await?;
    tasks::pipeline(&run, watcher, connection, Vec::new(), None).await
}

pub async fn drop_publications(source: &Source<'_>) {
    let Some(publications) = source.own_publications.take() else {
        return;
    };
    let drop = async {
        let session = source.connector.connect().await?;
        publications.thin_out(&session).await?;
        session.batch(&publications.drop_sql()).await
    };
    if !matches!(timeout(GOODBYE, drop).await, Ok(Ok(()))) {
        let help = "the next start or polyfk teardown drops them";
        tracing::warn!(help, "could not drop the dry run's publications");
    }
}
