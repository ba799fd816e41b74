//! Table and column names as a configuration writes them.

use std::fmt;

use unicode_normalization::UnicodeNormalization;

/// PostgreSQL cuts longer identifiers, both when it creates an object and when it looks one up.
const MAX_IDENTIFIER_BYTES: usize = 63;

/// Why some text is not a name. It displays as the end of a sentence about that text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("is empty or has an empty part")]
    Empty,
    #[error("opens a double quote and does not close it")]
    Unclosed,
    #[error("has double quotes around only some of a name")]
    PartlyQuoted,
    #[error("has too many parts separated by dots")]
    TooManyParts,
    #[error("holds a NUL character")]
    Nul,
}

/// One part of a name. It displays as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    text: String,
    quoted: bool,
}

impl Name {
    /// Reads a column's name: bare, or in double quotes with `""` for a quote.
    pub fn parse(text: &str) -> Result<Self, NameError> {
        match Self::take(text)? {
            (name, None) => Ok(name),
            (_, Some(_)) => Err(NameError::TooManyParts),
        }
    }

    /// A name as the catalog has it.
    pub fn exact(text: &str) -> Self {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        Self {
            text: text.to_owned(),
            quoted: !text.chars().all(is_plain),
        }
    }

    /// The name as written, without its quotes.
    pub fn bare(&self) -> &str {
        &self.text
    }

    /// What SQL would take this name to mean.
    pub fn folded(&self) -> String {
        if self.quoted {
            cut(&self.text)
        } else {
            cut(&self.text.to_ascii_lowercase())
        }
    }

    /// The catalog names this can mean, best first: folded as SQL does, then as written, then
    /// with accents composed, which some editors and clipboards take apart.
    pub fn candidates(&self) -> Vec<String> {
        let composed = Self {
            text: self.text.nfc().collect(),
            quoted: self.quoted,
        };
        let mut candidates = Vec::new();
        for name in [self, &composed] {
            for candidate in [name.folded(), cut(&name.text)] {
                if !candidates.contains(&candidate) {
                    candidates.push(candidate);
                }
            }
        }
        candidates
    }

    /// The first part of `text`, and what follows its dot if it has one.
    fn take(text: &str) -> Result<(Self, Option<&str>), NameError> {
        if text.contains('\0') {
            return Err(NameError::Nul);
        }
        // Every quote toggles quoting, so a doubled one leaves it as it was.
        let mut inside = false;
        let mut parts = text.splitn(2, |c| {
            inside ^= c == '"';
            c == '.' && !inside
        });
        let first = parts.next().unwrap_or_default().trim();
        let rest = parts.next();
        if first.matches('"').count() % 2 == 1 {
            return Err(NameError::Unclosed);
        }
        let inner = first.strip_prefix('"').and_then(|s| s.strip_suffix('"'));
        let text = match inner {
            Some(inner) if !inner.replace("\"\"", "").contains('"') => inner.replace("\"\"", "\""),
            None if !first.contains('"') => first.to_owned(),
            _ => return Err(NameError::PartlyQuoted),
        };
        if text.is_empty() {
            return Err(NameError::Empty);
        }
        let quoted = inner.is_some();
        Ok((Self { text, quoted }, rest))
    }
}

pub fn cut(name: &str) -> String {
    name[..name.floor_char_boundary(MAX_IDENTIFIER_BYTES)].to_owned()
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.quoted {
            write!(f, "\"{}\"", self.text.replace('"', "\"\""))
        } else {
            f.write_str(&self.text)
        }
    }
}

/// A table's name. Without a schema, the role's `search_path` finds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableName {
    pub schema: Option<Name>,
    pub name: Name,
}

impl TableName {
    /// Reads `table` or `schema.table`, each part as [`Name::parse`] does.
    pub fn parse(text: &str) -> Result<Self, NameError> {
        Ok(match Name::take(text)? {
            (name, None) => Self { schema: None, name },
            (schema, Some(rest)) => Self {
                schema: Some(schema),
                name: Name::parse(rest)?,
            },
        })
    }

    /// The name as written, without its quotes.
    pub fn bare(&self) -> String {
        match &self.schema {
            Some(schema) => format!("{}.{}", schema.bare(), self.name.bare()),
            None => self.name.bare().to_owned(),
        }
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => self.name.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(text: &str) -> Vec<String> {
        Name::parse(text).unwrap().candidates()
    }

    #[test]
    fn bare_names_fold_and_fall_back_to_their_spelling() {
        assert_eq!(candidates("book"), ["book"]);
        assert_eq!(candidates(" BORROW "), ["borrow", "BORROW"]);
        assert_eq!(candidates("Étage X"), ["Étage x", "Étage X"]);
    }

    #[test]
    fn quoted_names_are_exact() {
        assert_eq!(candidates(r#""Order""#), ["Order"]);
        assert_eq!(candidates(r#"" a.""b"" ""#), [r#" a."b" "#]);
    }

    #[test]
    fn long_names_are_cut_between_characters() {
        assert_eq!(candidates(&"a".repeat(70)), ["a".repeat(63)]);
        assert_eq!(candidates(&"é".repeat(40)), ["é".repeat(31)]);
    }

    #[test]
    fn a_table_may_have_a_schema() {
        let table = TableName::parse(r#""My.App" . "a""b""#).unwrap();
        assert_eq!(table.to_string(), r#""My.App"."a""b""#);
        assert_eq!(table.bare(), r#"My.App.a"b"#);
        assert_eq!(TableName::parse("user").unwrap().schema, None);
    }

    #[test]
    fn malformed_names_say_why() {
        for (text, error) in [
            ("", NameError::Empty),
            (r#""""#, NameError::Empty),
            ("app.", NameError::Empty),
            (".book", NameError::Empty),
            (r#"""#, NameError::Unclosed),
            (r#""app.book"#, NameError::Unclosed),
            (r#""a"b"#, NameError::PartlyQuoted),
            (r#""a" "b""#, NameError::PartlyQuoted),
            ("db.app.book", NameError::TooManyParts),
            ("a\0", NameError::Nul),
        ] {
            assert_eq!(TableName::parse(text), Err(error), "{text}");
        }
        assert_eq!(Name::parse("book.id"), Err(NameError::TooManyParts));
    }
}
