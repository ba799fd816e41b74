//! Creates the schema, the publications and the slot, or writes the SQL for that.

use std::pin::pin;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::{Database, Failure};
use crate::catalog::{self, Needs, Server};
use crate::config::{Config, Problem};
use crate::postgres::{Error, Ident};
use crate::store::schema::Schema;
use crate::store::{self, Inspection, Plan, Role, backups, grants, lease, ownership};
use crate::telemetry::logs::log_problem;

/// How long the slot may take before the wait is explained.
const QUIET_WAIT: Duration = Duration::from_secs(3);

pub struct Options {
    /// The role that gets the grants.
    pub role: Option<Ident>,
    pub allow_mending: bool,
    pub subscribers_ready: bool,
}

pub struct Installed {
    pub database: Ident,
    pub slot: Ident,
    /// Something was missing.
    pub changed: bool,
    /// An instance holds the lease.
    pub active: bool,
}

/// The statements that an administrator has to run.
pub async fn script(config: &Config, options: &Options) -> Result<Vec<String>, Failure> {
    let database = Database::open(config, true).await?;
    let (session, server) = (&database.session, &database.server);
    let mut found = inspect(&database, options, Needs::PLAN).await?;
    let (catalog, installation) = (&found.catalog, &found.installation);
    let mut errors = Vec::from_iter(server.too_old());
    errors.extend(catalog.problems().into_iter().filter(Problem::is_error));
    errors.extend(installation.slot_problem(server));
    match installation.subscribers.clone() {
        Some(problem) if problem.is_error() => errors.push(problem),
        warning => found.problems.extend(warning),
    }
    // The script itself opens a closed schema to the role.
    if installation.schema != Schema::Closed {
        errors.extend(installation.schema.fault(server));
    }
    Failure::on_any(errors)?;

    let role = Role::read(session, options.role.as_ref()).await?;
    let mut plan = installation.plan(server, Some(catalog), false);
    plan.grants = grants::statements(server, catalog, &role, options.allow_mending);
    let backups = backups::statement(session, catalog, installation.schema, Some(&role.name));
    plan.grants.extend(backups.await?);
    let mut first = role.statements(server);
    first.extend(ownership::access(server, &role));
    let script = plan.script(first);

    let hidden = role.row_security(session, catalog, options.allow_mending);
    found.problems.extend(hidden.await?);
    let scripted = |problem: &Problem| script.iter().any(|sql| sql.ends_with(&problem.help));
    for problem in found.problems.iter().filter(|p| !scripted(p)) {
        log_problem(&Problem::warning(&problem.message, &problem.help));
    }
    Ok(script)
}

pub async fn install(config: &Config, options: &Options) -> Result<Installed, Failure> {
    let mut database = Database::open(config, true).await?;
    let mut role = None;
    if let Some(name) = &options.role {
        role = Some(admit(&database, name).await?);
        database.server = Server::read(&database.session).await?;
    }
    let work = async { Ok(install_alone(&database, options, role.as_ref()).await) };
    lease::installing(&database.session, work).await?
}

/// Finds the role, and gets the connected one its rights if it owns an earlier installation.
async fn admit(database: &Database<'_>, name: &Ident) -> Result<Role, Failure> {
    let (session, server) = (&database.session, &database.server);
    let role = Role::read(session, Some(name)).await?;
    if !role.exists {
        return Err(Failure::usage(
            format!("role {} does not exist", name.bare()),
            format!("CREATE ROLE {name} LOGIN REPLICATION; -- and give it a password"),
        ));
    }
    if let Some(problem) = role.prerequisite(server) {
        return Err(Failure::runtime(problem.message, problem.help));
    }
    if let Some(sql) = ownership::access(server, &role).filter(|_| !server.in_recovery) {
        let granted = session.batch(&sql).await;
        granted.map_err(|error| not_granted(&role, error))?;
    }
    Ok(role)
}

fn not_granted(role: &Role, error: Error) -> Failure {
    // Insufficient privilege, a circle of memberships, or a name that is taken.
    if !["42501", "0LP01", "42710"]
        .iter()
        .any(|code| error.is(code))
    {
        return error.into();
    }
    let usual = "connect as the owner of the database and its tables, with CREATEROLE and \
                 REPLICATION; or have a superuser run the SQL that --print gives";
    let role = role.name.bare();
    Failure::runtime(
        format!("cannot give role {role} its privileges: {error}"),
        error.help.as_deref().unwrap_or(usual),
    )
}

async fn install_alone(
    database: &Database<'_>,
    options: &Options,
    role: Option<&Role>,
) -> Result<Installed, Failure> {
    let (session, server) = (&database.session, &database.server);
    // An administrator needs no rights on the rows that another role will clean.
    let needs = role.map_or(Needs::RUN, |_| Needs::PLAN);
    let Inspection {
        catalog,
        installation,
        mut problems,
    } = inspect(database, options, needs).await?;
    if let Some(role) = role {
        let hidden = role.row_security(session, &catalog, options.allow_mending);
        problems.extend(hidden.await?);
        problems
            .extend(store::installing_problems(session, server, &installation, &catalog).await?);
    }
    problems.extend(catalog::try_replication(&database.connector, server).await?);
    if problems.iter().any(Problem::is_error) {
        return Err(problems.into());
    }
    problems.iter().for_each(log_problem);

    let mut plan = installation.plan(server, Some(&catalog), false);
    let active = lease::is_held(session).await?;
    if let Some(gap) = plan.gap
        && active
        && installation.slot.as_ref().is_none_or(|slot| slot.active)
    {
        return Err(Failure::runtime(
            format!("setup would replace the slot of an active instance, because {gap}"),
            "stop that instance first, or give this command the same database.slot",
        ));
    }
    match installation.schema {
        Schema::Copied => store::migrate(session).await?,
        _ => store::upgrade(session).await?,
    }
    if let Some(role) = role {
        plan.grants = role.statements(server);
        let grants = grants::statements(server, &catalog, role, options.allow_mending);
        plan.grants.extend(grants);
    }
    let (schema, holder) = (installation.schema, options.role.as_ref());
    let backups = backups::statement(session, &catalog, schema, holder);
    plan.grants.extend(backups.await?);
    make(database, &plan, role).await?;

    let changed = !plan.is_empty();
    Ok(Installed {
        database: server.database.clone(),
        slot: installation.slot_name,
        changed,
        active,
    })
}

async fn inspect(
    database: &Database<'_>,
    options: &Options,
    needs: Needs,
) -> Result<Inspection, Failure> {
    let mut found = database.inspect(needs).await?;
    if options.subscribers_ready
        && let Some(answered) = found.installation.subscribers.take()
    {
        found.problems.retain(|problem| *problem != answered);
    }
    Ok(found)
}

/// The server would go on making the slot after this process had ended. So a signal cancels
/// the statement, and the plan takes back what it made.
async fn make(database: &Database<'_>, plan: &Plan, role: Option<&Role>) -> Result<(), Failure> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let _deferred = super::interrupt::defer();
    let backend = database
        .session
        .query_one("SELECT pg_backend_pid()", &[])
        .await?;
    let backend: i32 = backend.get(0);
    let mut applying = pin!(plan.apply(&database.session));
    let mut quiet = pin!(tokio::time::sleep(QUIET_WAIT));
    let (mut explained, mut signalled) = (false, false);
    loop {
        tokio::select! {
            result = &mut applying => return match result {
                Err(error) if signalled && error.is("57014") => Err(Failure::runtime(
                    "setup was interrupted before the slot was made",
                    "run it again",
                )),
                result => result.map_err(|error| match role {
                    Some(role) => not_granted(role, error),
                    None => error.into(),
                }),
            },
            () = &mut quiet, if !explained => {
                tracing::info!("making the slot waits for the transactions that are open now");
                explained = true;
                continue;
            }
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        signalled = true;
        let other = database.connector.connect().await?;
        other
            .execute("SELECT pg_cancel_backend($1)", &[&backend])
            .await?;
    }
}
