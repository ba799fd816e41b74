//! A statement under construction, with its parameters.

use std::time::Duration;

use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use crate::postgres::{Result, Session};

type Value<'a> = Box<dyn ToSql + Sync + 'a>;

#[derive(Default)]
pub struct Query<'a> {
    tables: Vec<String>,
    values: Vec<Value<'a>>,
}

impl<'a> Query<'a> {
    /// Adds a parameter, and returns the SQL that stands for it.
    pub fn bind(&mut self, value: impl ToSql + Sync + 'a, sql_type: &str) -> String {
        format!("{}::{sql_type}", self.placeholder(value))
    }

    /// As `bind`, but the server works out the parameter's type from where it stands.
    pub(super) fn placeholder(&mut self, value: impl ToSql + Sync + 'a) -> String {
        self.values.push(Box::new(value));
        format!("${}", self.values.len())
    }

    pub fn text(&mut self, value: &'a str) -> String {
        self.bind(value, "text")
    }

    /// Adds a `WITH` query. `head` is its name and what goes before the bracket.
    pub fn with(&mut self, head: &str, body: &str) {
        self.tables.push(format!("{head} (\n  {body}\n)"));
    }

    /// A name that no `WITH` query has yet.
    pub fn fresh_name(&self, stem: &str) -> String {
        format!("polyfk_{stem}_{}", self.tables.len() + 1)
    }

    pub fn finish(self, main: &str) -> Statement<'a> {
        let sql = if self.tables.is_empty() {
            main.to_owned()
        } else {
            format!("WITH {}\n{main}", self.tables.join(", "))
        };
        Statement {
            sql,
            values: self.values,
        }
    }
}

pub struct Statement<'a> {
    pub sql: String,
    values: Vec<Value<'a>>,
}

impl Statement<'_> {
    pub fn params(&self) -> Vec<&(dyn ToSql + Sync)> {
        self.values.iter().map(|value| &**value as _).collect()
    }

    pub async fn rows(&self, session: &Session) -> Result<Vec<Row>> {
        session.query(&self.sql, &self.params()).await
    }

    pub async fn row(&self, session: &Session) -> Result<Row> {
        session.query_one(&self.sql, &self.params()).await
    }
}

/// The conjunction of `conditions`.
pub fn all(conditions: impl IntoIterator<Item = String>) -> String {
    let conditions = Vec::from_iter(conditions);
    if conditions.is_empty() {
        return "true".to_owned();
    }
    conditions.join("\n    AND ")
}

/// The disjunction of `conditions`, in brackets.
pub fn any(conditions: impl IntoIterator<Item = String>) -> String {
    let conditions = Vec::from_iter(conditions);
    match conditions.is_empty() {
        true => "false".to_owned(),
        false => format!("({})", conditions.join(" OR ")),
    }
}

/// SQL that is always true. `lock_timeout` counts each row's wait apart, so this cuts it to the
/// least there is once the transaction is older than `deadline`.
pub fn stop_waiting(query: &mut Query, deadline: Duration) -> String {
    let seconds = query.bind(deadline.as_secs_f64(), "float8");
    format!(
        "(clock_timestamp() < (SELECT now() + make_interval(secs => {seconds}))\n      \
         OR set_config('lock_timeout', '1', true) IS NOT NULL)"
    )
}

/// `items` with commas between them.
pub fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

/// `stem_1`, `stem_2` and so on.
pub fn numbered(stem: &str, count: usize) -> Vec<String> {
    (1..=count).map(|index| format!("{stem}_{index}")).collect()
}
