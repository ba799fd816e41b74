//! The types of a dataset's keys and id column.

/// Rows are made, deleted and judged by their number, of which the key is a function.
#[derive(Clone, Copy, PartialEq)]
pub enum Keys {
    Bigint,
    /// In no order, as random ones are.
    Uuid,
    /// The keys are `bigint`, and the id column holds them as text.
    TextIds,
}

impl Keys {
    /// SQL: the key of the target with this number.
    pub fn key(self, number: &str) -> String {
        match self {
            Keys::Uuid => format!("md5({number}::text)::uuid"),
            _ => number.to_owned(),
        }
    }

    /// SQL: what the id column holds for this key.
    pub fn id(self, key: &str) -> String {
        match self {
            Keys::TextIds => format!("{key}::text"),
            _ => key.to_owned(),
        }
    }

    /// The target's column that holds its number.
    pub fn number(self) -> &'static str {
        match self {
            Keys::Uuid => "number",
            _ => "id",
        }
    }

    /// What follows a table's title.
    pub fn remark(self) -> &'static str {
        match self {
            Keys::Bigint => "",
            Keys::Uuid => ", UUID keys",
            Keys::TextIds => ", text id column",
        }
    }
}
