//! `polyfk check`

use serde_json::{Value, json};

use super::output::{self, counted};
use super::{Context, Exit, Failure, connector};
use crate::catalog::{self, Needs};
use crate::config::{Config, Problem};
use crate::store;

#[derive(clap::Args)]
#[command(after_help = "\
Looks at the file, the server, the role's privileges and the tables, and changes nothing.
Errors exit with 2, and warnings alone with 0.

Examples:
  polyfk check
  polyfk check --json | jq -r '.problems[].help'")]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let loaded = context.loaded();
    let mut problems = loaded.problems;
    let mut stopped = None;
    if loaded.readable {
        stopped = examine(&loaded.config, &mut problems).await.err();
    }
    let mut exit = Exit::Fine;
    if problems.iter().any(Problem::is_error) {
        exit = Exit::Invalid;
    }
    if let Some(failure) = stopped {
        let (its_exit, its_problems) = failure.into_parts();
        problems.extend(its_problems);
        if exit == Exit::Fine {
            exit = its_exit;
        }
    }
    problems.sort_by_key(|problem| problem.severity);
    output::unless_closed(print(&problems, &loaded.config, args.json))?;
    Ok(exit)
}

/// Adds to `problems`, so that what was found survives a lost connection.
async fn examine(config: &Config, problems: &mut Vec<Problem>) -> Result<(), Failure> {
    let connector = connector(config)?.to_writable();
    let session = connector.connect().await?;
    let found = store::inspect(&session, config, Needs::RUN, connector.application_name()).await?;
    problems.extend(found.problems);
    for association in &found.catalog.associations {
        problems.extend(catalog::advise(&session, association).await?);
    }
    let zone = catalog::advise_time_zone(&session, &connector, &config.database, &found.catalog);
    problems.extend(zone.await?);
    problems.extend(catalog::try_plugin(&session).await?);
    problems.extend(found.server.advice());
    Ok(())
}

fn print(problems: &[Problem], config: &Config, as_json: bool) -> std::io::Result<()> {
    let errors = problems.iter().filter(|p| p.is_error()).count() as u64;
    let warnings = problems.len() as u64 - errors;
    if as_json {
        let problems: Vec<_> = problems.iter().map(to_json).collect();
        return output::json(&json!({
            "ok": errors == 0,
            "errors": errors,
            "warnings": warnings,
            "problems": problems,
        }));
    }
    for problem in problems {
        output::problem(problem)?;
        output::line("")?;
    }
    let associations = counted(config.associations.len() as u64, "association");
    output::line(match (errors, warnings) {
        (0, 0) => format!("{associations} ready to run"),
        (0, _) => format!(
            "{associations} ready to run, with {}",
            counted(warnings, "warning")
        ),
        _ => format!(
            "{}, {}",
            counted(errors, "error"),
            counted(warnings, "warning")
        ),
    })
}

fn to_json(problem: &Problem) -> Value {
    let place = problem.place.as_ref();
    json!({
        "severity": problem.severity.as_str(),
        "message": problem.message,
        "file": place.map(|place| &*place.source),
        "line": place.and_then(|place| place.line),
        "help": problem.help,
    })
}
