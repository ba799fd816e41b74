//! One contender on a fresh copy of a dataset.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use postgres::Client;

use crate::contender::Contender;
use crate::daemon::{Daemon, Polyfk};
use crate::dataset::Dataset;
use crate::plain::Batches;
use crate::queue::Workers;
use crate::server::{Database, Server, Template};
use crate::wait;

/// A dataset, loaded once in each form that a scenario's contenders need.
pub struct Arena<'a> {
    dataset: Dataset,
    polymorphic: Template<'a>,
    foreign_key: Option<Template<'a>>,
}

impl<'a> Arena<'a> {
    pub fn load(server: &'a Server, dataset: Dataset, contenders: &[Contender]) -> Result<Self> {
        Ok(Arena {
            dataset,
            polymorphic: server.template(&dataset.polymorphic_schema())?,
            foreign_key: contenders
                .contains(&Contender::ForeignKey)
                .then(|| server.template(&dataset.foreign_key_schema()))
                .transpose()?,
        })
    }

    /// A fresh copy with no contender in it.
    pub fn copy(&self) -> Result<Database<'a>> {
        self.polymorphic.copy()
    }

    /// Installs the contender, has it clean up after one delete so that it is known to be at
    /// work, and takes a checkpoint so that everyone owes the same full-page writes.
    pub fn enter(&self, contender: Contender) -> Result<Trial<'a>> {
        let dataset = self.dataset;
        let database = match &self.foreign_key {
            Some(template) if contender == Contender::ForeignKey => template.copy()?,
            _ => self.copy()?,
        };
        let mut client = database.connect()?;
        client.batch_execute(&contender.installation(&dataset))?;
        let cleaner = match contender {
            Contender::Queue => Cleaner::Queue(Workers::start(&database, dataset.action)?),
            Contender::Plain | Contender::PlainJournal => {
                let journal = contender == Contender::PlainJournal;
                Cleaner::Plain(Batches::start(&database, dataset.action, journal)?)
            }
            _ if contender.is_polyfk() => {
                let journal = contender == Contender::JournalOn;
                Cleaner::Polyfk(Polyfk::configure(&database, &dataset, journal)?.run()?)
            }
            _ => Cleaner::Application,
        };
        let mut trial = Trial {
            contender,
            dataset,
            orphaned: 0,
            client,
            cleaner,
            database,
        };
        trial.delete_everywhere(0..=0)?;
        trial.client.batch_execute("CHECKPOINT")?;
        // A trigger would keep the plan it made for a single row.
        trial.client = trial.database.connect()?;
        Ok(trial)
    }
}

enum Cleaner {
    /// Whatever cleaning there is happens on the application's connection.
    Application,
    Queue(Workers),
    Plain(Batches),
    Polyfk(Daemon),
}

pub struct Trial<'a> {
    pub contender: Contender,
    pub dataset: Dataset,
    /// References whose target has been deleted.
    pub orphaned: i64,
    // The order matters: the connections must be gone before the database is dropped.
    pub client: Client,
    cleaner: Cleaner,
    pub database: Database<'a>,
}

pub struct Timing {
    /// How long the application waited for its DELETE to commit.
    pub delete: Duration,
    /// From the start of the DELETE until the last orphan was gone, if anyone cleaned.
    pub clean: Option<Duration>,
}

impl Trial<'_> {
    /// Deletes ids 1 to `last` from every target table in one transaction, and awaits the cleanup.
    pub fn purge(&mut self, last: i64) -> Result<Timing> {
        self.delete_everywhere(1..=last)
    }

    fn delete_everywhere(&mut self, ids: RangeInclusive<i64>) -> Result<Timing> {
        let id_test = &format!("BETWEEN {} AND {}", ids.start(), ids.end());
        let targets = ids.end() - ids.start() + 1;
        let dataset = self.dataset;
        let number = dataset.keys.number();
        let (deletes, cleanups): (String, String) = dataset
            .target_tables()
            .map(|(a, kind)| {
                (
                    format!("DELETE FROM target_{a}_{kind} WHERE {number} {id_test};"),
                    dataset.action.statement(a, kind, id_test) + ";",
                )
            })
            .unzip();
        self.orphaned += dataset.target_tables().count() as i64 * targets * dataset.references_each;

        let started = Instant::now();
        self.client.batch_execute(&deletes)?;
        let delete = started.elapsed();
        if self.contender == Contender::ByHand {
            self.client.batch_execute(&cleanups)?;
        }
        if let Cleaner::Plain(batches) = &mut self.cleaner {
            batches.clean(ids)?;
        }
        let clean = self.settle(started)?;
        Ok(Timing { delete, clean })
    }

    /// Waits until every orphan is gone, and returns the time since `started`.
    pub fn settle(&mut self, started: Instant) -> Result<Option<Duration>> {
        self.await_cleaned(started, None, self.orphaned)?;
        Ok((self.contender != Contender::NoCleanup).then(|| started.elapsed()))
    }

    /// Waits until the contender's own count, of one association or of all, reaches `references`.
    pub fn await_cleaned(
        &mut self,
        started: Instant,
        association: Option<usize>,
        references: i64,
    ) -> Result<()> {
        let (what, references) = ("the cleanup", u64::try_from(references)?);
        match &mut self.cleaner {
            Cleaner::Application | Cleaner::Plain(_) => Ok(()),
            Cleaner::Queue(workers) => {
                wait::until(started, what, || Ok(workers.cleaned()? >= references))
            }
            Cleaner::Polyfk(daemon) => wait::until(started, what, || {
                Ok(daemon.cleaned(association)? >= references)
            })
            .with_context(|| daemon.log()),
        }
    }

    pub fn daemon(&self) -> Option<&Daemon> {
        match &self.cleaner {
            Cleaner::Polyfk(daemon) => Some(daemon),
            _ => None,
        }
    }

    pub fn peak_resident_mib(&self) -> Result<Option<f64>> {
        self.daemon().map(Daemon::peak_resident_mib).transpose()
    }

    /// Checks the end state. The cleaner is stopped first, so a count that ran ahead of the work
    /// cannot be made good meanwhile.
    pub fn verify(mut self) -> Result<()> {
        self.cleaner = Cleaner::Application;
        self.dataset.verify(
            &mut self.client,
            self.contender == Contender::ForeignKey,
            self.orphaned,
            self.contender != Contender::NoCleanup,
        )
    }
}
