//! From outcomes and stored state to metrics and log lines.

use std::time::Duration;

use tokio::time::Instant;

use super::Daemon;
use super::active_run::ActiveRun;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::config::{self, Action, Problem, TypeValues};
use crate::postgres::{Class, Error, Result};
use crate::store::pending::Work;
use crate::store::slot::Slot;
use crate::store::status::Stored;
use crate::telemetry::logs::log_problem;
use crate::telemetry::{AssociationFigures, AssociationView, ErrorKind, Figures};

const REPEAT_AFTER: Duration = Duration::from_secs(60);

impl ActiveRun<'_> {
    /// For suspects from the stream, now or by way of the pending table.
    pub fn report(&self, association: &Association, work: &Work, outcome: &Outcome) {
        self.account(association, outcome);
        let lag = work.committed_at.map(|at| at.elapsed().unwrap_or_default());
        if let Some(lag) = lag.filter(|_| outcome.is_finished() || outcome.cleaned > 0) {
            self.daemon.telemetry.lag(lag);
        }
        let (references, r#type) = (outcome.cleaned, association.type_label(&work.type_value));
        let (action, association) = (association.action, association.name.as_str());
        match action {
            _ if references == 0 => {}
            Action::Report => tracing::warn!(
                association,
                r#type,
                references,
                "references lost their target"
            ),
            _ if self.daemon.dry_run => {
                tracing::info!(association, r#type, references, "would clean")
            }
            _ => tracing::debug!(association, r#type, references, "cleaned"),
        }
    }

    pub fn account(&self, association: &Association, outcome: &Outcome) {
        let daemon = self.daemon;
        if !daemon.dry_run {
            daemon.telemetry.cleaned(&association.name, outcome.cleaned);
        }
        outcome
            .error_classes()
            .for_each(|class| daemon.count_error(class));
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
            self.wake.catalog_watcher.notify_one();
        }
    }

    /// Logs an error that the next try may not meet. One that ends the session is passed on.
    pub fn tolerate<T>(&self, attempt: &str, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !error.ends_session() => {
                self.daemon.count_error(error.class);
                tracing::warn!(%error, help = error.help, "could not {attempt}; trying again");
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}

impl Daemon {
    pub(super) fn count_error(&self, class: Class) {
        self.telemetry.error(match class {
            Class::Connection | Class::Rejected => ErrorKind::Connection,
            Class::Lock => ErrorKind::Lock,
            Class::Timeout => ErrorKind::Timeout,
            Class::Schema => ErrorKind::Schema,
            Class::Refused => ErrorKind::Refused,
        });
    }

    pub(super) fn log_pauses(&self, earlier: &Catalog, now: &Catalog) {
        for paused in now
            .paused
            .iter()
            .filter(|paused| !earlier.paused.contains(paused))
        {
            self.telemetry.error(ErrorKind::Schema);
            for Problem { message, help, .. } in &paused.problems {
                tracing::error!(
                    association = paused.name,
                    reason = message,
                    help,
                    "association paused"
                );
            }
        }
        for paused in earlier
            .paused
            .iter()
            .filter(|paused| now.get(&paused.name).is_some())
        {
            tracing::info!(association = paused.name, "association resumed");
        }
    }

    /// An association that `catalog` lacks is shown as the file states it.
    pub(super) fn show_catalog(&self, catalog: &Catalog) {
        let view = |settings: &config::Association| match catalog.get(&settings.name) {
            Some(association) => resolved_view(association),
            None => {
                let paused = catalog
                    .paused
                    .iter()
                    .find(|paused| paused.name == settings.name);
                AssociationView {
                    paused: paused
                        .and_then(|p| p.problems.first())
                        .map(|p| p.message.clone()),
                    ..configured_view(settings)
                }
            }
        };
        let views = self.config.associations.iter().map(view);
        self.telemetry.set_associations(views.collect());
    }

    pub(super) fn show_figures(&self, slot: Option<Slot>, stored: &Stored) {
        if let Some(slot) = &slot {
            self.progress.server_flushed(slot.flushed);
        }
        let figures = |name: &String| {
            let groups = stored
                .pending
                .groups
                .iter()
                .filter(|g| g.association == *name);
            let keys = |failed| {
                let groups = groups.clone().filter(|g| (g.reason == "failed") == failed);
                groups.map(|group| group.keys).sum()
            };
            let sweep = stored.last_sweeps.iter().find(|s| s.association == *name);
            let holds = stored.holds.iter().filter(|hold| hold.association == *name);
            AssociationFigures {
                name: name.clone(),
                waiting: keys(false),
                failed: keys(true),
                orphans: sweep.map_or(0, |sweep| sweep.orphans),
                held_types: holds
                    .map(|h| h.type_value.clone().unwrap_or_default())
                    .collect(),
            }
        };
        self.telemetry.set_figures(Figures {
            retained_bytes: slot.as_ref().map_or(0, |slot| slot.retained_bytes),
            lag_bytes: slot.as_ref().map_or(0, |slot| slot.lag_bytes),
            slot: slot.map(|slot| slot.name).unwrap_or_default(),
            owed_sweeps: stored.owed_sweeps.len() as u64,
            associations: self
                .config
                .associations
                .iter()
                .map(|a| figures(&a.name))
                .collect(),
        });
    }
}

fn resolved_view(association: &Association) -> AssociationView {
    let mut targets = Vec::new();
    for case in &association.cases {
        let tables = case
            .targets
            .iter()
            .map(|target| target.table.name().label());
        targets.extend(tables.map(|table| (case.label(), table)));
    }
    AssociationView {
        name: association.name.clone(),
        table: association.table.name().label(),
        targets,
        paused: None,
    }
}

fn configured_view(settings: &config::Association) -> AssociationView {
    let mut targets = Vec::new();
    for target in &settings.targets {
        let values = match &target.types {
            TypeValues::Untyped => vec![String::new()],
            TypeValues::Listed(values) => values.clone(),
            TypeValues::DjangoModel { app_label, model } => vec![format!("{app_label}.{model}")],
        };
        targets.extend(values.into_iter().map(|value| (value, target.table.bare())));
    }
    AssociationView {
        name: settings.name.clone(),
        table: settings.table.value.bare(),
        targets,
        paused: None,
    }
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
