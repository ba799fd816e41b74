//! `polyfk retry`

use super::output::{self, counted};
use super::{Context, Exit, Failure};
use crate::ops::retry;

#[derive(clap::Args)]
#[command(after_help = "\
The daemon tries failed work again by itself, at growing intervals of up to five minutes. This does
it now, with or without a daemon. It exits 1 if something still fails.

Examples:
  polyfk retry
  polyfk retry --association comments --json")]
pub struct Args {
    /// Only this association
    #[arg(long, value_name = "NAME")]
    association: Option<String>,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let report = retry::run(&context.config()?, args.association.as_deref()).await?;
    output::unless_closed(if args.json {
        output::json(&report)
    } else if report.tried == 0 {
        output::line("No work has failed.")
    } else {
        output::line(format!(
            "Tried {} and cleaned {}. Still pending: {}.",
            counted(report.tried, "key"),
            counted(report.cleaned, "reference"),
            counted(report.failed, "key")
        ))
    })?;
    Ok(if report.failed > 0 {
        Exit::Failed
    } else {
        Exit::Fine
    })
}
