//! Finds every problem with the server, the role's privileges and the tables.

use super::{Database, Failure};
use crate::catalog::{self, Needs};
use crate::config::{Config, Problem};
use crate::store::backups;
use crate::sweep;

/// Adds to `problems`, so that what was found survives a lost connection.
pub async fn run(config: &Config, problems: &mut Vec<Problem>) -> Result<(), Failure> {
    let database = Database::open(config, true).await?;
    let (session, connector) = (&database.session, &database.connector);
    let found = database.inspect(Needs::RUN).await?;
    problems.extend(found.problems);
    problems.extend(
        catalog::advise_all(session, &found.catalog, !config.journal.keep.is_zero()).await?,
    );
    let sample = found.catalog.sample();
    for association in sample.complete() {
        session.enter(association.schema()).await?;
        problems.extend(sweep::advise(session, association, false).await?);
    }
    let zone = catalog::advise_time_zone(session, connector, &config.database, &sample);
    problems.extend(zone.await?);
    problems.extend(catalog::try_plugin(session).await?);
    problems.extend(catalog::try_replication(connector, &database.server).await?);
    problems.extend(backups::advise(session, &found.catalog, found.installation.schema).await?);
    problems.extend(database.server.advice());
    Ok(())
}
