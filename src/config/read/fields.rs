//! Typed access to one table of the file.
//!
//! A getter gives `None` for a key that is absent, and for one that is wrong, which it reports.

use toml_edit::{Item, TableLike, Value};

use super::document::Document;
use super::keys::Scope;
use super::problem_list::{ProblemList, can_show, with_value};
use crate::config::{Located, Name, Place, Problem, TableName};

/// The most columns that PostgreSQL allows in an index, and so in a key.
const MAX_COLUMNS: usize = 32;

pub struct Fields<'a> {
    pub place: Place,
    pub report: &'a ProblemList,
    document: &'a Document,
    table: &'a dyn TableLike,
    /// Keys that unknown ones probably stand for. Calling them missing too would only be noise.
    misspelt: Vec<&'static str>,
    scope: Scope,
}

impl<'a> Fields<'a> {
    pub fn root(document: &'a Document, report: &'a ProblemList) -> Self {
        Self {
            place: document.place(None),
            report,
            document,
            table: document.root(),
            misspelt: Vec::new(),
            scope: Scope::Root,
        }
        .refuse_unknown_keys()
    }

    fn child(&self, table: &'a dyn TableLike, place: Place, scope: Scope) -> Self {
        Self {
            place,
            table,
            misspelt: Vec::new(),
            scope,
            ..*self
        }
        .refuse_unknown_keys()
    }

    fn refuse_unknown_keys(mut self) -> Self {
        let (table, scope) = (self.table, self.scope);
        for (key, _) in table.iter().filter(|(key, _)| !scope.keys().contains(key)) {
            let message = if can_show(key) {
                format!("unknown key `{}` in {}", key.escape_debug(), scope.label())
            } else {
                format!("unknown key in {}", scope.label())
            };
            self.error(key, message, scope.advice(key));
            self.misspelt.extend(scope.meant(key));
            if self.report.is_full() {
                break;
            }
        }
        self
    }

    /// The key's line, or this table's where it lacks the key.
    pub fn place_of(&self, key: &str) -> Place {
        match self.table.key(key).and_then(|key| key.span()) {
            Some(span) => self.document.place(Some(span)),
            None => self.place.clone(),
        }
    }

    pub fn error(&self, key: &str, message: impl Into<String>, help: impl Into<String>) {
        self.report.error(&self.place_of(key), message, help);
    }

    pub fn warning(&self, key: &str, message: impl Into<String>, help: impl Into<String>) {
        self.report
            .add(Problem::warning(message, help).at(&self.place_of(key)));
    }

    pub fn get(&self, key: &str) -> Option<&'a Item> {
        self.table.get(key)
    }

    /// Whether the author gave this key, rightly spelt or not.
    pub fn has(&self, key: &str) -> bool {
        self.table.contains_key(key) || self.misspelt.contains(&key)
    }

    pub fn require(&self, key: &str, help: &str) {
        if !self.has(key) {
            let scope = self.scope.label();
            self.error(key, format!("`{key}` is missing from {scope}"), help);
        }
    }

    pub fn wrong_type(&self, key: &str, wanted: &str, help: impl Into<String>) {
        let found = match self.get(key) {
            Some(item) if item.is_table_like() => "a table",
            Some(Item::ArrayOfTables(_)) => "a list of tables",
            Some(Item::Value(Value::Array(_))) => "this list",
            Some(Item::Value(Value::String(_))) => "text",
            Some(Item::Value(Value::Integer(_))) => "an integer",
            Some(Item::Value(Value::Float(_))) => "a fraction",
            Some(Item::Value(Value::Boolean(_))) => "a boolean",
            _ => "a date or time",
        };
        self.error(key, format!("`{key}` must be {wanted}, not {found}"), help);
    }

    pub fn locate<T>(&self, key: &str, value: T) -> Located<T> {
        let place = self.place_of(key);
        Located { value, place }
    }

    /// Text that is not blank and that PostgreSQL can store.
    pub fn text(&self, key: &str) -> Option<Located<String>> {
        let Some(text) = self.get(key)?.as_str() else {
            self.wrong_type(key, "text", format!("write it in quotes: {key} = \"...\""));
            return None;
        };
        if text.trim().is_empty() {
            let help = "give it a value, or remove the key";
            self.error(key, format!("`{key}` is empty"), help);
            None
        } else if text.contains('\0') {
            let help = "remove that character; PostgreSQL cannot store it";
            self.error(key, format!("`{key}` holds a NUL character"), help);
            None
        } else {
            Some(self.locate(key, text.to_owned()))
        }
    }

    pub fn boolean(&self, key: &str) -> Option<bool> {
        let value = self.get(key)?.as_bool();
        if value.is_none() {
            let help = format!("write {key} = true or {key} = false, without quotes");
            self.wrong_type(key, "true or false", help);
        }
        value
    }

    /// The key's values, whether it has one or a list of them.
    pub fn one_or_list(&self, key: &str) -> Option<Vec<&'a Value>> {
        match self.get(key)?.as_value()? {
            Value::Array(values) => Some(values.iter().collect()),
            value => Some(vec![value]),
        }
    }

    pub fn table_name(&self, key: &str) -> Option<Located<TableName>> {
        let text = self.text(key)?.value;
        let help = r#"write table or schema.table; quote a part as SQL does: 'shop."Order"'"#;
        TableName::parse(&text)
            .map_err(|error| self.error(key, format!("{} {error}", with_value(key, &text)), help))
            .map(|name| self.locate(key, name))
            .ok()
    }

    pub fn column(&self, key: &str) -> Option<Located<Name>> {
        let name = self.parse_column(key, &self.text(key)?.value)?;
        Some(self.locate(key, name))
    }

    /// One column, or a list of different ones, which may be empty.
    pub fn columns(&self, key: &str) -> Option<Located<Vec<Name>>> {
        self.get(key)?;
        let texts: Option<Vec<&str>> = self
            .one_or_list(key)
            .and_then(|values| values.into_iter().map(Value::as_str).collect());
        let Some(texts) = texts else {
            let help = format!(r#"write {key} = "a" or {key} = ["a", "b"]"#);
            self.wrong_type(key, "a column's name or a list of names", help);
            return None;
        };
        if texts.len() > MAX_COLUMNS {
            let message = format!("`{key}` has too many columns: the limit is {MAX_COLUMNS}");
            self.error(key, message, "list only the columns of the key");
            return None;
        }
        let mut names: Vec<Name> = Vec::new();
        for name in texts.iter().filter_map(|text| self.parse_column(key, text)) {
            if names.iter().any(|other| other.folded() == name.folded()) {
                let message = format!("`{key}` lists the column {name} twice");
                self.error(key, message, "list each column once");
            } else {
                names.push(name);
            }
        }
        (names.len() == texts.len()).then(|| self.locate(key, names))
    }

    fn parse_column(&self, key: &str, text: &str) -> Option<Name> {
        let help = r#"write the column's name without its table; quote it as SQL does: '"a.b"'"#;
        Name::parse(text)
            .map_err(|error| self.error(key, format!("{} {error}", with_value(key, text)), help))
            .ok()
    }

    /// A table under a header, inline, or made of dotted keys.
    pub fn table(&self, key: &str, scope: Scope) -> Option<Self> {
        let Some(table) = self.get(key)?.as_table_like() else {
            let help = match scope {
                Scope::Order => {
                    r#"write order = { column = "position", per = ["owner_id"] }"#.into()
                }
                _ => format!("write [{key}] on a line of its own, and its keys below"),
            };
            self.wrong_type(key, "a table", help);
            return None;
        };
        Some(self.child(table, self.place_of(key), scope))
    }

    /// A table whose keys are the author's own names.
    pub fn open_table(&self, key: &str, help: &str) -> Option<Self> {
        let Some(table) = self.get(key)?.as_table_like() else {
            self.wrong_type(key, "a table of named lists", help);
            return None;
        };
        Some(Self {
            place: self.place_of(key),
            table,
            misspelt: Vec::new(),
            ..*self
        })
    }

    pub fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.table.iter().map(|(key, _)| key)
    }

    /// Reads each table of a list, written with `[[headers]]` or inline. It gives one result for
    /// each table, which is `None` where that table has any error.
    pub fn each<T>(
        &self,
        key: &str,
        list: &List,
        read: impl Fn(&Self) -> Option<T>,
    ) -> Option<Vec<Option<T>>> {
        self.each_of(key, list, |_| true, read)
    }

    /// As `each`, for a list that may hold texts between its tables.
    pub fn each_but_text<T>(
        &self,
        key: &str,
        list: &List,
        read: impl Fn(&Self) -> Option<T>,
    ) -> Option<Vec<Option<T>>> {
        self.each_of(key, list, |value| !value.is_str(), read)
    }

    fn each_of<T>(
        &self,
        key: &str,
        list: &List,
        counts: fn(&Value) -> bool,
        read: impl Fn(&Self) -> Option<T>,
    ) -> Option<Vec<Option<T>>> {
        let tables: Option<Vec<(&dyn TableLike, _)>> = match self.get(key)? {
            Item::ArrayOfTables(tables) => tables
                .iter()
                .map(|table| Some((table as &dyn TableLike, table.span())))
                .collect(),
            Item::Value(Value::Array(values)) => values
                .iter()
                .filter(|value| counts(value))
                .map(|value| Some((value.as_inline_table()? as &dyn TableLike, value.span())))
                .collect(),
            _ => None,
        };
        let Some(tables) = tables else {
            self.wrong_type(key, "a list of tables", list.syntax);
            return None;
        };
        if tables.len() > list.limit {
            let (noun, count, limit) = (list.noun, tables.len(), list.limit);
            let message = format!("too many {noun}: there are {count}, and the limit is {limit}");
            self.error(key, message, list.too_many);
            return None;
        }
        let results = tables.into_iter().map(|(table, span)| {
            if self.report.is_full() {
                return None;
            }
            let errors = self.report.errors();
            read(&self.child(table, self.document.place(span), list.scope))
                .filter(|_| self.report.errors() == errors)
        });
        Some(results.collect())
    }
}

/// A list of tables, and the help to give when it is written wrongly or too long.
pub struct List {
    pub scope: Scope,
    pub noun: &'static str,
    pub limit: usize,
    pub syntax: &'static str,
    pub too_many: &'static str,
}
