//! Sets and ends an operator's pause. Both return the pauses that stand afterwards.

use super::{Database, Failure, require_association};
use crate::catalog::Needs;
use crate::config::Config;
use crate::postgres::Class;
use crate::store::pauses::{self, Pause};
use crate::store::schema::Schema;
use crate::store::{self, lease, subscribers};

/// It reads the application's tables only for a name that is new to the database, so it works while
/// they are locked or missing.
pub async fn pause(config: &Config, only: Option<&str>) -> Result<Vec<Pause>, Failure> {
    require_association(config, only)?;
    let (database, schema) = open(config).await?;
    let session = &database.session;
    if !schema.is_installed() {
        // A pause in the wrong database would succeed, and stop nothing.
        database.resolve_what_fits(only, Needs::WRITE).await?;
        subscribers::protect(session, schema, false).await?;
    }
    match store::migrate(session).await {
        Err(error) if error.class == Class::Lock && lease::is_held(session).await? => {
            return Err(Failure::runtime(
                "nothing was paused: the active instance is of an older release, which knows no pauses",
                "upgrade every `polyfk run` first, or stop them all instead of pausing",
            ));
        }
        migrated => migrated?,
    }
    let pair = match only {
        Some(name) => pair_of(&database, name).await?,
        None => Vec::new(),
    };
    pauses::add(session, only, &pair).await?;
    // The stream can pass this commit before others see it. A daemon may then have told the callers
    // of `polyfk.wait_for_cleanup()` that they need not ask while the WAL ends here.
    store::flush(session).await?;
    pauses::await_cleanups(session).await?;
    Ok(pauses::all(session).await?)
}

/// Also returns whether anything was paused before.
pub async fn resume(config: &Config, only: Option<&str>) -> Result<(Vec<Pause>, bool), Failure> {
    let (database, schema) = open(config).await?;
    let session = &database.session;
    let before = pauses::all_in(session, schema).await?;
    // A pause outlasts its association's entry in the file.
    let is_stored = (before.iter()).any(|pause| pause.association.as_deref() == only);
    if !is_stored {
        require_association(config, only)?;
    }
    if before.is_empty() {
        return Ok((before, false));
    }
    if let Some(name) = only
        && let stated = config.stated_name(name)
        && stated != name
        && (before.iter()).any(|pause| pause.association.as_ref().is_none_or(|a| a == stated))
    {
        return Err(Failure::runtime(
            format!("nothing was resumed: {stated} is paused for all its tenants"),
            format!(
                "pause the tenants that are to wait by their names, then run: polyfk resume --association {stated}"
            ),
        ));
    }
    match only {
        None => pauses::remove_all(session).await?,
        Some(name) if is_stored => {
            let pair = pauses::stored_pair(session, name).await?;
            pauses::remove(session, config, name, &pair.unwrap_or_default()).await?;
        }
        Some(name) => {
            let pair = pair_of(&database, name).await?;
            pauses::remove(session, config, name, &pair).await?;
        }
    }
    let after = pauses::all(session).await?;
    let stands = |was: &Pause| after.iter().any(|now| now.association == was.association);
    let ended = !before.iter().all(stands);
    Ok((after, ended))
}

async fn open(config: &Config) -> Result<(Database<'_>, Schema), Failure> {
    let database = Database::open(config, true).await?;
    let (schema, server) = (Schema::read(&database.session).await?, &database.server);
    let problem = match schema.is_installed() {
        true => schema.problem(server),
        false => schema.fault(server),
    };
    Failure::on_any(server.read_only().or(problem))?;
    Ok((database, schema))
}

/// The association's columns, by which a process that has another name for it knows it.
async fn pair_of(database: &Database<'_>, name: &str) -> Result<Vec<String>, Failure> {
    if database.config.choice(Some(name)).prefix.is_some() {
        return Ok(Vec::new());
    }
    if let Some(pair) = pauses::stored_pair(&database.session, name).await? {
        return Ok(pair);
    }
    let (catalog, _) = database.resolve_what_fits(Some(name), Needs::READ).await?;
    Ok(catalog
        .get(name)
        .map(|a| a.identities())
        .unwrap_or_default())
}
