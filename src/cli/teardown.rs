//! `polyfk teardown`

use super::{Context, Exit, Failure, output};
use crate::ops::teardown;

#[derive(clap::Args)]
#[command(after_help = "\
The journal and any pending work go too, so nothing can be undone afterwards. The application's
tables are not touched. It refuses while an instance is active.

Examples:
  polyfk teardown
  POLYFK_DATABASE__URL=postgres://admin@db/app polyfk teardown")]
pub struct Args {}

pub async fn run(_: Args, context: &Context) -> Result<Exit, Failure> {
    let database = teardown::run(&context.config()?).await?;
    output::line(format!(
        "Database {} has no slot, publication or schema of polyfk's now.",
        database.bare()
    ))?;
    Ok(Exit::Fine)
}
