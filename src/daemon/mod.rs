//! The long-running process: leadership, the pipeline from stream to cleanup, and reconnection.
//!
//! It all runs on one thread. An *active run* lasts from taking the lease until any connection
//! fails. The next one starts afresh from what PostgreSQL has stored, so nothing that matters may
//! live only in memory. A reload begins a new one too, under the same lease.

mod acks;
mod active_run;
mod catalog_watcher;
mod checkpointer;
mod dry_run;
mod patience;
mod pending_worker;
mod progress;
mod queue;
mod reader;
mod records;
mod reload;
mod reporter;
mod responder;
mod routes;
mod rush;
mod source;
mod standstill;
mod startup;
mod stream;
mod sweeper;
mod tasks;
mod transcoder;
mod type_watcher;
mod upkeep;
mod views;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

pub use self::reload::Reloader;
use self::source::{Legacy, Source};
use crate::catalog::Needs;
use crate::cleanup::Cleaner;
use crate::config::{Config, Problem};
use crate::postgres::{Connector, Error};
use crate::telemetry::{Telemetry, logs};

/// What the process has once for a configuration, however many databases it follows.
pub struct Daemon {
    config: Config,
    telemetry: Arc<Telemetry>,
    cleaner: Cleaner,
    dry_run: bool,
    stop: CancellationToken,
}

/// Why an active run ended, or never began.
#[derive(Debug)]
pub enum Ending {
    Error(Error),
    /// Only an operator can remove these.
    Blocked(Vec<Problem>),
    /// The slot or a publication has to be made anew.
    Gap,
    Stopped,
}

impl From<Error> for Ending {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Ends an active run, or keeps it from beginning, if there are any `problems`.
fn blocked_by(problems: impl IntoIterator<Item = Problem>) -> Result<(), Ending> {
    let problems = Vec::from_iter(problems);
    if problems.is_empty() {
        return Ok(());
    }
    Err(Ending::Blocked(problems))
}

impl Daemon {
    pub fn new(config: Config, dry_run: bool, stop: CancellationToken) -> Self {
        Self::reporting_to(Telemetry::new(&[]), config, dry_run, stop)
    }

    fn reporting_to(
        telemetry: Arc<Telemetry>,
        config: Config,
        dry_run: bool,
        stop: CancellationToken,
    ) -> Self {
        let associations = config.associations.iter();
        let names = associations.map(|a| (a.name.clone(), a.on_delete.value.as_str()));
        telemetry.configure(Vec::from_iter(names));
        telemetry.set_associations(views::associations(&config, &Default::default()));
        Self {
            telemetry,
            cleaner: Cleaner::new(&config, dry_run),
            config,
            dry_run,
            stop,
        }
    }

    pub fn telemetry(&self) -> Arc<Telemetry> {
        Arc::clone(&self.telemetry)
    }

    fn needs(&self) -> Needs {
        match self.dry_run {
            true => Needs::DRY_RUN,
            false => Needs::RUN,
        }
    }

    /// Follows a database until it is stopped, or refuses to start.
    pub async fn run(mut self, mut connector: Connector, mut reloader: Reloader) -> Ending {
        let mut legacy = Legacy::default();
        loop {
            let source = Source::new(&self, connector, legacy);
            let beat = async {
                loop {
                    self.telemetry.beat();
                    sleep(Duration::from_secs(5)).await;
                }
            };
            let outcome = tokio::select! {
                ending = startup::follow(&source) => Err(ending),
                () = source.stopped() => Err(Ending::Stopped),
                accepted = reloader.next(&source) => Ok(accepted),
                never = beat => never,
            };
            let accepted = match outcome {
                Ok(accepted) => accepted,
                Err(ending) => {
                    source.control.take();
                    dry_run::drop_publications(&source).await;
                    return ending;
                }
            };
            (legacy, connector) = (source.bequeath(), accepted.connector);
            logs::set_level(accepted.config.log.level);
            self = Self::reporting_to(self.telemetry, accepted.config, self.dry_run, self.stop);
        }
    }
}
