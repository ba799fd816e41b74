//! Has the server parse and plan the SQL in `set`, `where` and `live_when`, without running it.

use super::resolve::Resolver;
use super::{Association, Table};
use crate::config::{self, Place};
use crate::postgres::{Class, Error, Result};

impl Resolver<'_> {
    pub async fn check_expressions(
        &mut self,
        association: &Association,
        settings: &config::Association,
    ) -> Result<()> {
        let table = &association.table;
        if let Some(sql) = &settings.condition {
            self.check_condition("where", table, &sql.value, &sql.place)
                .await?;
        }
        // A standby cannot even parse an UPDATE.
        if let (Some(set), true) = (&settings.set, self.needs.write) {
            let statement = format!(
                "UPDATE {} SET {} FROM (SELECT) polyfk_picked WHERE false RETURNING 1",
                table.name(),
                association.assignments()
            );
            let help = "write assignments to other columns, such as \"version = version + 1\"";
            self.parse(
                "set",
                table,
                &["SELECT", "UPDATE"],
                &statement,
                &set.place,
                help,
            )
            .await?;
        }
        Ok(())
    }

    pub async fn check_condition(
        &mut self,
        key: &str,
        table: &Table,
        sql: &str,
        place: &Place,
    ) -> Result<()> {
        // Two kinds of bracket: only text that is one whole expression parses inside both.
        let statement = format!(
            "SELECT FROM {} WHERE ({sql}\n) AND ARRAY[{sql}\n] IS NOT NULL",
            table.name()
        );
        let help = format!(
            "write one SQL condition on the columns of {}",
            table.name().label()
        );
        self.parse(key, table, &["SELECT"], &statement, place, &help)
            .await
    }

    async fn parse(
        &mut self,
        key: &str,
        table: &Table,
        privileges: &[&str],
        statement: &str,
        place: &Place,
        help: &str,
    ) -> Result<()> {
        // What the role lacks on the table itself is reported already.
        let open = privileges.iter().all(|privilege| table.may(privilege)) && !table.row_security;
        let outcome = match self.session.describe(statement).await {
            Ok(parsed) if !parsed.params().is_empty() => {
                Err(Error::new(Class::Schema, "it uses a parameter"))
            }
            // Only a plan shows what the role lacks on the tables of a subquery.
            Ok(_) if open && self.needs.read => {
                self.session.batch(&format!("EXPLAIN {statement}")).await
            }
            parsed => parsed.map(drop),
        };
        let reason = match outcome {
            Ok(()) => return Ok(()),
            Err(error) if error.is("42501") => {
                if open && self.needs.read {
                    let message = format!("the SQL in {key} cannot run: {error}");
                    let help = format!("grant role {} what that SQL reads", self.role.bare());
                    self.error(place, message, help);
                }
                return Ok(());
            }
            Err(error) if error.ends_session() => return Err(error),
            // A locked table says nothing about the SQL. A cleanup would show any fault in it.
            Err(error) if matches!(error.class, Class::Lock | Class::Timeout) => return Ok(()),
            Err(error) => error.message,
        };
        self.error(
            place,
            format!("the SQL in {key} is invalid: {reason}"),
            help,
        );
        Ok(())
    }
}
