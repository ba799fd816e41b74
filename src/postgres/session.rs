//! An SQL connection with prepared statements and a deadline on every request.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row, Statement};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Class, Error, Result};

pub type Params<'a> = &'a [&'a (dyn ToSql + Sync)];

/// Statements kept prepared on one connection before the cache starts afresh.
const MOST_PREPARED: usize = 2_000;

const GOODBYE: Duration = Duration::from_millis(20);

/// One SQL connection. Requests polled together are pipelined in the order of their first poll.
pub struct Session {
    client: Client,
    prepared: Mutex<HashMap<String, Statement>>,
    path: Mutex<Path>,
    deadline: Duration,
    ended: CancellationToken,
    _hang_up: DropGuard,
}

/// The search path, once a tenant's schema has been put in front of it.
#[derive(Default)]
struct Path {
    original: Option<String>,
    /// `None` while it is not known, as after a request that was cut off.
    tenant: Option<Option<String>>,
}

impl Session {
    /// Takes over a client and the future that drives its connection.
    ///
    /// A request unanswered after `deadline` ends the session: a frozen link looks like that.
    pub(super) fn new(
        client: Client,
        connection: impl Future + Send + 'static,
        deadline: Duration,
    ) -> Self {
        let ended = CancellationToken::new();
        let token = ended.clone();
        tokio::spawn(async move {
            let mut connection = std::pin::pin!(connection);
            if token.run_until_cancelled(&mut connection).await.is_none() {
                // An idle connection says goodbye, which spares the server's log a line.
                let _ = tokio::time::timeout(GOODBYE, connection).await;
            }
            token.cancel();
        });
        Self {
            client,
            prepared: Mutex::default(),
            path: Mutex::default(),
            deadline,
            _hang_up: ended.clone().drop_guard(),
            ended,
        }
    }

    /// Resolves once the connection has ended, for whatever reason.
    pub async fn closed(&self) {
        self.ended.cancelled().await;
    }

    pub fn is_closed(&self) -> bool {
        self.ended.is_cancelled()
    }

    /// Prepares `sql`, once for each connection. Later requests with that text take one round trip.
    pub async fn prepare(&self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.cache().get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.describe(sql).await?;
        let mut cache = self.cache();
        if cache.len() >= MOST_PREPARED {
            cache.clear();
        }
        cache.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    /// Has the server parse `sql` afresh, without running or keeping it.
    pub async fn describe(&self, sql: &str) -> Result<Statement> {
        self.in_time(self.client.prepare(sql)).await
    }

    /// Drops the prepared statements, whose types a migration may have outdated.
    pub fn forget_prepared(&self) {
        self.cache().clear();
    }

    /// Has unqualified names mean the objects of a tenant's schema first, or with `None` what they
    /// meant at login. Call it outside transactions, because a rollback would undo it. It is set for
    /// the session, since a statement is parsed before its transaction begins.
    pub async fn enter(&self, tenant: Option<&str>) -> Result<()> {
        let path = || self.path.lock().unwrap_or_else(PoisonError::into_inner);
        let is_there = path().tenant.as_ref().map(Option::as_deref) == Some(tenant);
        let known = path().original.clone();
        if is_there || known.is_none() && tenant.is_none() {
            return Ok(());
        }
        let original: String = match known {
            Some(original) => original,
            None => self.query_one("SHOW search_path", &[]).await?.get(0),
        };
        let first = tenant.map(|schema| super::Ident::new(schema).to_string());
        let rest = Some(original.clone()).filter(|rest| !rest.trim().is_empty());
        let value = super::literal(&Vec::from_iter(first.into_iter().chain(rest)).join(", "));
        let original = Some(original);
        *path() = Path {
            original,
            tenant: None,
        };
        let sql = format!("SELECT pg_catalog.set_config('search_path', {value}, false)");
        self.batch(&sql).await?;
        path().tenant = Some(tenant.map(str::to_owned));
        Ok(())
    }

    /// Runs a prepared statement. The request leaves on the first poll, so it pipelines in order.
    pub async fn run(&self, statement: &Statement, params: Params<'_>) -> Result<Vec<Row>> {
        self.in_time(self.client.query(statement, params)).await
    }

    /// As `run`, with the number of rows that it changed.
    pub async fn run_counting(
        &self,
        statement: &Statement,
        params: Params<'_>,
    ) -> Result<(Vec<Row>, u64)> {
        self.in_time(async {
            let params = params.iter().map(|param| *param as &dyn ToSql);
            let mut stream = std::pin::pin!(self.client.query_raw(statement, params).await?);
            let rows = stream.as_mut().try_collect().await?;
            Ok((rows, stream.rows_affected().unwrap_or(0)))
        })
        .await
    }

    pub async fn query(&self, sql: &str, params: Params<'_>) -> Result<Vec<Row>> {
        self.run(&self.prepare(sql).await?, params).await
    }

    pub async fn query_opt(&self, sql: &str, params: Params<'_>) -> Result<Option<Row>> {
        Ok(self.query(sql, params).await?.into_iter().next())
    }

    pub async fn query_one(&self, sql: &str, params: Params<'_>) -> Result<Row> {
        self.query_opt(sql, params)
            .await?
            .ok_or_else(|| Error::new(Class::Schema, "a query unexpectedly returned no row"))
    }

    /// Runs a statement and returns the number of rows it changed.
    pub async fn execute(&self, sql: &str, params: Params<'_>) -> Result<u64> {
        let statement = self.prepare(sql).await?;
        self.in_time(self.client.execute(&statement, params)).await
    }

    /// Runs statements that take no parameters, in one round trip.
    pub async fn batch(&self, sql: &str) -> Result<()> {
        self.in_time(self.client.batch_execute(sql)).await
    }

    /// As `batch`, with no deadline. The caller watches the link by other means.
    pub async fn batch_patiently(&self, sql: &str) -> Result<()> {
        Ok(self.client.batch_execute(sql).await?)
    }

    /// Runs `work` between `begin` and `COMMIT`, and rolls back if either fails.
    pub async fn transaction<T>(
        &self,
        begin: &str,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let result = async {
            self.batch(begin).await?;
            work.await
        }
        .await;
        match result {
            Ok(value) => self.batch("COMMIT").await.map(|()| value),
            Err(error) if error.ends_session() => Err(error),
            Err(error) => self.batch("ROLLBACK").await.and(Err(error)),
        }
    }

    /// Rolls back the transaction that a dropped future may have left open.
    pub async fn abandon_transaction(&self) -> Result<()> {
        // A bare ROLLBACK would put a warning in the server's log whenever none is open.
        match self.batch("BEGIN").await {
            Err(error) if error.ends_session() => Err(error),
            _ => self.batch("ROLLBACK").await,
        }
    }

    fn cache(&self) -> MutexGuard<'_, HashMap<String, Statement>> {
        self.prepared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn in_time<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        match tokio::time::timeout(self.deadline, request).await {
            Ok(result) => Ok(result?),
            Err(_) => {
                self.ended.cancel();
                let waited = humantime::format_duration(self.deadline);
                Err(Error::new(
                    Class::Connection,
                    format!("the server did not answer within {waited}"),
                ))
            }
        }
    }
}
