//! The one way in which an operation opens the database, and what it checks before it works.

use super::Failure;
use crate::catalog::{Catalog, Needs, Server, Tenants};
use crate::config::{Config, Problem};
use crate::postgres::{Connector, Result, Session};
use crate::store::schema::Schema;
use crate::store::{self, Inspection, Installation};
use crate::telemetry::logs::log_problem;

pub struct Database<'a> {
    pub config: &'a Config,
    pub session: Session,
    /// It reaches the same server as `session`.
    pub connector: Connector,
    pub server: Server,
}

impl<'a> Database<'a> {
    /// Among several hosts, `primary` picks the one that accepts writes.
    pub async fn open(config: &'a Config, primary: bool) -> Result<Self, Failure> {
        let (session, connector) = match primary {
            true => connector(config)?.to_writable().pin().await?,
            false => connector(config)?.pin().await?,
        };
        Ok(Self {
            config,
            server: Server::read(&session).await?,
            session,
            connector,
        })
    }

    pub async fn installation(&self) -> Result<Installation> {
        let slot = self.config.database.slot.as_deref();
        Installation::read(&self.session, &self.server, slot).await
    }

    pub async fn inspect(&self, needs: Needs) -> Result<Inspection> {
        let name = self.connector.application_name();
        store::inspect(
            &self.session,
            &self.server,
            self.config,
            needs,
            name,
            &mut Tenants::default(),
        )
        .await
    }

    /// Resolves every association. It fails on a problem with the server or with the association
    /// named `only`, or with any association where none is named.
    pub async fn resolve(
        &self,
        only: Option<&str>,
        needs: Needs,
    ) -> Result<(Catalog, Schema), Failure> {
        let (catalog, schema) = self.resolve_what_fits(only, needs).await?;
        let problems = catalog.problems_of(&self.config.choice(only));
        if problems.iter().any(Problem::is_error) {
            return Err(problems.into());
        }
        problems
            .iter()
            .chain(&catalog.unmatched)
            .for_each(log_problem);
        Ok((catalog, schema))
    }

    /// As `resolve`, but a broken association or type fails it only where nothing is left to work on.
    pub async fn resolve_what_fits(
        &self,
        only: Option<&str>,
        needs: Needs,
    ) -> Result<(Catalog, Schema), Failure> {
        let (catalog, schema) =
            store::resolve(&self.session, self.config, needs, &mut Tenants::default()).await?;
        let server = &self.server;
        let mut problems = Vec::from_iter(server.too_old());
        if needs.write {
            problems.extend(server.read_only().or_else(|| schema.problem(server)));
        }
        let choice = self.config.choice(only);
        let nothing_left = !catalog.associations.iter().any(|a| choice.takes(&a.name))
            && catalog.broken.iter().any(|b| choice.takes(&b.association));
        if let Some(name) = only.filter(|name| self.config.stated_name(name) != *name)
            && !catalog.is_of_tenant(name)
        {
            return Err(Failure::usage(
                format!("no tenant's association is named {name}"),
                "after the @, name a schema that has tables and that `schemas` matches",
            ));
        }
        if nothing_left || !problems.is_empty() {
            problems.extend(catalog.problems_of(&choice));
        }
        Failure::on_any(problems)?;
        Ok((catalog, schema))
    }
}

pub fn connector(config: &Config) -> Result<Connector> {
    let database = &config.database;
    let connector = Connector::new(
        database.url.as_deref(),
        database.password_file.as_deref(),
        database.timeout,
        database.statement_timeout,
    )?;
    Ok(connector.in_time_zone(database.time_zone.as_deref()))
}

/// Fails if `name` is given and is not in the configuration.
pub fn require_association(config: &Config, name: Option<&str>) -> Result<(), Failure> {
    let names = Vec::from_iter(config.associations.iter().map(|a| a.name.as_str()));
    match name {
        Some(name) if !names.contains(&config.stated_name(name)) => Err(Failure::usage(
            format!("no association is named {name}"),
            format!("use one of: {}", names.join(", ")),
        )),
        _ => Ok(()),
    }
}
