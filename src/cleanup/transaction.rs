//! How a cleanup's transaction begins and ends.

use std::collections::BTreeMap;

use futures_util::future::{join_all, join3};
use tokio_postgres::Row;

use super::sql::{Scope, Statement};
use crate::catalog::{FILES, SHAPE};
use crate::postgres::{Class, Error, Result, Session};

/// Why a transaction changed nothing.
#[derive(Debug)]
pub enum Setback {
    /// Another transaction holds one of the tables.
    TableLocked,
    /// A table's name now means another table, or it was altered, rewritten or truncated.
    Stale,
    /// The statement cannot run, whatever the suspects are.
    Unusable(Error),
    /// The suspects, or their rows, may be the cause.
    Failed(Error),
}

impl Setback {
    fn at_start(error: Error) -> Self {
        match error.class {
            Class::Lock => Self::TableLocked,
            _ => Self::Unusable(error),
        }
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        let general = error.class == Class::Schema && !error.nested;
        if general {
            Self::Unusable(error)
        } else {
            Self::Failed(error)
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Count,
    Change,
}

/// Begins a transaction and runs `statements` in it, all in one round trip. Each returns one row.
pub async fn begin<const N: usize>(
    session: &Session,
    scope: &Scope<'_>,
    mode: Mode,
    statements: [Statement<'_>; N],
) -> Result<[Row; N], Setback> {
    let targets = scope.job.case.targets.iter().map(|target| &target.table);
    let tables = targets.chain([&scope.home.table]);
    let tables: BTreeMap<_, _> = tables.map(|t| (t.name().to_string(), t)).collect();
    let names = Vec::from_iter(tables.keys());
    let leaves = tables.values().flat_map(|table| table.leaves());
    let leaves = Vec::from_iter(leaves.map(|leaf| leaf.oid));
    let shape = format!(
        "SELECT ({SHAPE} WHERE attrelid = ANY ($1::text[]::regclass[]) AND attnum > 0) + ({FILES} unnest($2::oid[]) oid)"
    );
    let shape = session.prepare(&shape).await.map_err(Setback::at_start)?;
    let mut requests = Vec::new();
    for statement in &statements {
        let prepared = session.prepare(&statement.sql).await;
        requests.push((prepared.map_err(Setback::at_start)?, statement.params()));
    }

    let (begun, shape, results) = join3(
        session.batch(&opening(scope, mode)),
        session.run(&shape, &[&names, &leaves]),
        join_all(
            requests
                .iter()
                .map(|(prepared, params)| session.run(prepared, params)),
        ),
    )
    .await;
    begun.map_err(Setback::at_start)?;
    let shape = shape.map_err(Setback::at_start)?;
    if shape.first().map(|row| row.get(0)) != Some(tables.values().map(|t| t.shape).sum::<i64>()) {
        return Err(Setback::Stale);
    }
    let mut rows = Vec::new();
    for result in results {
        rows.extend(result?);
    }
    rows.try_into().map_err(|_| Setback::Stale)
}

/// Commits a success and rolls back the rest. A deferred constraint can still refuse the commit.
pub async fn end<T>(session: &Session, result: Result<T, Setback>) -> Result<T, Setback> {
    match result {
        Ok(value) => {
            session.batch("COMMIT").await.map_err(Setback::Failed)?;
            Ok(value)
        }
        Err(setback) if session.is_closed() => Err(setback),
        Err(setback) => {
            session.batch("ROLLBACK").await.map_err(Setback::Failed)?;
            Err(setback)
        }
    }
}

/// The tables are locked first, so that they stay as the check of their shape finds them.
pub fn opening(scope: &Scope, mode: Mode) -> String {
    let (access, lock) = match mode {
        Mode::Count => ("READ ONLY", "ACCESS SHARE"),
        Mode::Change => ("READ WRITE", "ROW EXCLUSIVE"),
    };
    // The caller flushes once for many commits.
    let mut settings = vec![
        "lock_timeout = '25ms'",
        "synchronous_commit = off",
        "polyfk.begun = on",
    ];
    // Where indexes serve every step, the plan is fixed and no statistics can spoil it.
    let indexes_serve = scope.is_bounded() && scope.association().order.is_none();
    if indexes_serve {
        settings.extend(["enable_seqscan = off", "enable_bitmapscan = off"]);
    }
    settings.push(if indexes_serve && scope.home.indexed {
        "plan_cache_mode = force_generic_plan"
    } else {
        "plan_cache_mode = force_custom_plan"
    });
    let targets = scope.job.case.targets.iter();
    let targets: Vec<_> = targets.map(|t| t.table.name().to_string()).collect();
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED {access};\nSET LOCAL {};\nLOCK {} IN {lock} MODE;\nLOCK {} IN ACCESS SHARE MODE",
        settings.join(";\nSET LOCAL "),
        scope.home.sql(),
        targets.join(", ")
    )
}
