//! Everything that stands between a configuration and a running daemon.

use super::schema::Schema;
use super::{Installation, access, admission, keys, renamed, upgrade, watched};
use crate::catalog::{self, Catalog, Needs, Server, Tenants};
use crate::config::{Config, Problem};
use crate::postgres::{Result, Session};

pub struct Inspection {
    pub catalog: Catalog,
    pub installation: Installation,
    pub problems: Vec<Problem>,
}

impl Inspection {
    /// Whether some type fits, and has a table that is published or that the role can publish.
    pub fn has_usable_type(&self) -> bool {
        let mut cases = self.catalog.associations.iter().flat_map(|a| &a.cases);
        cases.any(|case| {
            !case.targets.is_empty()
                && (case.targets.iter()).all(|t| self.installation.can_follow(t))
        })
    }

    /// Whether an error stops more than some types and associations.
    pub fn stops_everything(&self, server: &Server) -> bool {
        let of_installation = self.installation.problems(server, &Catalog::default());
        let mut local = self.installation.problems(server, &self.catalog);
        local.retain(|problem| !of_installation.contains(problem));
        let unpublished = local
            .iter()
            .any(|p| p.is_error() && self.problems.contains(p));
        local.extend(self.catalog.problems());
        let mut errors = self.problems.iter().filter(|problem| problem.is_error());
        self.catalog.is_unusable()
            || unpublished && !self.has_usable_type()
            || errors.any(|error| !local.contains(error))
    }
}

/// Resolves the associations, and stops the types that the stored state shows to have another meaning.
pub async fn resolve(
    session: &Session,
    config: &Config,
    needs: Needs,
    tenants: &mut Tenants,
) -> Result<(Catalog, Schema)> {
    let mut catalog = catalog::resolve_with(session, &config.associations, needs, tenants).await?;
    // The catalog is read in many statements. A migration that commits among them can make up an
    // error, so an error has to show twice.
    let faulty = config
        .associations
        .iter()
        .filter(|a| catalog.broken_in(&a.name).next().is_some());
    let faulty = Vec::from_iter(faulty.cloned());
    if !faulty.is_empty() {
        let again = catalog::resolve(session, &faulty, needs).await?.broken;
        let broken = catalog.broken.iter();
        if (broken.filter(|b| !catalog.is_of_tenant(&b.association))).ne(&again) {
            catalog = catalog::resolve_with(session, &config.associations, needs, tenants).await?;
        }
    }
    let schema = Schema::read(session).await?;
    let unchanged = watched::unchanged_tenants(session, schema, &catalog, None).await?;
    let watched = watched::all(session, schema, &unchanged).await?;
    keys::stop_moved(&watched, &mut catalog);
    renamed::explain(session, &watched, &mut catalog).await?;
    if needs.stream && needs.write && schema.is_installed() {
        admission::explain(session, &mut catalog).await?;
    }
    Ok((catalog, schema))
}

/// Changes nothing. `application_name` is the name that the stream would go by.
pub async fn inspect(
    session: &Session,
    server: &Server,
    config: &Config,
    needs: Needs,
    application_name: &str,
    tenants: &mut Tenants,
) -> Result<Inspection> {
    let (catalog, _) = resolve(session, config, needs, tenants).await?;
    let slot = config.database.slot.as_deref();
    let installation = Installation::read(session, server, slot).await?;
    let mut problems = Vec::from_iter(server.too_old());
    if needs.stream {
        problems.extend(server.streaming_problems(application_name));
    }
    problems.extend(catalog.problems());
    problems.extend(catalog.unmatched.clone());
    if needs.stream && needs.write {
        problems.extend(installing_problems(session, server, &installation, &catalog).await?);
    }
    Ok(Inspection {
        catalog,
        installation,
        problems,
    })
}

/// What keeps the connected role from completing and migrating `installation`.
pub async fn installing_problems(
    session: &Session,
    server: &Server,
    installation: &Installation,
    catalog: &Catalog,
) -> Result<Vec<Problem>> {
    let mut problems = installation.problems(server, catalog);
    problems.extend(upgrade::problem(session, server, installation.schema).await?);
    problems.extend(access::exposure(session, installation.schema).await?);
    problems.extend(access::problem(session, installation.schema).await?);
    Ok(problems)
}
