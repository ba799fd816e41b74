//! Reads the file again on SIGHUP, and lets through only a configuration that can work.
//!
//! A configuration that passes gets a new `Daemon` and a new active run, which inherit only the lease.
//! To the stream that is a restart, so no setting needs code of its own here. If it were swapped in under
//! running tasks, a sweep would go on with a mapping that has just been corrected, and the queued deletes
//! of a renamed association would be lost.

use std::cell::Cell;
use std::path::PathBuf;
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::time::sleep;

use super::source::Source;
use super::startup;
use crate::catalog::{self, Server};
use crate::config::{self, Config, Loaded, Problem};
use crate::postgres::{Class, Connector, Error};
use crate::store;
use crate::telemetry::logs::log_problem;

const RETRY_EVERY: Duration = Duration::from_millis(500);

/// How often a lock or a timeout may get in the way of the check.
const MOST_SETBACKS: u32 = 5;

pub struct Reloader {
    hangup: Signal,
    file: PathBuf,
    /// The text of the file that is in force, unless some of its keys wait for a restart.
    in_force: Option<String>,
    connector: fn(&Config) -> Result<Connector, Error>,
}

/// A configuration that the database has accepted.
pub struct Accepted {
    pub config: Config,
    pub connector: Connector,
}

impl Reloader {
    /// `text` is that of `file` as the daemon starts with it.
    pub fn new(
        hangup: Signal,
        (file, text): (PathBuf, Option<String>),
        connector: fn(&Config) -> Result<Connector, Error>,
    ) -> Self {
        Self {
            hangup,
            file,
            in_force: text,
            connector,
        }
    }

    /// Resolves once a signal has brought a new configuration. It reports each one that it refuses.
    pub(super) async fn next(&mut self, source: &Source<'_>) -> Accepted {
        let telemetry = &source.daemon.telemetry;
        self.hangup.recv().await;
        loop {
            let Loaded {
                mut config,
                problems,
                text,
                ..
            } = config::load(&self.file);
            let verdict = if problems.iter().any(Problem::is_error) {
                Err(problems)
            } else if text == self.in_force {
                tracing::info!("configuration reloaded; it has not changed");
                telemetry.file_judged(true);
                telemetry.reloaded();
                self.hangup.recv().await;
                continue;
            } else {
                let waiting = keep_fixed_keys(&mut config, source);
                let judging = Judging::begin(&source.judging);
                let verdict = tokio::select! {
                    verdict = judge(source, config, self.connector) => verdict,
                    _ = self.hangup.recv() => continue,
                };
                drop(judging);
                verdict.inspect(|_| {
                    problems.iter().for_each(log_problem);
                    for key in &waiting {
                        let help = "restart polyfk to change it; the other keys are reloaded";
                        tracing::warn!(key, help, "{key} needs a restart, and keeps its value");
                    }
                    self.in_force = text.filter(|_| waiting.is_empty());
                })
            };
            telemetry.file_judged(verdict.is_ok());
            match verdict {
                Ok(accepted) => return accepted,
                Err(problems) => {
                    problems.iter().for_each(log_problem);
                    let help = "fix the errors above, and send SIGHUP again";
                    tracing::error!(help, "reload failed; the old configuration stays in force");
                }
            }
            self.hangup.recv().await;
        }
    }
}

/// Keeps a new active run from beginning with the old file while the new one is being judged.
struct Judging<'a>(&'a Cell<bool>);

impl<'a> Judging<'a> {
    fn begin(flag: &'a Cell<bool>) -> Self {
        flag.set(true);
        Self(flag)
    }
}

impl Drop for Judging<'_> {
    fn drop(&mut self) {
        self.0.set(false);
    }
}

/// Gives the keys that need a restart their present values, and names those that differed.
fn keep_fixed_keys(new: &mut Config, source: &Source) -> Vec<&'static str> {
    fn keep<T: Clone + PartialEq>(key: &'static str, new: &mut T, old: &T) -> Option<&'static str> {
        (std::mem::replace(new, old.clone()) != *old).then_some(key)
    }
    let old = &source.daemon.config;
    let mut keys = vec![
        keep("http.listen", &mut new.http.listen, &old.http.listen),
        keep("log.format", &mut new.log.format, &old.log.format),
    ];
    // An instance that has never got through to its database is tied to none.
    if source.started.get() {
        let (new, old) = (&mut new.database, &old.database);
        keys.push(keep("database.url", &mut new.url, &old.url));
        keys.push(keep("database.slot", &mut new.slot, &old.slot));
    }
    keys.into_iter().flatten().collect()
}

/// Waits for as long as the server cannot be reached.
async fn judge(
    source: &Source<'_>,
    config: Config,
    connector: fn(&Config) -> Result<Connector, Error>,
) -> Result<Accepted, Vec<Problem>> {
    if config.associations.is_empty() && !source.daemon.config.associations.is_empty() {
        let help = "add an [[association]]; to clean nothing at all, stop polyfk";
        return Err(vec![Problem::error("the file has no association", help)]);
    }
    let refusal = |error: Error| {
        let help = error.help.as_deref();
        let help = help.unwrap_or("`polyfk check` lists every problem with its fix");
        vec![Problem::error(&error.message, help)]
    };
    let connector = connector(&config).map_err(refusal)?;
    let (mut setbacks, mut announced) = (0, false);
    loop {
        match try_out(source, &config, &connector).await {
            Ok(verdict) => return verdict.map(|()| Accepted { config, connector }),
            Err(error) if error.class == Class::Connection => {
                if !std::mem::replace(&mut announced, true) {
                    tracing::warn!(%error, "the new configuration waits until the server answers");
                }
            }
            Err(error) if error.class == Class::Rejected || setbacks == MOST_SETBACKS => {
                return Err(refusal(error));
            }
            Err(_) => setbacks += 1,
        }
        sleep(RETRY_EVERY).await;
    }
}

/// Changes nothing. The connection is its own, because the control connection may be in a transaction.
async fn try_out(
    source: &Source<'_>,
    config: &Config,
    connector: &Connector,
) -> Result<Result<(), Vec<Problem>>, Error> {
    let session = connector.connect().await?;
    let server = Server::read(&session).await?;
    let (needs, name) = (source.daemon.needs(), connector.application_name());
    let mut found = store::inspect(
        &session,
        &server,
        config,
        needs,
        name,
        &mut Default::default(),
    )
    .await?;
    if !source.started.get() {
        (found.problems).extend(catalog::try_replication(connector, &server).await?);
    }
    let unpublished =
        needs.write && !found.catalog.associations.is_empty() && !found.has_usable_type();
    // Once it has started, a daemon outlasts the server's faults, whichever file it has.
    let refused = !source.started.get() && found.stops_everything(&server);
    if refused || unpublished || found.catalog.is_unusable() {
        return Ok(Err(found.problems));
    }
    startup::advise(&session, connector, (config, needs), &server, &found).await?;
    Ok(Ok(()))
}
