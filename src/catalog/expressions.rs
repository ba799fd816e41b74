//! Has the server parse and plan the SQL in `set`, `where` and `live_when`, without running it.

use std::sync::Arc;

use super::mentions::mentions;
use super::published::is_about_identity;
use super::resolve::Resolver;
use super::{Association, Code, Table};
use crate::config::{self, Place};
use crate::postgres::{Class, Error, Qualified, Result};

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
        if let Some(set) = &settings.set {
            let assignments = association.assignments();
            self.check_assignments(table, (&set.value, &assignments), &set.place)
                .await?;
        }
        Ok(())
    }

    /// `assignments` is the whole `SET` list, of which the user wrote `set`.
    pub async fn check_assignments(
        &mut self,
        table: &Arc<Table>,
        (set, assignments): (&str, &str),
        place: &Place,
    ) -> Result<()> {
        let code = self.enter_code("set", table, set, place).await?;
        // A standby cannot even parse an UPDATE.
        if self.needs.write {
            let statement = format!(
                "UPDATE {} SET {assignments}\n FROM (SELECT) polyfk_picked WHERE false RETURNING 1",
                table.name()
            );
            let help = "write assignments to other columns, such as \"version = version + 1\"";
            self.parse(&code, &["SELECT", "UPDATE"], &statement, help)
                .await?;
        }
        self.expressions.push(code);
        self.session.enter(None).await
    }

    pub async fn check_condition(
        &mut self,
        key: &str,
        table: &Arc<Table>,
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
        let code = self.enter_code(key, table, sql, place).await?;
        self.parse(&code, &["SELECT"], &statement, &help).await?;
        self.expressions.push(code);
        self.session.enter(None).await
    }

    /// Reads an expression, and leaves the session in its tenant's schema. The role's own search path
    /// comes after that, for functions and operators. It must never supply a table that the tenant lacks.
    async fn enter_code(
        &mut self,
        key: &str,
        table: &Arc<Table>,
        sql: &str,
        place: &Place,
    ) -> Result<Code> {
        self.session.enter(self.tenant.as_deref()).await?;
        let mut code = Code::expression(self.session, key, table, sql, place).await?;
        let Some(schema) = self.tenant.clone() else {
            return Ok(code);
        };
        let unqualified = mentions(sql).into_iter().filter(|m| m.schema.is_none());
        for mention in unqualified.filter(|mention| mention.privilege != "EXECUTE") {
            let named = |schema: &str| Qualified::new(schema, &mention.name);
            let mut found = code.uses.iter().filter(|used| {
                used.direct
                    && !used.is_function()
                    && used.label == named(used.schema.bare()).label()
            });
            if found.clone().any(|used| used.schema.bare() == schema) {
                code.own_tables.push(named(&schema).to_string());
            } else if let Some(other) = found.next() {
                let message = format!(
                    "{} uses {}, which does not exist",
                    code.label,
                    named(&schema).label()
                );
                let help = format!(
                    "finish the tenant's migrations; if all tenants share it, write {}.{}",
                    other.schema.bare(),
                    mention.name
                );
                self.error(place, message, help);
            }
        }
        Ok(code)
    }

    pub(super) async fn parse(
        &mut self,
        code: &Code,
        privileges: &[&str],
        statement: &str,
        help: &str,
    ) -> Result<()> {
        let table = &code.table;
        // What the role lacks on the table itself is reported already.
        let open = privileges.iter().all(|privilege| table.may(privilege)) && !table.row_security;
        let outcome = match self.session.describe(statement).await {
            Ok(parsed) if !parsed.params().is_empty() => {
                Err(Error::new(Class::Schema, "it uses a parameter"))
            }
            // Only a plan shows what the role lacks on the tables of a subquery.
            Ok(_) if open && self.needs.read => {
                match self.session.batch(&format!("EXPLAIN {statement}")).await {
                    // The check of the publications reports that, with its fix.
                    Err(error) if is_about_identity(&error) => Ok(()),
                    planned => planned,
                }
            }
            parsed => parsed.map(drop),
        };
        let refusal = match outcome {
            Ok(()) => None,
            Err(error) if error.is("42501") => Some(error.message),
            Err(error) if error.ends_session() => return Err(error),
            // A locked table says nothing about the SQL. A cleanup would show any fault in it.
            Err(error) if matches!(error.class, Class::Lock | Class::Timeout) => None,
            Err(error) => {
                let message = format!("{} is invalid: {}", code.label, error.message);
                self.error(&code.place, message, help);
                return Ok(());
            }
        };
        if open && self.needs.read {
            self.check_access(code, refusal);
        }
        Ok(())
    }

    /// `refusal` is the server's, where it gave one. A plan shows nothing of sequences, nor of the
    /// tables that a function reads. Such a function may turn `row_security` on again, and the
    /// condition would then see only some rows without any error.
    fn check_access(&mut self, code: &Code, refusal: Option<String>) {
        let hidden = code.hidden(&self.role);
        let (reason, help) = match (refusal, code.lacking(&self.role)) {
            (Some(reason), Some((_, grants))) => (reason, grants),
            (None, Some((privileges, grants))) if code.surely_fails() => (
                format!("role {} lacks {privileges}", self.role.bare()),
                grants,
            ),
            (Some(reason), None) if hidden.is_none() => {
                let help = format!(
                    "grant role {} what that SQL reads; under a view, the view's owner needs the \
                     privileges, and must not be bound by row-level security",
                    self.role.bare()
                );
                (reason, help)
            }
            _ => {
                if let Some((message, help)) = hidden {
                    self.error(&code.place, message, help);
                }
                return;
            }
        };
        self.error(
            &code.place,
            format!("{} cannot run: {reason}", code.label),
            help,
        );
    }
}
