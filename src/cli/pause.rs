//! `polyfk pause` and `polyfk resume`

use std::io;

use serde_json::json;

use super::{Context, Exit, Failure, output};
use crate::ops::pause;
use crate::store::pauses::Pause;
use crate::telemetry::terminal::escape_line;

pub const PAUSE_HELP: &str = "\
It returns once no daemon, sweep or retry can change another reference. The pause is stored in the
database, so it works with no daemon and outlasts restarts. Deletes are kept as pending work, and
are checked when cleanup resumes.

Examples:
  polyfk pause && ./reload-books && polyfk resume
  polyfk pause --association comments";

pub const RESUME_HELP: &str = "\
The daemon then cleans the references whose target is still gone, and runs the sweeps that it owes.

Examples:
  polyfk resume                          End every pause
  polyfk resume --association comments   The others stay paused";

#[derive(clap::Args)]
pub struct Args {
    /// Only this association
    #[arg(long, value_name = "NAME")]
    association: Option<String>,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn pause(args: Args, context: &Context) -> Result<Exit, Failure> {
    let pauses = pause::pause(&context.config()?, args.association.as_deref()).await?;
    let text = format!("Paused until `polyfk resume`: {}.", names(&pauses));
    output::unless_closed(print(&args, &pauses, &text))?;
    Ok(Exit::Fine)
}

pub async fn resume(args: Args, context: &Context) -> Result<Exit, Failure> {
    let only = args.association.as_deref();
    let (pauses, ended) = pause::resume(&context.config()?, only).await?;
    let mut text = match (ended, only) {
        (true, name) => format!("Resumed {}.", name.unwrap_or(ALL)),
        (false, Some(name)) => format!("{name} was not paused."),
        (false, None) => "Nothing was paused.".to_owned(),
    };
    if !pauses.is_empty() {
        text += &format!(" Still paused: {}.", names(&pauses));
    }
    output::unless_closed(print(&args, &pauses, &text))?;
    Ok(Exit::Fine)
}

const ALL: &str = "all associations";

/// What a pause covers, for people.
pub fn subject(pause: &Pause) -> &str {
    pause.association.as_deref().unwrap_or(ALL)
}

fn names(pauses: &[Pause]) -> String {
    Vec::from_iter(pauses.iter().map(subject)).join(", ")
}

fn print(args: &Args, pauses: &[Pause], text: &str) -> io::Result<()> {
    match args.json {
        true => output::json(&json!({"operator_pauses": pauses})),
        false => output::line(escape_line(text)),
    }
}
