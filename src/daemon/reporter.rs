//! Turns outcomes and errors into metrics and log lines.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::Daemon;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::config::Problem;
use crate::postgres::{Class, Error, Result};
use crate::store::work::Work;
use crate::telemetry::logs::log_problem;
use crate::telemetry::{ErrorKind, Telemetry};

const REPEAT_AFTER: Duration = Duration::from_secs(60);

pub struct Reporter<'a> {
    daemon: &'a Daemon,
    /// When each association's failures were last logged.
    failures_logged: RefCell<HashMap<String, Instant>>,
    /// A cleanup or a sweep has found a table to be other than the catalog says.
    pub catalog_is_stale: Notify,
    /// The schemas of the tenants in which that has happened.
    pub stale_tenants: RefCell<HashSet<String>>,
}

impl<'a> Reporter<'a> {
    pub fn new(daemon: &'a Daemon) -> Self {
        Self {
            daemon,
            failures_logged: RefCell::default(),
            catalog_is_stale: Notify::new(),
            stale_tenants: RefCell::default(),
        }
    }

    /// For suspects from the stream, now or by way of the pending table.
    pub fn report(&self, association: &Association, work: &Work, outcome: &Outcome) {
        self.account(association, outcome);
        // The delay is intended, so it is no lag.
        let due_at = work.committed_at.map(|at| at + association.delay);
        let lag = due_at.filter(|_| !work.ids.is_empty());
        let lag = lag.map(|at| at.elapsed().unwrap_or_default());
        if let Some(lag) = lag.filter(|_| outcome.is_finished() || outcome.cleaned > 0) {
            self.daemon.telemetry.lag(lag);
        }
        if outcome.cleaned == 0 {
            return;
        }
        let (references, r#type) = (outcome.cleaned, association.type_label(&work.type_value));
        let (reports, association) = (association.only_reports(), association.name.as_str());
        if reports {
            let what = "references lost their target";
            tracing::warn!(association, r#type, references, "{what}");
        } else if self.daemon.dry_run {
            tracing::info!(association, r#type, references, "would clean");
        } else {
            tracing::debug!(association, r#type, references, "cleaned");
        }
    }

    pub fn account(&self, association: &Association, outcome: &Outcome) {
        if !self.daemon.dry_run {
            self.daemon
                .telemetry
                .cleaned(association.stated_name(), outcome.cleaned);
        }
        outcome
            .error_classes()
            .for_each(|class| self.count_error(class));
        if !outcome.failed.is_empty() {
            let mut logged = self.failures_logged.borrow_mut();
            if logged
                .get(&association.name)
                .is_none_or(|at| at.elapsed() > REPEAT_AFTER)
            {
                logged.insert(association.name.clone(), Instant::now());
                outcome.log_failures(association);
            }
        }
        if outcome.stale {
            self.note_stale(Some(association));
        }
    }

    pub fn note_stale(&self, association: Option<&Association>) {
        let schema = association.and_then(Association::schema).map(str::to_owned);
        self.stale_tenants.borrow_mut().extend(schema);
        self.catalog_is_stale.notify_one();
    }

    /// Logs an error that the next try may not meet. One that ends the session is passed on.
    pub fn tolerate<T>(&self, attempt: &str, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !error.ends_session() => {
                self.count_error(error.class);
                tracing::warn!(%error, help = error.help, "could not {attempt}; trying again");
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    pub fn count_error(&self, class: Class) {
        count_error(&self.daemon.telemetry, class);
    }

    pub fn log_broken(&self, earlier: &Catalog, now: &Catalog) {
        for broken in now.broken.iter().filter(|b| !earlier.broken.contains(b)) {
            let (association, part) = (broken.association.as_str(), &broken.part);
            // Tenants are made and dropped table by table, so this is a part of ordinary life.
            if let Some(first) = broken
                .problems
                .first()
                .filter(|_| now.is_of_tenant(association))
            {
                let (r#type, reason, help) = (part.type_label(), &first.message, &first.help);
                tracing::warn!(
                    association,
                    r#type,
                    reason,
                    help,
                    "a tenant's {} waits",
                    part.kind()
                );
                continue;
            }
            self.daemon.telemetry.error(ErrorKind::Schema);
            for Problem { message, help, .. } in &broken.problems {
                tracing::error!(
                    association,
                    r#type = part.type_label(),
                    partition = part.partition(),
                    reason = message,
                    help,
                    "{} is broken",
                    part.kind()
                );
            }
        }
        for was in &earlier.broken {
            let (association, part) = (was.association.as_str(), &was.part);
            if now.get(association).is_some() && now.broken_in(association).all(|b| b.part != *part)
            {
                tracing::info!(
                    association,
                    r#type = part.type_label(),
                    partition = part.partition(),
                    "{} is no longer broken",
                    part.kind()
                );
            }
        }
    }
}

pub fn count_error(telemetry: &Telemetry, class: Class) {
    telemetry.error(match class {
        Class::Connection | Class::Rejected => ErrorKind::Connection,
        Class::Lock => ErrorKind::Lock,
        Class::Timeout => ErrorKind::Timeout,
        Class::Schema => ErrorKind::Schema,
        Class::Refused => ErrorKind::Refused,
    });
}

/// Logs why no active run can begin, without saying the same at every try.
#[derive(Default)]
pub struct Complaints {
    last: Option<(String, Instant)>,
}

impl Complaints {
    pub fn of_error(&mut self, error: &Error) {
        if !self.is_new(&error.message) {
            return;
        }
        let help = error.help.as_deref();
        match error.class {
            Class::Connection => tracing::warn!(%error, help, "not connected; trying again"),
            _ => tracing::error!(%error, help, "cannot follow the stream; trying again"),
        }
    }

    pub fn of_problems(&mut self, problems: &[Problem]) {
        if self.is_new(&String::from_iter(
            problems.iter().map(|p| p.message.as_str()),
        )) {
            problems.iter().for_each(log_problem);
        }
    }

    fn is_new(&mut self, message: &str) -> bool {
        let last = self.last.as_ref();
        let new = last.is_none_or(|(last, at)| last != message || at.elapsed() > REPEAT_AFTER);
        if new {
            self.last = Some((message.to_owned(), Instant::now()));
        }
        new
    }
}
