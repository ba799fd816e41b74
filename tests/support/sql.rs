//! A connection whose results are text, ready to compare.

use postgres::{Client, SimpleQueryMessage};

pub struct Sql {
    pub client: Client,
}

impl From<Client> for Sql {
    fn from(client: Client) -> Self {
        Self { client }
    }
}

impl Sql {
    /// Runs one or more statements. Several are one transaction, unless they say otherwise.
    #[track_caller]
    pub fn execute(&mut self, sql: &str) {
        self.rows(sql);
    }

    /// Each row as its columns joined by `|`, with `NULL` for null: `1|S|NULL`.
    #[track_caller]
    pub fn rows(&mut self, sql: &str) -> Vec<String> {
        expect_rows(self.try_rows(sql), sql)
    }

    /// The only row.
    #[track_caller]
    pub fn value(&mut self, sql: &str) -> String {
        only_row(self.rows(sql), sql)
    }

    /// The error is the server's SQLSTATE and message.
    pub fn try_rows(&mut self, sql: &str) -> Result<Vec<String>, String> {
        let messages = self.client.simple_query(sql).map_err(describe)?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => {
                let columns = (0..row.len()).map(|index| row.get(index).unwrap_or("NULL"));
                Some(columns.collect::<Vec<_>>().join("|"))
            }
            _ => None,
        });
        Ok(rows.collect())
    }
}

pub(super) fn describe(error: postgres::Error) -> String {
    match error.as_db_error() {
        Some(error) => format!("{} {error}", error.code().code()),
        None => format!("{error:?}"),
    }
}

#[track_caller]
pub(super) fn expect_rows(result: Result<Vec<String>, String>, sql: &str) -> Vec<String> {
    match result {
        Ok(rows) => rows,
        Err(error) => panic!("{error}\nin: {sql}"),
    }
}

#[track_caller]
pub(super) fn only_row(mut rows: Vec<String>, sql: &str) -> String {
    assert_eq!(rows.len(), 1, "expected one row from {sql}: {rows:?}");
    rows.remove(0)
}
