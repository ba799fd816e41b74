//! Creates the schema, the publications and the slot, or writes the SQL for that.

use std::pin::pin;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::{Database, Failure};
use crate::catalog::Needs;
use crate::config::{Config, Problem};
use crate::postgres::Ident;
use crate::store::schema::Schema;
use crate::store::{self, Inspection, Plan, grants, lease};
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
    errors.extend(catalog.problems());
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

    let role = match &options.role {
        Some(role) => role.clone(),
        None => grants::usual_role(session).await?,
    };
    let mut script = Vec::new();
    if !grants::role_exists(session, &role).await? {
        script.push(format!(
            "-- Give it a password too.\nCREATE ROLE {role} LOGIN;"
        ));
    }
    let plan = installation.plan(server, Some(catalog), false);
    script.extend(plan.statements().cloned());
    script.extend(grants::statements(
        server,
        catalog,
        &role,
        options.allow_mending,
    ));
    for problem in found.problems.iter().filter(|p| !script.contains(&p.help)) {
        log_problem(&Problem::warning(&problem.message, &problem.help));
    }
    Ok(script)
}

pub async fn install(config: &Config, options: &Options) -> Result<Installed, Failure> {
    let database = Database::open(config, true).await?;
    let work = async { Ok(install_alone(&database, options).await) };
    lease::installing(&database.session, work).await?
}

async fn install_alone(database: &Database<'_>, options: &Options) -> Result<Installed, Failure> {
    let (session, server) = (&database.session, &database.server);
    let Inspection {
        catalog,
        installation,
        mut problems,
    } = inspect(database, options, Needs::RUN).await?;
    if let Some(role) = &options.role
        && !grants::role_exists(session, role).await?
    {
        problems.push(Problem::error(
            format!("role {} does not exist", role.bare()),
            format!("CREATE ROLE {role} LOGIN; -- and give it a password"),
        ));
    }
    if problems.iter().any(Problem::is_error) {
        return Err(problems.into());
    }
    problems.iter().for_each(log_problem);

    let plan = installation.plan(server, Some(&catalog), false);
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
    store::upgrade(session).await?;
    apply(database, &plan).await?;

    if let Some(role) = &options.role {
        let grants = grants::statements(server, &catalog, role, options.allow_mending);
        if let Err(error) = session.batch(&grants.join("\n")).await {
            if installation.is_fresh() && installation.schema == Schema::Absent {
                store::teardown(session, &database.installation().await?).await?;
            }
            return Err(Failure::runtime(
                format!("cannot give role {} its privileges: {error}", role.bare()),
                "connect as a superuser, or have one run the SQL that --print gives",
            ));
        }
    }
    let changed = plan.statements().next().is_some();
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
async fn apply(database: &Database<'_>, plan: &Plan) -> Result<(), Failure> {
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
                result => Ok(result?),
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
