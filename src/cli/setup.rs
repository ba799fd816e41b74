//! `polyfk setup`

use super::{Context, Exit, Failure, output};
use crate::ops::setup::{self, Options};
use crate::postgres::Ident;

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
    let options = Options {
        role: args.role.map(Ident::new),
        allow_mending: args.allow_mending,
        subscribers_ready: args.subscribers_ready,
    };
    if args.print {
        let script = setup::script(&config, &options).await?.join("\n\n");
        output::sql(format!(
            "-- Run this in the database of the application, and not as one transaction.\n\
             -- It takes a superuser, or the owner of the database and its tables with CREATEROLE and REPLICATION.\n{script}"
        ))?;
        return Ok(Exit::Fine);
    }
    let done = setup::install(&config, &options).await?;
    let (database, slot) = (done.database.bare(), done.slot.bare());
    let state = if done.changed { "now" } else { "already" };
    output::line(format!(
        "Database {database} is {state} set up, with slot {slot}."
    ))?;
    if let Some(role) = options.role.as_ref().map(Ident::bare) {
        output::line(format!("Role {role} has what it needs to run polyfk."))?;
    }
    output::line(if done.active {
        "An instance is active. It follows its own configuration until it is reloaded."
    } else {
        "The slot retains WAL until `polyfk run` reads it."
    })?;
    Ok(Exit::Fine)
}
