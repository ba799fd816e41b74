//! `polyfk run`

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::context::accept;
use super::{Context, Exit, Failure, connector};
use crate::config::Config;
use crate::daemon::{Daemon, Ending, Reloader};
use crate::telemetry::http;

#[derive(clap::Args)]
#[command(after_help = "\
Creates the schema, publications and slot where its role may. Any number of instances can run; one
is active. SIGTERM or SIGINT ends it at once, and loses nothing. SIGHUP reads the configuration
again; if that is bad, the old one stays in force.

Examples:
  polyfk run
  polyfk run --dry-run
  POLYFK_LOG__FORMAT=json polyfk run --config /etc/polyfk/polyfk.toml")]
pub struct Args {
    /// Log what would be cleaned, change no row, and leave nothing behind
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hangup = signal(SignalKind::hangup())?;
    let loaded = context.loaded();
    let file = (context.file().to_owned(), loaded.text.clone());
    let config = accept(loaded)?;
    let to_primary = |config: &Config| Ok(connector(config)?.to_writable());
    let reloader = Reloader::new(hangup, file, to_primary);
    let connector = to_primary(&config)?;
    let listen = config.http.listen;
    let listener = http::bind(listen).await.map_err(|error| {
        Failure::runtime(
            format!("cannot listen on {listen}: {error}"),
            "set http.listen to a free port on an address of this host",
        )
    })?;

    let stop = CancellationToken::new();
    let daemon = Daemon::new(config, args.dry_run, stop.clone());
    tokio::spawn(http::serve(listener, daemon.telemetry()));
    tokio::spawn(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        tracing::info!("stopping");
        stop.cancel();
    });
    match daemon.run(connector, reloader).await {
        Ending::Error(error) => Err(error.into()),
        Ending::Blocked(problems) => Err(problems.into()),
        Ending::Gap | Ending::Stopped => Ok(Exit::Fine),
    }
}
