//! Table and column names as a configuration writes them.

use std::fmt;

/// One part of a name. It displays as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    text: String,
    quoted: bool,
}

impl Name {
    /// The catalog names this can mean, best first: folded as SQL does, then as written.
    pub fn candidates(&self) -> Vec<String> {
        let folded = self.text.to_ascii_lowercase();
        if self.quoted || folded == self.text {
            vec![self.text.clone()]
        } else {
            vec![folded, self.text.clone()]
        }
    }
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

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => self.name.fmt(f),
        }
    }
}
