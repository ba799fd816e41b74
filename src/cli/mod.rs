//! The command line: one file a command, and what they share.

mod check;
mod completions;
mod context;
mod discover;
mod health;
mod journal;
mod output;
mod pause;
mod retry;
mod run;
mod setup;
mod status;
mod sweep;
mod teardown;
mod undo;
mod when;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueHint};

use crate::config::LogFormat;
use crate::ops::{Exit, Failure, connector, interrupt};
use crate::telemetry::logs::log_problem;
use context::Context;

const AFTER_HELP: &str = "\
Examples:
  polyfk discover > polyfk.toml   Propose a configuration from DATABASE_URL
  polyfk check                    List every problem, each with its fix
  polyfk run                      Clean references as their targets go
  polyfk sweep --dry-run          Count the orphans that exist now
  polyfk undo --since 1h          Put back the last hour's changes

Environment:
  DATABASE_URL, PG*     The database, where the configuration names none
  POLYFK_SECTION__KEY   Overrides a setting, as in POLYFK_HTTP__LISTEN
  NO_COLOR              Turns colour off

Exit status:
  0  Fine
  1  Failure at run time
  2  Bad usage or configuration
  3  Orphans remain
  130, 143  Interrupted by SIGINT or SIGTERM";

/// ON DELETE for polymorphic associations in PostgreSQL, through logical replication
#[derive(Parser)]
#[command(name = "polyfk", version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    /// The configuration file [default: polyfk.toml]
    #[arg(
        short,
        long,
        global = true,
        env = "POLYFK_CONFIG",
        hide_env_values = true,
        value_name = "FILE",
        value_hint = ValueHint::FilePath,
        display_order = 100
    )]
    config: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Propose a configuration from a database or from Hibernate sources
    Discover(discover::Args),
    /// Follow deletes and clean the references that they leave
    Run(run::Args),
    /// List every problem with the configuration and the database, each with its fix
    Check(check::Args),
    /// Create the schema, publications and slot, or print the SQL for that
    Setup(setup::Args),
    /// Remove the slot, publications and schema
    Teardown(teardown::Args),
    /// Find and clean the orphans that exist now
    Sweep(sweep::Args),
    /// Show the slot, lag, pending work, holds and the last sweep
    Status(status::Args),
    /// Stop changing references until `resume`, and keep the deletes for then
    #[command(after_help = pause::PAUSE_HELP)]
    Pause(pause::Args),
    /// End a pause
    #[command(after_help = pause::RESUME_HELP)]
    Resume(pause::Args),
    /// Try failed work again now
    Retry(retry::Args),
    /// List the changes that polyfk made, newest first
    Journal(journal::Args),
    /// Restore the references whose target exists again
    Undo(undo::Args),
    /// Ask the running daemon whether it is alive
    Health(health::Args),
    /// Print a completion script for a shell
    Completions(completions::Args),
}

impl Command {
    async fn run(self, context: &Context) -> Result<Exit, Failure> {
        // For the daemon, a signal is the usual way to finish.
        if !matches!(self, Self::Run(_)) {
            interrupt::watch()?;
        }
        match self {
            Self::Discover(args) => discover::run(args, context).await,
            Self::Run(args) => run::run(args, context).await,
            Self::Sweep(args) => sweep::run(args, context).await,
            Self::Retry(args) => retry::run(args, context).await,
            Self::Pause(args) => pause::pause(args, context).await,
            Self::Resume(args) => pause::resume(args, context).await,
            Self::Check(args) => check::run(args, context).await,
            Self::Setup(args) => setup::run(args, context).await,
            Self::Teardown(args) => teardown::run(args, context).await,
            Self::Status(args) => status::run(args, context).await,
            Self::Journal(args) => journal::run(args, context).await,
            Self::Undo(args) => undo::run(args, context).await,
            Self::Health(args) => health::run(args, context).await,
            Self::Completions(args) => completions::run(args, context).await,
        }
    }
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let context = Context::new(cli.config);
    block_on(cli.command.run(&context))
        .unwrap_or_else(|failure| report(failure, context.log_format()))
        .into()
}

/// Writes a failure to stderr. Where the log is JSON, so is this, for the same reader.
fn report(failure: Failure, format: LogFormat) -> Exit {
    match format {
        LogFormat::Json => failure.problems.iter().for_each(log_problem),
        LogFormat::Text => output::problems_to_stderr(&failure.problems),
    }
    failure.exit
}

fn block_on(command: impl Future<Output = Result<Exit, Failure>>) -> Result<Exit, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(command);
    // Dropping the runtime would wait for a name lookup that hangs.
    runtime.shutdown_background();
    result
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }
}
