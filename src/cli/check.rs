//! `polyfk check`

use serde_json::{Value, json};

use super::output::{self, counted};
use super::{Context, Exit, Failure};
use crate::config::{Config, Problem};
use crate::ops;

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
    let examined = match loaded.readable {
        true => ops::check::run(&loaded.config, &mut problems).await,
        false => Ok(()),
    };
    let exit = match &examined {
        _ if problems.iter().any(Problem::is_error) => Exit::Invalid,
        Err(failure) => failure.exit,
        Ok(()) => Exit::Fine,
    };
    problems.extend(examined.err().into_iter().flat_map(|f| f.problems));
    problems.sort_by_key(|problem| problem.severity);
    output::unless_closed(print(&problems, &loaded.config, args.json))?;
    Ok(exit)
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
