//! `polyfk setup`

use std::pin::pin;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::{Context, Exit, Failure, connector, output};
use crate::catalog::Needs;
use crate::config::{Config, Problem};
use crate::postgres::{Connector, Ident, Session};
use crate::store::schema::Schema;
use crate::store::{self, Inspection, Installation, Plan, grants, lease};
use crate::telemetry::logs::log_problem;

/// How long the slot may take before the wait is explained.
const QUIET_WAIT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(after_help = "\
`polyfk run` does the same where its role may. From now on the slot retains WAL until the daemon
has read it, so start the daemon soon, or run `polyfk teardown`.

Examples:
  polyfk setup
  polyfk setup --role polyfk                      As an administrator, for the daemon's role
  polyfk setup --print --role polyfk > setup.sql  The same as SQL, to review and run with psql")]
pub struct Args {
    /// Print the SQL, with the least grants, and change nothing
    #[arg(long)]
    print: bool,

    /// Give this role what it needs to run polyfk
    #[arg(long, value_name = "ROLE", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    role: Option<String>,

    /// Also let the role publish tables by itself, which takes all rights of their owners
    #[arg(long)]
    allow_mending: bool,

    /// Confirm that the database's subscribers have run the SQL that `polyfk check` gives
    #[arg(long)]
    subscribers_ready: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    if args.allow_mending && !args.print && args.role.is_none() {
        return Err(Failure::usage(
            "--allow-mending is a grant, and no role is named",
            "add --role with the daemon's role",
        ));
    }
    let config = context.config()?;
    let connector = connector(&config)?.to_writable();
    let (session, connector) = connector.pin().await?;
    let setup = Setup {
        args,
        config,
        session,
        connector,
    };
    if setup.args.print {
        setup.print().await?;
    } else {
        lease::installing(&setup.session, async { Ok(setup.install().await) }).await??;
    }
    Ok(Exit::Fine)
}

struct Setup {
    args: Args,
    config: Config,
    session: Session,
    connector: Connector,
}

impl Setup {
    async fn inspect(&self, needs: Needs) -> Result<Inspection, Failure> {
        let name = self.connector.application_name();
        let mut found = store::inspect(&self.session, &self.config, needs, name).await?;
        if self.args.subscribers_ready
            && let Some(answered) = found.installation.subscribers.take()
        {
            found.problems.retain(|problem| *problem != answered);
        }
        Ok(found)
    }

    async fn print(&self) -> Result<(), Failure> {
        let Inspection {
            server,
            catalog,
            installation,
            mut problems,
        } = self.inspect(Needs::PLAN).await?;
        let mut errors = Vec::from_iter(server.too_old());
        errors.extend(catalog.problems());
        errors.extend(installation.slot_problem(&server));
        match installation.subscribers.clone() {
            Some(problem) if problem.is_error() => errors.push(problem),
            warning => problems.extend(warning),
        }
        // The script itself opens a closed schema to the role.
        if installation.schema != Schema::Closed {
            errors.extend(installation.schema.fault(&server));
        }
        if !errors.is_empty() {
            return Err(errors.into());
        }

        let role = match &self.args.role {
            Some(role) => Ident::new(role),
            None => grants::usual_role(&self.session).await?,
        };
        let mut script = Vec::new();
        if !grants::role_exists(&self.session, &role).await? {
            script.push(format!(
                "-- Give it a password too.\nCREATE ROLE {role} LOGIN;"
            ));
        }
        let plan = installation.plan(&server, Some(&catalog), false);
        script.extend(plan.statements().cloned());
        script.extend(grants::statements(
            &server,
            &catalog,
            &role,
            self.args.allow_mending,
        ));

        for problem in problems.iter().filter(|p| !script.contains(&p.help)) {
            log_problem(&Problem::warning(&problem.message, &problem.help));
        }
        Ok(output::sql(format!(
            "-- Run as a superuser, in the application's database, and not as one transaction.\n{}",
            script.join("\n\n")
        ))?)
    }

    async fn install(&self) -> Result<(), Failure> {
        let session = &self.session;
        let Inspection {
            server,
            catalog,
            installation,
            mut problems,
        } = self.inspect(Needs::RUN).await?;
        let role = self.args.role.as_ref().map(Ident::new);
        if let Some(role) = &role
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

        let plan = installation.plan(&server, Some(&catalog), false);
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
        self.apply(&plan).await?;

        if let Some(role) = &role {
            let grants = grants::statements(&server, &catalog, role, self.args.allow_mending);
            if let Err(error) = session.batch(&grants.join("\n")).await {
                if installation.is_fresh() && installation.schema == Schema::Absent {
                    let slot = self.config.database.slot.as_deref();
                    let made = Installation::read(session, &server, slot).await?;
                    store::teardown(session, &made).await?;
                }
                return Err(Failure::runtime(
                    format!("cannot give role {} its privileges: {error}", role.bare()),
                    "connect as a superuser, or have one run the SQL that --print gives",
                ));
            }
        }

        let (database, slot) = (server.database.bare(), installation.slot_name.bare());
        let state = if plan.statements().next().is_some() {
            "now"
        } else {
            "already"
        };
        output::line(format!(
            "Database {database} is {state} set up, with slot {slot}."
        ))?;
        if let Some(role) = &role {
            output::line(format!(
                "Role {} has what it needs to run polyfk.",
                role.bare()
            ))?;
        }
        Ok(output::line(if active {
            "An instance is active. It follows its own configuration until it is restarted."
        } else {
            "The slot retains WAL until `polyfk run` reads it."
        })?)
    }

    /// The server would go on making the slot after this process had ended. So a signal cancels
    /// the statement, and the plan takes back what it made.
    async fn apply(&self, plan: &Plan) -> Result<(), Failure> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let _deferred = super::interrupt::defer();
        let backend = self
            .session
            .query_one("SELECT pg_backend_pid()", &[])
            .await?;
        let backend: i32 = backend.get(0);
        let mut applying = pin!(plan.apply(&self.session));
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
            let other = self.connector.connect().await?;
            other
                .execute("SELECT pg_cancel_backend($1)", &[&backend])
                .await?;
        }
    }
}
