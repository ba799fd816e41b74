//! Turns a target's `type` or `django_model` into the text that the type column holds.

use std::sync::Arc;

use super::resolve::Resolver;
use super::retired::NO_MODEL;
use super::{Column, Kind, Part, Table};
use crate::config::{Name, Place, Problem, TableName, TypeValues};
use crate::postgres::{Class, Qualified, Result};

/// How the database gave a type value its meaning. That can change at any moment, so each cleanup
/// confirms it in its own transaction.
#[derive(Clone, Debug, PartialEq)]
pub enum Lookup {
    ContentType {
        table: Qualified,
        app_label: String,
        model: String,
    },
    /// The oid of an enum's label, which stays when the label is renamed.
    Label(u32),
}

impl Lookup {
    pub fn table(&self) -> Option<&Qualified> {
        match self {
            Self::ContentType { table, .. } => Some(table),
            Self::Label(_) => None,
        }
    }

    /// As `blog.video`.
    pub fn model(&self) -> Option<String> {
        match self {
            Self::ContentType {
                app_label, model, ..
            } => Some(format!("{app_label}.{}", model.to_lowercase())),
            Self::Label(_) => None,
        }
    }

    pub fn label(&self) -> Option<u32> {
        match self {
            Self::ContentType { .. } => None,
            Self::Label(oid) => Some(*oid),
        }
    }
}

// With a schema for each tenant there are several, and each numbers the models differently.
const CONTENT_TYPES: &str = "
SELECT oid FROM (
    SELECT t.oid, relkind, true AS referenced
    FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND conkey = ARRAY[attnum]
    JOIN pg_class t ON t.oid = confrelid
    WHERE conrelid = $1 AND attname = $2::text AND relname = 'django_content_type'
  UNION ALL
    SELECT oid, relkind, false FROM pg_class
    WHERE relname = 'django_content_type' AND relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = $1)
) candidates WHERE relkind = 'r' ORDER BY referenced DESC LIMIT 1";

impl Resolver<'_> {
    /// A value that the column cannot hold is noted in `broken`. It records a problem only where the
    /// values of a Django model cannot be told.
    pub async fn type_values(
        &mut self,
        (types, place): (&TypeValues, &Place),
        referencing: Option<&Table>,
        column: Option<&Column>,
        lookups: &mut Vec<Arc<Table>>,
    ) -> Result<Vec<(String, Option<Lookup>)>> {
        let mut content_type = None;
        let written = match types {
            TypeValues::Untyped => return Ok(vec![(String::new(), None)]),
            TypeValues::Listed(values) => values.clone(),
            TypeValues::DjangoModel { app_label, model } => {
                let Some(table) = self.content_types(referencing, column, place).await? else {
                    return Ok(Vec::new());
                };
                lookups.push(Arc::clone(&table));
                if !table.may("SELECT") || table.row_security {
                    // Either an error already, or the caller plans grants and needs no value.
                    return Ok(vec![(format!("{app_label}.{model}"), None)]);
                }
                content_type = Some(Lookup::ContentType {
                    table: table.name().clone(),
                    app_label: app_label.clone(),
                    model: model.clone(),
                });
                self.content_type(&table, app_label, model, place).await?
            }
        };
        let Some(column) = column else {
            return Ok(written.into_iter().map(|value| (value, None)).collect());
        };
        let mut values = Vec::new();
        for value in &written {
            match self.stored_form(column, value, place).await? {
                Ok(stored) => values.push(stored),
                Err(problem) => {
                    let (value, model) = (Some(value.clone()), types.model());
                    (self.broken).push((Part::Type { value, model }, vec![problem]));
                }
            }
        }
        values.dedup();
        let mut found = Vec::new();
        for value in values {
            let label = self.label(column, &value).await?;
            found.push((value, content_type.clone().or(label)));
        }
        Ok(found)
    }

    async fn label(&self, column: &Column, value: &str) -> Result<Option<Lookup>> {
        const SQL: &str = "
            SELECT e.oid FROM pg_enum e JOIN pg_type t ON t.oid = enumtypid
            JOIN pg_namespace n ON n.oid = typnamespace
            WHERE (nspname, typname, enumlabel) = ($1::text, $2::text, $3::text)";
        if column.kind != Kind::Label {
            return Ok(None);
        }
        let (schema, name) = (column.base.schema.bare(), column.base.name.bare());
        let row = self
            .session
            .query_opt(SQL, &[&schema, &name, &value])
            .await?;
        Ok(row.map(|row| Lookup::Label(row.get(0))))
    }

    async fn content_types(
        &mut self,
        referencing: Option<&Table>,
        column: Option<&Column>,
        place: &Place,
    ) -> Result<Option<Arc<Table>>> {
        let oid = referencing.map(|table| table.root.oid);
        let column = column.map(|column| column.name.bare());
        let table = match self
            .session
            .query_opt(CONTENT_TYPES, &[&oid, &column])
            .await?
        {
            Some(row) => self.table_by_oid(row.get(0), place).await?,
            None => {
                let name = TableName {
                    schema: self.tenant.as_deref().map(Name::exact),
                    name: Name::exact("django_content_type"),
                };
                self.table(&name, place).await?
            }
        };
        if let Some(table) = &table {
            self.require(table, &["SELECT"], place);
        }
        Ok(table)
    }

    async fn content_type(
        &mut self,
        table: &Table,
        app_label: &str,
        model: &str,
        place: &Place,
    ) -> Result<Vec<String>> {
        let sql = format!(
            "SELECT id::text FROM {} WHERE app_label = $1::text AND model = lower($2::text)",
            table.name()
        );
        let rows = match self.session.query(&sql, &[&app_label, &model]).await {
            Err(error) if error.class == Class::Schema => Vec::new(),
            rows => rows?,
        };
        if rows.is_empty() {
            let message = format!("{NO_MODEL} {app_label}.{model}");
            let help = "see the models with: SELECT app_label, model FROM django_content_type;";
            self.error(place, message, help);
        }
        Ok(rows.iter().filter_map(|row| row.get(0)).collect())
    }

    /// `value` as the column would hold it. One that does not survive the round trip through
    /// the column's type could never match, so it is an error.
    async fn stored_form(
        &mut self,
        column: &Column,
        value: &str,
        place: &Place,
    ) -> Result<Result<String, Problem>> {
        let asked = (column.declared.clone(), value.to_owned());
        if let Some(known) = self.stored_forms.get(&asked) {
            return Ok(Ok(known.clone()));
        }
        let sql = format!(
            "SELECT {}, {}",
            column.text_of(&format!("$1::text::{}", column.wide_type())),
            column.text_of(&format!("$1::text::{}", column.declared)),
        );
        let reason = match self.session.query_one(&sql, &[&value]).await {
            Ok(row) if row.get::<_, &str>(0) == row.get::<_, &str>(1) => {
                self.stored_forms.insert(asked, row.get(0));
                return Ok(Ok(row.get(0)));
            }
            Ok(_) => "it does not fit".to_owned(),
            // A closed schema is reported with the column.
            Err(error) if error.is("42501") => return Ok(Ok(value.into())),
            Err(error) if matches!(error.class, Class::Refused | Class::Schema) => error.message,
            Err(error) => return Err(error),
        };
        let message = format!(
            "type column {} is {} and cannot hold {value:?}: {reason}",
            column.name.bare(),
            column.declared
        );
        let help = "write the type as the column stores it";
        Ok(Err(Problem::error(message, help).at(place)))
    }
}
