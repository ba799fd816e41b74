//! The journal's values as parameters. They travel as text, for the server to read by whatever
//! type it expects.

use bytes::BytesMut;
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};

use super::{Query, all};
use crate::catalog::Column;
use crate::postgres::Ident;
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

impl Query<'_> {
    /// A journalled value, as `text`.
    pub fn journalled_text(&mut self, value: Option<&str>) -> String {
        match value.and_then(spelling::raw) {
            Some(hex) => format!(
                "convert_from(decode({}, 'hex'), getdatabaseencoding())",
                self.bind(hex.to_owned(), "text")
            ),
            None => self.bind(value.map(str::to_owned), "text"),
        }
    }

    /// A journalled value, for storing in `column` or for its `adopt`.
    pub fn journalled(&mut self, column: &Column, value: Option<&str>) -> String {
        match value.and_then(spelling::raw) {
            Some(_) => format!("{}::{}", self.journalled_text(value), column.wide_type()),
            None => self.placeholder(Text(value.map(str::to_owned))),
        }
    }

    /// SQL: each column equals its journalled value, or is null like it. Indexes can serve it.
    pub fn equal<'c>(
        &mut self,
        alias: &Ident,
        values: impl IntoIterator<Item = (&'c Column, Option<&'c str>)>,
    ) -> String {
        all(values.into_iter().map(|(column, value)| match value {
            None => format!("{alias}.{} IS NULL", column.name),
            Some(_) => {
                let value = column.adopt(&self.journalled(column, value));
                format!("{} {} {value}", column.of(alias), column.operator("="))
            }
        }))
    }
}
