//! Names that can only reach SQL quoted.

use std::fmt;

/// The exact name of a database object. It displays quoted, whatever it holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ident(String);

impl Ident {
    pub fn new(name: impl Into<String>) -> Self {
        Self(name.into())
    }

    /// The name as the catalog has it: for messages and parameters, never for SQL text.
    pub fn bare(&self) -> &str {
        &self.0
    }

    /// The name as a person would write it in the file: quoted only where it has to be.
    pub fn plain(&self) -> String {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        match self.0.chars().all(is_plain) {
            true => self.0.clone(),
            false => self.to_string(),
        }
    }
}

impl fmt::Display for Ident {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&postgres_protocol::escape::escape_identifier(&self.0))
    }
}

/// A name with its schema. It displays quoted.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Qualified {
    pub schema: Ident,
    pub name: Ident,
}

impl Qualified {
    pub fn new(schema: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            schema: Ident::new(schema),
            name: Ident::new(name),
        }
    }

    /// The name for people and metrics: unquoted, with the schema unless that is `public`.
    pub fn label(&self) -> String {
        match self.schema.bare() {
            "public" => self.name.bare().to_owned(),
            schema => format!("{schema}.{}", self.name.bare()),
        }
    }
}

impl fmt::Display for Qualified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.schema, self.name)
    }
}

/// A string literal, for printed SQL and for commands that take no parameters.
pub fn literal(text: &str) -> String {
    postgres_protocol::escape::escape_literal(text)
        .trim_start()
        .to_owned()
}

/// A `DO` statement, under a quote that no name in `body` can end.
pub fn block(body: &str) -> String {
    let mut tag = "$polyfk".to_owned();
    while body.contains(&tag) {
        tag.push('_');
    }
    format!("DO {tag}$ {body} {tag}$;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_print_quoted() {
        let name = Qualified::new("My Schema", "a\"b");
        assert_eq!(name.to_string(), r#""My Schema"."a""b""#);
        assert_eq!(name.label(), "My Schema.a\"b");
        assert_eq!(Qualified::new("public", "user").label(), "user");
    }

    #[test]
    fn a_name_cannot_end_a_block() {
        assert_eq!(block("'$polyfk$'"), "DO $polyfk_$ '$polyfk$' $polyfk_$;");
    }

    #[test]
    fn literals_escape_quotes_and_backslashes() {
        assert_eq!(literal("O'Brien"), "'O''Brien'");
        assert_eq!(literal(r"App\User"), r"E'App\\User'");
    }
}
