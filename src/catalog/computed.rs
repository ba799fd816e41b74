//! Resolves `type_expression` and `id_expression` to columns that are computed from the row.
//!
//! An expression must depend on its own row alone. A cleanup locks that row and nothing else, so a
//! value from elsewhere could turn an orphan into a live reference between the check and the change.
//! The server judges each expression on a made-up row, which takes no lock and no privilege on the
//! table, and works on a standby.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::Value;
use tokio_postgres::types::Type;

use super::junk::Guard;
use super::resolve::Resolver;
use super::tokens::{Token, tokens};
use super::{Association, Code, Column, Kind, Table};
use crate::config::{self, Located};
use crate::postgres::{Ident, Qualified, Result, Session};

/// What stands behind a computed column.
#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    /// As the file has it, in brackets. It can raise an error on any row.
    pub sql: String,
    /// The same, but null for a row that `where` leaves out or that is known to be junk.
    pub guarded: String,
    /// As the server spells it, whatever the file's spaces, case and brackets.
    pub canonical: String,
    pub reads: Vec<Column>,
    /// PostgreSQL can index it.
    pub immutable: bool,
}

/// What an association with an expression has beside its columns.
#[derive(Clone, Debug, PartialEq)]
pub struct Computed {
    pub guard: Guard,
    /// The application's functions that the expressions call, and what `Bodies` gave for them.
    pub functions: Vec<u32>,
    pub bodies: i64,
    pub index: super::expression_index::Needs,
}

/// The server takes these for stable, but they differ between transactions or between sessions.
const CIRCUMSTANCES: [&str; 13] = [
    "current_date",
    "current_role",
    "current_schema",
    "current_setting",
    "current_time",
    "current_timestamp",
    "current_user",
    "localtime",
    "localtimestamp",
    "now",
    "session_user",
    "statement_timestamp",
    "transaction_timestamp",
];

const OWN_ROW: &str = "compute it from the row's own columns, with functions that are IMMUTABLE";

impl Resolver<'_> {
    /// Fills in the parts of the pair that are expressions. `None` where there is none.
    pub(super) async fn computed(
        &mut self,
        table: &Arc<Table>,
        settings: &config::Association,
        type_column: &mut Option<Column>,
        id_columns: &mut Option<Vec<Column>>,
    ) -> Result<Option<Computed>> {
        let (of_type, of_id) = (&settings.type_expression, &settings.id_expression);
        if of_type.is_none() && of_id.is_none() {
            return Ok(None);
        }
        self.session.enter(self.tenant.as_deref()).await?;
        let expressions = Vec::from_iter(of_type.iter().chain(of_id).map(|sql| &*sql.value));
        let condition = settings.condition.as_ref().map(|sql| &*sql.value);
        let mut functions = Vec::new();
        for sql in of_type.iter().chain(of_id) {
            let code = Code::expression(self.session, "", table, &sql.value, &sql.place).await?;
            let called = code.uses.iter().filter(|used| used.is_function());
            let own = called.filter(|used| used.schema.bare() != "pg_catalog");
            functions.extend(own.map(|used| used.oid));
        }
        let bodies = Bodies::read(self.session, &functions).await?.of(&functions);
        let guard = Guard::new(table, &expressions, condition, bodies);
        if let Some(sql) = of_type {
            *type_column = self.compute("type_expression", table, sql, &guard).await?;
        }
        if let Some(sql) = of_id {
            let mut column = self.compute("id_expression", table, sql, &guard).await?;
            if column.take_if(|id| id.stored().is_empty()).is_some() {
                let message = "id_expression reads no column, so every row would have the same id";
                self.error(&sql.place, message, OWN_ROW);
            }
            *id_columns = column.map(|column| vec![column]);
        }
        let index = Default::default();
        Ok(Some(Computed {
            guard,
            functions,
            bodies,
            index,
        }))
    }

    async fn compute(
        &mut self,
        key: &str,
        table: &Arc<Table>,
        Located { value, place }: &Located<String>,
        guard: &Guard,
    ) -> Result<Option<Column>> {
        let code = Code::expression(self.session, key, table, value, place).await?;
        if let Some(fault) = outside_its_row(&code) {
            self.error(place, format!("{key} {fault}"), OWN_ROW);
            return Ok(None);
        }
        let (sql, row) = (bracketed(value), made_up_row(table, value));
        // Two kinds of bracket: only text that is one whole expression parses inside both.
        let statement =
            format!("SELECT FROM {row} WHERE {sql} IS NULL AND ARRAY[{value}\n] IS NOT NULL");
        let help = format!(
            "write one SQL expression on the columns of {}, which gives one value for each row: \
             no set-returning function and no aggregate",
            table.name().label()
        );
        let known = self.problems.len();
        self.parse(&code, &["SELECT"], &statement, &help).await?;
        self.expressions.push(code);
        if self.problems.len() > known {
            return Ok(None);
        }
        let mut expression = Expression {
            guarded: guard.around(&sql),
            canonical: value.trim().to_owned(),
            reads: columns_in(table, value).cloned().collect(),
            immutable: false,
            sql,
        };
        let mut column = Column::computed(Kind::Text, "text");
        let fault = match examine(self.session, &row, &mut expression, &mut column).await {
            // The grants are yet to be given, or their lack is reported with the table.
            Err(error) if error.is("42501") && !(self.needs.read && table.may("SELECT")) => None,
            Err(error) if error.ends_session() => return Err(error),
            Err(error) => Some((format!("is invalid: {}", error.message), OWN_ROW)),
            Ok(fault) => fault,
        };
        if let Some((fault, help)) = fault {
            self.error(place, format!("{key} {fault}"), help);
            return Ok(None);
        }
        column.name = Ident::new(without_casts(&expression.canonical));
        column.expression = Some(Arc::new(expression));
        Ok(Some(column))
    }

    /// Renumbering a list must not change what its other entries refer to.
    pub(super) fn check_order_is_not_read(&mut self, association: &Association) {
        let order = association.order.iter();
        for order in order.filter(|_| association.computed.is_some()) {
            if association.stored().any(|c| c.name == order.column.name) {
                let name = order.column.name.bare();
                let message = format!("`order` would renumber {name}, which the type or id reads");
                let help = "name the column that holds only the position in the list";
                self.error(&association.place, message, help);
            }
        }
    }
}

/// A hash of each function's body, by its oid.
pub(super) struct Bodies(HashMap<u32, i32>);

impl Bodies {
    pub async fn read(session: &Session, functions: &[u32]) -> Result<Self> {
        const SQL: &str =
            "SELECT oid, hashtext(concat(prosrc, prosqlbody)) FROM pg_proc WHERE oid = ANY ($1)";
        let mut rows = Vec::new();
        if !functions.is_empty() {
            rows = session.query(SQL, &[&functions]).await?;
        }
        Ok(Self(rows.iter().map(|r| (r.get(0), r.get(1))).collect()))
    }

    /// A number that changes when one of `functions` is replaced.
    pub fn of(&self, functions: &[u32]) -> i64 {
        let each = BTreeSet::from_iter(functions).into_iter();
        each.filter_map(|oid| self.0.get(oid).copied())
            .map(i64::from)
            .sum()
    }
}

/// Why the words of `code` show that its value does not follow from its row's columns.
fn outside_its_row(code: &Code) -> Option<String> {
    let (words, table) = (tokens(&code.sql), &code.table);
    let is_column = |word: &str| table.column(word).is_some();
    let mut plain = words.iter().map(Token::word).filter(|w| !is_column(w));
    if (plain.clone()).any(|word| matches!(word, "select" | "table")) {
        return Some("has a subquery, whose result can change while the row does not".to_owned());
    }
    if let Some(word) = plain.find(|word| CIRCUMSTANCES.contains(word)) {
        return Some(format!(
            "uses {word}, which can change while the row does not"
        ));
    }
    let mut uses = code.uses.iter();
    if let Some(used) = uses.find(|used| used.privilege == "SELECT") {
        return Some(format!(
            "reads {}, which can change while the row does not",
            used.label
        ));
    }
    let own = table.name().name.bare();
    let whole = |(at, token): (usize, &Token)| {
        let is = |offset: usize, symbol| words.get(at + offset).is_some_and(|t| t.is(symbol));
        token.name() == Some(own)
            && (is(1, '.') && is(2, '*') || !is(1, '.') && !is(1, '(') && !is_column(own))
    };
    let found = words.iter().enumerate().any(whole);
    found.then(|| "reads the whole row, and has to name its columns".to_owned())
}

/// Asks the server about the expression, and gives `column` its type. Returns a fault with its help.
async fn examine(
    session: &Session,
    row: &str,
    expression: &mut Expression,
    column: &mut Column,
) -> Result<Option<(String, &'static str)>> {
    const COLLATION: &str = "SELECT nspname::text, collname::text, collisdeterministic,
            getdatabaseencoding() <> 'UTF8'
        FROM pg_collation c JOIN pg_namespace n ON n.oid = collnamespace WHERE c.oid =";
    let sql = &expression.sql;
    let described = format!("SELECT {sql} FROM {row}");
    let described = session.describe(&described).await?;
    let result = described.columns().first().map(|column| column.type_());
    let result = result.unwrap_or(&Type::UNKNOWN);
    let kind = match *result {
        Type::INT2 | Type::INT4 | Type::INT8 => Kind::Integer,
        Type::NUMERIC => Kind::Numeric,
        Type::UUID => Kind::Uuid,
        Type::TEXT | Type::VARCHAR | Type::NAME => Kind::Text,
        _ => {
            let fault = format!("gives {}, and not text, a number or a UUID", result.name());
            let help = "cast it to text, an integer, numeric or uuid; \
                        a JSON field is text with ->> in place of ->";
            return Ok(Some((fault, help)));
        }
    };
    *column = Column::computed(kind, result.name());
    // The planner drops an output that nobody reads, unless it is volatile.
    let unread = format!("SELECT FROM (SELECT {sql} FROM {row}) polyfk_unread");
    if plan(session, &unread).await?["Node Type"] != "Function Scan" {
        let fault = "is volatile, so it can give one row a different value each time";
        return Ok(Some((fault.to_owned(), OWN_ROW)));
    }
    if kind == Kind::Text {
        let lookup = format!(
            "{COLLATION} (SELECT pg_collation_for(CASE WHEN false THEN {sql} END)::regcollation FROM {row})"
        );
        let Some(found) = session.query_opt(&lookup, &[]).await? else {
            let fault = "mixes columns of different collations".to_owned();
            return Ok(Some((fault, "choose one with COLLATE")));
        };
        let (schema, name): (&str, &str) = (found.get(0), found.get(1));
        column.collation = Some(Qualified::new(schema, name));
        column.schemas = Vec::from_iter((schema != "pg_catalog").then(|| Ident::new(schema)));
        (column.deterministic, column.foreign) = (found.get(2), found.get(3));
    }
    expression.canonical = canonical(session, row, sql).await?;
    expression.immutable = is_immutable(session, row, sql).await?;
    Ok(None)
}

async fn plan(session: &Session, query: &str) -> Result<Value> {
    let explain = format!("EXPLAIN (VERBOSE, FORMAT JSON) {query}");
    let plans: Value = session.query_one(&explain, &[]).await?.try_get(0)?;
    Ok(plans[0]["Plan"].clone())
}

/// `sql` as the planner has it. Two expressions match in a plan if they agree in this.
pub(super) async fn canonical(session: &Session, row: &str, sql: &str) -> Result<String> {
    let plan = plan(session, &format!("SELECT {sql} FROM {row}")).await?;
    Ok(plan["Output"][0].as_str().unwrap_or(sql).to_owned())
}

/// Whether the planner can prove that no row meets `conditions`. It reasons only about what is immutable.
pub(super) async fn is_refuted(session: &Session, row: &str, conditions: &str) -> Result<bool> {
    const BEGIN: &str = "BEGIN READ ONLY; SET LOCAL constraint_exclusion = on";
    let query = format!("SELECT FROM {row} WHERE {conditions}");
    let plan = session.transaction(BEGIN, plan(session, &query)).await?;
    Ok(plan["One-Time Filter"] == "false")
}

pub(super) async fn is_immutable(session: &Session, row: &str, sql: &str) -> Result<bool> {
    let both = format!("{sql} IS NULL AND {sql} IS NOT NULL");
    is_refuted(session, row, &both).await
}

/// The line break ends a comment.
pub(super) fn bracketed(sql: &str) -> String {
    let end = if sql.contains("--") { "\n" } else { "" };
    format!("({}{end})", sql.trim())
}

/// A `FROM` item under the table's name, with one row of nulls in the columns that `sql` names.
pub(super) fn made_up_row(table: &Table, sql: &str) -> String {
    let columns = columns_in(table, sql).map(|column| {
        let collation = column.collation.as_ref().map(|c| format!(" COLLATE {c}"));
        let collation = collation.unwrap_or_default();
        format!(", {} {}{collation}", column.name, column.base)
    });
    format!(
        "json_to_record('{{}}') AS {} (polyfk_none int{})",
        table.name().name,
        String::from_iter(columns)
    )
}

/// The columns of `table` that `sql` names. A function or a type of the same name does not count.
pub(super) fn columns_in<'a>(
    table: &'a Table,
    sql: &str,
) -> impl Iterator<Item = &'a Column> + use<'a> {
    let words = tokens(sql);
    table.columns.iter().filter(move |column| {
        words.iter().enumerate().any(|(at, token)| {
            let is_call = words.get(at + 1).is_some_and(|next| next.is('('));
            let is_type = at >= 2 && words[at - 1].is(':') && words[at - 2].is(':');
            token.name() == Some(column.name.bare()) && !is_call && !is_type
        })
    })
}

/// A canonical expression without its outer brackets and casts. One id, as text and as a number,
/// is the same reference.
fn without_casts(mut sql: &str) -> &str {
    let is_type = |name: &str| name.chars().all(|c| c.is_ascii_lowercase() || c == ' ');
    loop {
        let cast = sql.rsplit_once("::").filter(|(_, name)| is_type(name));
        let value = cast.map_or(sql, |(value, _)| value);
        let Some(inner) = value.strip_prefix('(').and_then(|v| v.strip_suffix(')')) else {
            return sql;
        };
        let mut depth = 0;
        let stays_open = tokens(inner).iter().all(|token| {
            depth += i32::from(token.is('(')) - i32::from(token.is(')'));
            depth >= 0
        });
        if !stays_open {
            return sql;
        }
        sql = inner;
    }
}

impl Column {
    fn computed(kind: Kind, base: &str) -> Self {
        Self {
            number: 0,
            generated: true,
            ..Self::sample("", base, kind)
        }
    }

    /// The table's columns from which its value comes.
    pub fn stored(&self) -> &[Self] {
        match &self.expression {
            Some(expression) => &expression.reads,
            None => std::slice::from_ref(self),
        }
    }

    /// As `of`, with no guard. Only in this form does an index serve an expression.
    pub fn unguarded(&self, alias: &Ident) -> String {
        match &self.expression {
            Some(expression) => expression.sql.clone(),
            None => self.of(alias),
        }
    }

    /// What tells it from other columns, and from itself after a change. A rename leaves that of a
    /// stored column as it is.
    pub fn identity(&self) -> String {
        let numbers = Vec::from_iter(self.stored().iter().map(|c| c.number.to_string()));
        match &self.expression {
            Some(expression) => format!("{} of {}", expression.canonical, numbers.join(" ")),
            None => numbers.concat(),
        }
    }
}

impl Association {
    /// The table's columns that hold its type and id, or that their expressions read. Each comes once.
    pub fn stored(&self) -> impl Iterator<Item = &Column> {
        let all = || self.pair().flat_map(Column::stored);
        let is_first = move |(at, column): &(usize, &Column)| {
            all().take(*at).all(|other| other.name != column.name)
        };
        all().enumerate().filter(is_first).map(|(_, column)| column)
    }

    /// SQL: the row meets `where`, and is not known to be junk. `None` where every row does.
    pub fn filter(&self) -> Option<String> {
        match &self.computed {
            Some(computed) => Some(computed.guard.around("true")),
            None => self.condition.as_ref().map(|sql| format!("({sql}\n)")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::without_casts;

    #[test]
    fn only_outer_casts_and_brackets_are_dropped() {
        for (canonical, bare) in [
            ("(f(a, 'x'::text))::integer", "f(a, 'x'::text)"),
            ("((a ->> 'id'::text))::bigint", "a ->> 'id'::text"),
            ("(a ->> 'id'::text)", "a ->> 'id'::text"),
            ("((a)::text || (b)::text)", "(a)::text || (b)::text"),
            ("((a + 1) * (b + 1))", "(a + 1) * (b + 1)"),
        ] {
            assert_eq!(without_casts(canonical), bare);
        }
    }
}
