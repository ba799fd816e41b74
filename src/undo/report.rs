//! What an undo restored, and what it left.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::store::journal::Batch;

/// A trigger's message can differ for every row.
const MOST_DETAILS: usize = 10;
const OTHER_DETAILS: &str = "other causes";

/// By association and dropped column, the rows that came back without it.
pub type LeftOutCounts = BTreeMap<(String, String), u64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    TargetMissing,
    NewerValue,
    RowGone,
    /// By a constraint or a trigger, or because a column cannot be placed.
    Refused,
    /// The application held a lock for as long as the undo would wait.
    Locked,
    NotConfigured,
    /// Its association or type does not fit the database.
    Broken,
}

impl Reason {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::TargetMissing => "target_missing",
            Self::NewerValue => "newer_value",
            Self::RowGone => "row_gone",
            Self::Refused => "refused",
            Self::Locked => "locked",
            Self::NotConfigured => "not_configured",
            Self::Broken => "broken",
        }
    }
}

impl Serialize for Reason {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

#[derive(Debug, Serialize)]
pub struct UndoReport {
    pub dry_run: bool,
    pub restored: u64,
    pub skipped: Vec<Skipped>,
    pub left_out: Vec<LeftOut>,
    pub related: RelatedReport,
}

/// The same for the rows that had changed with the references.
#[derive(Debug, Serialize)]
pub struct RelatedReport {
    pub restored: u64,
    pub skipped: Vec<SkippedRelated>,
}

#[derive(Debug, Serialize)]
pub struct SkippedRelated {
    pub association: String,
    pub table: String,
    pub reason: Reason,
    pub rows: u64,
    pub detail: String,
}

/// A column that has been dropped, and the references that came back without its value.
#[derive(Debug, Serialize)]
pub struct LeftOut {
    pub association: String,
    pub column: String,
    pub references: u64,
}

#[derive(Debug, Serialize)]
pub struct Skipped {
    pub association: String,
    pub reason: Reason,
    pub references: u64,
    pub detail: String,
}

/// An association, the table if the rows are related ones, and a reason.
type Group = (String, Option<String>, Reason);

/// Skipped entries by group and detail.
#[derive(Default)]
pub(super) struct Tally {
    groups: BTreeMap<Group, BTreeMap<String, u64>>,
    total: u64,
}

impl Tally {
    pub fn add(&mut self, batch: &Batch, reason: Reason, detail: &str, entries: usize) {
        if entries > 0 {
            let table = batch.origins.as_ref().map(|_| batch.table.label());
            self.count(
                (batch.association.clone(), table, reason),
                detail,
                entries as u64,
            );
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (group, details) in other.groups {
            for (detail, entries) in details {
                self.count(group.clone(), &detail, entries);
            }
        }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn into_report(
        self,
        dry_run: bool,
        [restored, related]: [u64; 2],
        left_out: LeftOutCounts,
    ) -> UndoReport {
        let mut skipped = Vec::new();
        let mut related = RelatedReport {
            restored: related,
            skipped: Vec::new(),
        };
        for ((association, table, reason), details) in self.groups {
            for (detail, rows) in details {
                let association = association.clone();
                match table.clone() {
                    None => skipped.push(Skipped {
                        association,
                        reason,
                        references: rows,
                        detail,
                    }),
                    Some(table) => related.skipped.push(SkippedRelated {
                        association,
                        table,
                        reason,
                        rows,
                        detail,
                    }),
                }
            }
        }
        let describe = |((association, column), references)| LeftOut {
            association,
            column,
            references,
        };
        UndoReport {
            dry_run,
            restored,
            skipped,
            related,
            left_out: left_out.into_iter().map(describe).collect(),
        }
    }

    fn count(&mut self, group: Group, detail: &str, entries: u64) {
        let details = self.groups.entry(group).or_default();
        let fits = details.len() < MOST_DETAILS || details.contains_key(detail);
        let detail = if fits { detail } else { OTHER_DETAILS };
        *details.entry(detail.to_owned()).or_default() += entries;
        self.total += entries;
    }
}
