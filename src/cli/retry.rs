//! `polyfk retry`

use serde::Serialize;

use super::output::{self, counted};
use super::{Context, Exit, Failure, connector, selection};
use crate::catalog::Needs;
use crate::cleanup::Cleaner;
use crate::daemon::log_failures;

use crate::store::{self, doubt, pending, schema};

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

#[derive(Default, Serialize)]
struct RetryReport {
    /// Keys.
    tried: u64,
    /// References.
    cleaned: u64,
    /// Keys that are still pending.
    failed: u64,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let chosen = selection::chosen(&config, args.association.as_deref())?;
    let session = connector(&config)?.to_writable().connect().await?;
    let (mut catalog, found) = selection::resolve(&session, &config, &chosen, Needs::WRITE).await?;
    let mut report = RetryReport::default();
    if found.is_installed() {
        schema::migrate(&session).await?;
        doubt::assess(&session, &mut catalog).await?;
        let cleaner = Cleaner::new(&config, false);
        for row in pending::failed(&session, args.association.as_deref()).await? {
            let Some(claim) = pending::get(&session, row).await? else {
                continue;
            };
            let keys = claim.work.ids.len() as u64;
            report.tried += keys;
            let Some(association) = catalog.get(&claim.work.association) else {
                report.failed += keys;
                continue;
            };
            if let Some(case) = claim.work.doubted_case(association) {
                tracing::warn!(
                    association = association.name,
                    r#type = case.label(),
                    help = "the daemon cleans it once the table's sweep has passed the brake",
                    "failed work waits, because its target was truncated, rewritten or replaced"
                );
                report.failed += keys;
                continue;
            }
            let outcome = cleaner.finish(&session, association, claim).await?;
            log_failures(association, &outcome);
            report.failed += outcome.left().count() as u64;
            report.cleaned += outcome.cleaned;
        }
        store::flush(&session).await?;
    }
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
