//! What the commands that work on associations in their own process check first.

use super::Failure;
use crate::catalog::{self, Catalog, Needs, Server};
use crate::config::{self, Config};
use crate::postgres::Session;
use crate::store::keys;
use crate::store::schema::Schema;

/// The configured association of that name, or all of them.
pub fn chosen<'a>(
    config: &'a Config,
    name: Option<&str>,
) -> Result<Vec<&'a config::Association>, Failure> {
    let all = config.associations.iter();
    let chosen: Vec<_> = all
        .clone()
        .filter(|a| name.is_none_or(|name| a.name == name))
        .collect();
    match name {
        Some(name) if chosen.is_empty() => {
            let names: Vec<_> = all.map(|association| association.name.as_str()).collect();
            Err(Failure::usage(
                format!("no association is named {name}"),
                format!("use one of: {}", names.join(", ")),
            ))
        }
        _ => Ok(chosen),
    }
}

/// Resolves every association, and fails on any problem with the server or the `chosen` ones.
pub async fn resolve(
    session: &Session,
    config: &Config,
    chosen: &[&config::Association],
    needs: Needs,
) -> Result<(Catalog, Schema), Failure> {
    let (server, schema) = (Server::read(session).await?, Schema::read(session).await?);
    let mut catalog = catalog::resolve(session, &config.associations, needs).await?;
    keys::pause_moved(session, schema, &mut catalog).await?;
    let mut problems = Vec::from_iter(server.too_old());
    if needs.write {
        problems.extend(server.read_only().or_else(|| schema.problem(&server)));
    }
    let paused = catalog.paused.iter();
    let paused = paused.filter(|paused| chosen.iter().any(|a| a.name == paused.name));
    problems.extend(paused.flat_map(|paused| paused.problems.clone()));
    if !problems.is_empty() {
        return Err(problems.into());
    }
    Ok((catalog, schema))
}
