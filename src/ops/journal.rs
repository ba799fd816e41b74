//! Selects batches of the journal.

use super::{Database, Failure};
use crate::config::Config;
use crate::postgres::Session;
use crate::store::journal::{self, Filter, Moment};
use crate::store::schema::Schema;
use crate::store::tenants::Names;

pub const WHEN_HELP: &str =
    "give a duration such as 90m or 2d, or a timestamp such as 2026-03-01T14:00:00Z";

/// Completes `filter` with the times, and returns its batches with the session to read them on.
pub async fn run(
    config: &Config,
    filter: &mut Filter,
    [since, until]: [Option<Moment>; 2],
) -> Result<(Session, Vec<i64>), Failure> {
    let database = Database::open(config, true).await?;
    for (moment, bound) in [(since, &mut filter.since), (until, &mut filter.until)] {
        if let Some(moment) = moment {
            *bound = Some(resolve(&database.session, &moment).await?);
        }
    }
    filter.tenants = config.choice(filter.association.as_deref()).prefix;
    if let Some(name) = &filter.association
        && let Some(schema) = config.tenanted().find_map(|a| a.schema_in(name))
        && Schema::read(&database.session).await?.is_installed()
    {
        filter.former = Names::read(&database.session).await?.former(schema);
        for former in &mut filter.former {
            former.name = format!("{}@{}", config.stated_name(name), former.name);
        }
    }
    let batches = select(&database, filter).await?;
    Ok((database.session, batches))
}

pub(super) async fn resolve(session: &Session, moment: &Moment) -> Result<String, Failure> {
    let time = moment.resolve(session).await;
    time.map_err(|error| match (moment, &error.code) {
        (Moment::At(text), Some(code)) if code.starts_with("22") => {
            Failure::usage(format!("{text:?} is not a valid timestamp"), WHEN_HELP)
        }
        _ => error.into(),
    })
}

/// The batches that `filter` selects, newest first. There are none before polyfk is set up.
pub(super) async fn select(database: &Database<'_>, filter: &Filter) -> Result<Vec<i64>, Failure> {
    let (session, config) = (&database.session, database.config);
    let schema = Schema::read(session).await?;
    Failure::on_any(schema.fault(&database.server))?;
    let mut names: Vec<_> = config.associations.iter().map(|a| a.name.clone()).collect();
    let mut batches = Vec::new();
    if schema.is_installed() {
        batches = journal::batches(session, filter).await?;
    }
    let Some(name) = filter.association.as_ref().filter(|_| batches.is_empty()) else {
        return Ok(batches);
    };
    if schema.is_installed() {
        names.extend(journal::associations(session).await?);
    }
    if names
        .iter()
        .any(|known| known == config.stated_name(name) || known == name)
    {
        return Ok(batches);
    }
    names.retain(|known| config.stated_name(known) == known);
    names.sort();
    names.dedup();
    Err(Failure::usage(
        format!("there is no association named {name:?}"),
        format!("use one of: {}", names.join(", ")),
    ))
}
