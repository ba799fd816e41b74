//! Warns of constraints that would refuse the nulls of `set_null` and `set_null_id`.
//!
//! The server evaluates each constraint on made-up rows and on some real ones, before and after the
//! change. These are warnings, because a trigger may repair the row, or no such row may ever occur.

use super::resolve::list;
use super::tokens::{self, Token};
use super::{Association, Column, Home, Kind};
use crate::config::Problem;
use crate::postgres::{Result, Session, literal};

/// How many real rows each constraint is tried on.
const SAMPLE_ROWS: u32 = 1_000;

/// How many type values the made-up rows have.
const SAMPLE_TYPES: usize = 20;

// A constraint that a partition or child has from its parent is looked at there.
const CONSTRAINTS: &str = "
SELECT kind, name::text, tab, pg_get_expr(expression, tab) AS expression,
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = tab AND attnum = ANY (keys)) AS columns
FROM (
    SELECT CASE contype WHEN 'c' THEN 'check' ELSE 'full' END, conname, conrelid, conbin, conkey
    FROM pg_constraint WHERE conrelid = ANY ($1) AND (conislocal OR conrelid = $2)
     AND (contype = 'c' OR contype = 'f' AND confmatchtype = 'f')
     AND to_jsonb(pg_constraint) ->> 'conenforced' IS DISTINCT FROM 'false'
  UNION ALL
    SELECT 'unique', relname, indrelid, indpred, (indkey::int2[])[0:indnkeyatts - 1]
    FROM pg_index i JOIN pg_class c ON c.oid = indexrelid
    WHERE indrelid = ANY ($1) AND (NOT relispartition OR indrelid = $2)
      AND indisunique AND to_jsonb(i) ->> 'indnullsnotdistinct' = 'true'
) found (kind, name, tab, expression, keys) ORDER BY name";

pub(super) async fn advise(session: &Session, association: &Association) -> Result<Vec<Problem>> {
    let mut obstacles = Vec::new();
    for column in association.nulled().into_iter().filter(|c| c.is_domain) {
        match session
            .batch(&format!("SELECT NULL::{}", column.declared))
            .await
        {
            Err(error) if error.ends_session() => return Err(error),
            Err(error) if error.is("23514") => obstacles.push(format!(
                "a CHECK of domain {} forbids null in {}",
                column.declared,
                column.name.bare()
            )),
            _ => {}
        }
    }
    for home in (association.homes.iter()).filter(|_| !association.nulled().is_empty()) {
        let trial = Trial {
            session,
            association,
            home,
        };
        obstacles.extend(trial.obstacles().await?);
    }
    let other = association.other_nulling();
    let warn = |obstacle| {
        let message = format!("{} can fail: {obstacle}", association.action.as_str());
        let help = format!(
            "change the constraint, satisfy it with set, or use on_delete = \"delete\", \
             or \"{other}\" if it allows that"
        );
        Problem::warning(message, help).at(&association.place)
    };
    Ok(obstacles.into_iter().map(warn).collect())
}

struct Trial<'a> {
    session: &'a Session,
    association: &'a Association,
    home: &'a Home,
}

impl Trial<'_> {
    async fn obstacles(&self) -> Result<Vec<String>> {
        let (association, table) = (self.association, &self.home.table);
        let mut members: Vec<_> = table.members().map(|member| member.oid).collect();
        if table.root.is_leaf() {
            members.truncate(1);
        }
        let root = association.table.root.oid;
        let constraints = match self.session.query(CONSTRAINTS, &[&members, &root]).await {
            Err(error) if !error.ends_session() => return Ok(Vec::new()),
            constraints => constraints?,
        };
        let (nulled, written) = (association.nulled(), association.written());
        let mut obstacles = Vec::new();
        for row in constraints {
            let columns: Vec<String> = row.get("columns");
            let is_nulled = |name: &str| nulled.iter().any(|column| column.name.bare() == name);
            let Some(member) = table.members().find(|m| m.oid == row.get::<_, u32>("tab")) else {
                continue;
            };
            if !columns.iter().any(|name| is_nulled(name)) {
                continue;
            }
            let name = format!("{} on {}", row.get::<_, &str>("name"), member.name.label());
            let sql = row.get::<_, Option<&str>>("expression").unwrap_or("true");
            match row.get("kind") {
                "check" => {
                    let (before, after) = (format!("({sql}) IS NOT FALSE"), format!("NOT ({sql})"));
                    if self.occurs(&before, &after, &columns, member.oid).await? {
                        obstacles.push(format!("CHECK constraint {name} forbids its nulls"));
                    }
                }
                "unique" => {
                    let key = &member.primary_key;
                    let distinct = !key.is_empty()
                        && key
                            .iter()
                            .all(|part| columns.iter().any(|c| c == part.bare()));
                    if !distinct && self.occurs("true", sql, &[], member.oid).await? {
                        obstacles.push(format!(
                            "unique index {name} is NULLS NOT DISTINCT, so two cleaned rows collide"
                        ));
                    }
                }
                _ if columns.iter().all(|column| written.contains(column)) => {}
                _ => obstacles.push(format!(
                    "foreign key {name} is MATCH FULL, and only some of its columns become null"
                )),
            }
        }
        Ok(obstacles)
    }

    /// Whether a reference in `member` can meet `before`, and then `after` once it is cleaned.
    async fn occurs(
        &self,
        before: &str,
        after: &str,
        read: &[String],
        member: u32,
    ) -> Result<bool> {
        let Some(cleaned) = self.cleaned(read) else {
            return Ok(false);
        };
        let (association, alias) = (self.association, self.association.alias());
        let condition = association.condition.as_deref().unwrap_or("true");
        for rows in [self.made_up_rows(), self.real_rows(member)] {
            // In `after`, the cleaned columns hide their namesakes.
            let sql = format!(
                "SELECT FROM ({rows}) {alias} WHERE ({condition}\n) AND {before}
                 AND EXISTS (SELECT FROM (SELECT {cleaned}) polyfk_cleaned WHERE {after}) LIMIT 1"
            );
            let found = self.session.query(&sql, &[]);
            match self.session.transaction("BEGIN READ ONLY", found).await {
                Ok(found) if !found.is_empty() => return Ok(true),
                Err(error) if error.ends_session() => return Err(error),
                _ => {}
            }
        }
        Ok(false)
    }

    /// The select list of the changed columns. `None` if only running `set` could tell the value
    /// of one that is `read`.
    fn cleaned(&self, read: &[String]) -> Option<String> {
        let nulled = self.association.nulled().into_iter();
        let mut values: Vec<_> = nulled.map(|column| typed("NULL", column)).collect();
        let set = self.association.set.as_deref().unwrap_or_default();
        for (name, value) in tokens::assignments(set) {
            let value = match &value[..] {
                [Token::Text(text)] => literal(text),
                [Token::Word(word)] if word != "default" => word.clone(),
                [Token::Word(word), _, _] if word == "now" => "now()".to_owned(),
                _ if read.contains(&name) => return None,
                _ => continue,
            };
            values.push(typed(&value, self.home.table.column(&name)?));
        }
        Some(values.join(", "))
    }

    /// For each type, a row in which all other columns are filled, and one with as few as can be.
    fn made_up_rows(&self) -> String {
        let association = self.association;
        let mut rows = Vec::new();
        for case in association.cases.iter().take(SAMPLE_TYPES) {
            for filled in [true, false] {
                let values = self.home.table.columns.iter().map(|column| {
                    let same = |other: &Column| other.name == column.name;
                    if association.type_column.iter().any(same) {
                        typed(&literal(&case.value), column)
                    } else if filled || !column.nullable || association.pair().any(same) {
                        typed(any_value(column), column)
                    } else {
                        typed("NULL", column)
                    }
                });
                rows.push(format!("SELECT {}", Vec::from_iter(values).join(", ")));
            }
        }
        rows.join(" UNION ALL ")
    }

    fn real_rows(&self, member: u32) -> String {
        format!(
            "SELECT * FROM (SELECT tableoid AS polyfk_table, * FROM {} LIMIT {SAMPLE_ROWS}) polyfk_some
             WHERE num_nulls({}) = 0 AND (polyfk_table = {member}
                OR {member} IN (SELECT relid::oid FROM pg_partition_ancestors(polyfk_table)))",
            self.home.sql(),
            list(self.association.pair())
        )
    }
}

fn typed(value: &str, column: &Column) -> String {
    format!("{value}::{} AS {}", column.base, column.name)
}

fn any_value(column: &Column) -> &'static str {
    match (column.kind, column.base.name.bare()) {
        (Kind::Uuid, _) => "'00000000-0000-0000-0000-000000000001'",
        (kind, _) if kind.is_text() || kind.is_number() => "'1'",
        (_, "bool") => "false",
        (_, "date" | "timestamp" | "timestamptz") => "now()",
        _ => "NULL",
    }
}
