//! The ways to clean up, and the SQL that installs each.

use std::fmt;

use clap::ValueEnum;

use crate::dataset::Dataset;
use crate::queue;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Contender {
    #[value(name = "none")]
    NoCleanup,
    RowTrigger,
    StatementTrigger,
    Queue,
    ForeignKey,
    ByHand,
    Plain,
    PlainJournal,
    #[value(name = "polyfk")]
    JournalOff,
    #[value(name = "polyfk-journal")]
    JournalOn,
}

impl Contender {
    /// All but plain SQL, which cannot clean by itself.
    pub fn practical() -> Vec<Contender> {
        let all = Self::value_variants().iter().copied();
        all.filter(|it| !matches!(it, Self::Plain | Self::PlainJournal))
            .collect()
    }

    pub fn is_polyfk(self) -> bool {
        matches!(self, Contender::JournalOff | Contender::JournalOn)
    }

    /// What has to be added to the dataset's schema.
    pub fn installation(self, dataset: &Dataset) -> String {
        const EACH_ROW: &str = "FOR EACH ROW";
        const EACH_STATEMENT: &str = "REFERENCING OLD TABLE AS gone FOR EACH STATEMENT";

        let clean = |firing: &str, id_test: &str| -> String {
            let install = |(a, kind)| {
                let body = dataset.action.statement(a, kind, id_test);
                trigger(&format!("target_{a}_{kind}"), firing, &body)
            };
            dataset.target_tables().map(install).collect()
        };
        match self {
            Contender::RowTrigger => clean(EACH_ROW, &format!("= {}", dataset.keys.id("OLD.id"))),
            // As quick as a join with the transition table, and its cached plan suits a delete of
            // any size.
            Contender::StatementTrigger => {
                clean(EACH_STATEMENT, "= ANY (ARRAY(SELECT id FROM gone))")
            }
            Contender::Queue => {
                queue::TABLE.to_owned() + &trigger("target_0_0", EACH_STATEMENT, queue::ENQUEUE)
            }
            _ => String::new(),
        }
    }
}

fn trigger(table: &str, firing: &str, body: &str) -> String {
    format!(
        "CREATE FUNCTION clean_{table}() RETURNS trigger LANGUAGE plpgsql
           AS $$ BEGIN {body}; RETURN NULL; END $$;
         CREATE TRIGGER clean AFTER DELETE ON {table} {firing} EXECUTE FUNCTION clean_{table}();"
    )
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Contender::NoCleanup => "No cleanup",
            Contender::RowTrigger => "Row trigger",
            Contender::StatementTrigger => "Statement trigger",
            Contender::Queue => "Queue and workers",
            Contender::ForeignKey => "Real foreign key",
            Contender::ByHand => "By hand",
            Contender::Plain => "Plain SQL, journal off",
            Contender::PlainJournal => "Plain SQL, journal on",
            Contender::JournalOff => "polyfk, journal off",
            Contender::JournalOn => "polyfk, journal on",
        })
    }
}
