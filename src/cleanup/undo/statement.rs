//! Parameters that travel as text, for the server to read by whatever type it expects.

use bytes::BytesMut;
use tokio_postgres::Row;
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};

use crate::catalog::Column;
use crate::postgres::{Ident, Result, Session};
use crate::store::spelling;

/// It needs no cast, and an explicit cast would cut a value that its column no longer holds.
#[derive(Debug)]
struct Text(Option<String>);

impl ToSql for Text {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        let Some(text) = &self.0 else {
            return Ok(IsNull::Yes);
        };
        out.extend_from_slice(text.as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

/// The parameters of one statement.
#[derive(Default)]
pub struct Values(Vec<Text>);

impl Values {
    /// Returns the value's placeholder.
    pub fn bind(&mut self, value: Option<&str>) -> String {
        self.0.push(Text(value.map(str::to_owned)));
        format!("${}", self.0.len())
    }

    /// A journalled value, as `text`.
    pub fn text(&mut self, value: Option<&str>) -> String {
        match value.and_then(spelling::raw) {
            Some(hex) => format!(
                "convert_from(decode({}, 'hex'), getdatabaseencoding())",
                self.bind(Some(hex))
            ),
            None => format!("{}::text", self.bind(value)),
        }
    }

    /// A journalled value, for storing in `column` or for its `adopt`.
    pub fn value(&mut self, column: &Column, value: Option<&str>) -> String {
        match value.and_then(spelling::raw) {
            Some(_) => format!("{}::{}", self.text(value), column.wide_type()),
            None => self.bind(value),
        }
    }

    pub fn number(&mut self, number: i64) -> String {
        format!("{}::int8", self.bind(Some(&number.to_string())))
    }

    /// A condition that each column equals its value, or is null like it. Indexes can serve it.
    pub fn equal<'a>(
        &mut self,
        alias: &Ident,
        values: impl IntoIterator<Item = (&'a Column, Option<&'a str>)>,
    ) -> String {
        let mut conditions = vec!["true".to_owned()];
        conditions.extend(values.into_iter().map(|(column, value)| match value {
            None => format!("{alias}.{} IS NULL", column.name),
            Some(_) => {
                let value = column.adopt(&self.value(column, value));
                format!("{} {} {value}", column.of(alias), column.operator("="))
            }
        }));
        conditions.join(" AND ")
    }

    pub async fn query(&self, session: &Session, sql: &str) -> Result<Vec<Row>> {
        let params: Vec<_> = self.0.iter().map(|v| v as &(dyn ToSql + Sync)).collect();
        session.query(sql, &params).await
    }
}

/// An array of the columns as the journal spells them.
pub fn image<'a>(alias: &Ident, columns: impl IntoIterator<Item = &'a Column>) -> String {
    let texts = Vec::from_iter(columns.into_iter().map(|column| text(alias, column)));
    format!("ARRAY[{}]::text[]", texts.join(", "))
}

pub fn text(alias: &Ident, column: &Column) -> String {
    format!("{alias}.{}::text COLLATE \"C\"", column.name)
}
