//! The long-running process: leadership, the pipeline from stream to cleanup, and reconnection.
//!
//! It all runs on one thread. An *active run* lasts from taking the lease until any connection
//! fails. The next one starts afresh from what PostgreSQL has stored, so nothing that matters may
//! live only in memory.

mod acks;
mod active_run;
mod catalog_watcher;
mod checkpointer;
mod pending_worker;
mod progress;
mod queue;
mod reader;
mod reporting;
mod routes;
mod startup;
mod stream;
mod sweeper;
mod transcoder;
mod worker;

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::cleanup::Cleaner;
use crate::config::{Config, Problem};
use crate::postgres::{Class, Connector, Error};
use crate::store::Publications;
use crate::telemetry::{ErrorKind, Figures, State, Telemetry};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);

/// How long a stop waits for each thing that it would be polite to tell the server.
const GOODBYE: Duration = Duration::from_secs(2);

pub struct Daemon {
    config: Config,
    connector: Connector,
    telemetry: Arc<Telemetry>,
    cleaner: Cleaner,
    dry_run: bool,
    stop: CancellationToken,
    /// The checks at start have passed. From then on, no error ends the process.
    started: Cell<bool>,
    streaming: Cell<bool>,
    /// The slot could not be read, and must be made anew.
    rebuild: Cell<bool>,
    patience: stream::Patience,
    progress: progress::Progress,
    /// What a dry run has to drop.
    own_publications: RefCell<Option<Publications>>,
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

impl Daemon {
    pub fn new(
        config: Config,
        connector: Connector,
        dry_run: bool,
        stop: CancellationToken,
    ) -> Self {
        let associations = config.associations.iter();
        let names = associations.map(|a| (a.name.clone(), a.on_delete.value.as_str()));
        let daemon = Self {
            telemetry: Telemetry::new(&Vec::from_iter(names)),
            cleaner: Cleaner::new(&config, dry_run),
            patience: stream::Patience::new(connector.timeout()),
            config,
            connector,
            dry_run,
            stop,
            started: Cell::default(),
            streaming: Cell::default(),
            rebuild: Cell::default(),
            progress: Default::default(),
            own_publications: RefCell::default(),
        };
        daemon.show_catalog(&Default::default());
        daemon
    }

    pub fn telemetry(&self) -> Arc<Telemetry> {
        Arc::clone(&self.telemetry)
    }

    /// Runs until it is stopped, or refuses to start.
    pub async fn run(&self) -> Ending {
        let stopped = async {
            self.stop.cancelled().await;
            if self.streaming.get() {
                sleep(GOODBYE).await;
            }
        };
        let beat = async {
            loop {
                self.telemetry.beat();
                sleep(Duration::from_secs(5)).await;
            }
        };
        let ending = tokio::select! {
            ending = self.run_with_retries() => ending,
            () = stopped => Ending::Stopped,
            never = beat => never,
        };
        self.drop_own_publications().await;
        ending
    }

    async fn run_with_retries(&self) -> Ending {
        let mut backoff = FIRST_BACKOFF;
        let mut complaints = reporting::Complaints::default();
        loop {
            let began = Instant::now();
            let Err(ending) = self.connect_and_run().await;
            if self.streaming.take() && began.elapsed() > LONGEST_BACKOFF / 5 {
                backoff = FIRST_BACKOFF;
                complaints = Default::default();
            }
            self.telemetry.set_state(State::Connecting);
            self.telemetry.set_figures(Figures::default());
            match &ending {
                _ if self.stop.is_cancelled() => return Ending::Stopped,
                Ending::Blocked(_) if !self.started.get() => return ending,
                Ending::Error(error) if !self.started.get() && error.class == Class::Rejected => {
                    return ending;
                }
                Ending::Error(error) => {
                    self.count_error(error.class);
                    complaints.of_error(error);
                }
                Ending::Blocked(problems) => {
                    self.telemetry.error(ErrorKind::Schema);
                    complaints.of_problems(problems);
                }
                Ending::Gap | Ending::Stopped => {}
            }
            sleep(backoff).await;
            backoff = LONGEST_BACKOFF.min(backoff * 2);
        }
    }

    async fn drop_own_publications(&self) {
        let Some(publications) = self.own_publications.take() else {
            return;
        };
        let drop = async {
            let session = self.connector.connect().await?;
            session.batch(&publications.drop_sql()).await
        };
        if !matches!(timeout(GOODBYE, drop).await, Ok(Ok(()))) {
            let help = "the next start or polyfk teardown drops them";
            tracing::warn!(help, "could not drop the dry run's publications");
        }
    }
}
