//! A column's type, reduced to what comparing and converting its values needs.

use tokio_postgres::Row;

use crate::postgres::{Ident, Qualified};

/// The family of a column's base type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Integer,
    Numeric,
    Uuid,
    Text,
    /// `char(n)`, whose trailing blanks do not count.
    Padded,
    Citext,
    /// An enum, or the one-byte `"char"`.
    Label,
    Date,
    Other,
}

impl Kind {
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Padded | Self::Citext)
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Numeric)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: Ident,
    pub number: i16,
    pub kind: Kind,
    /// The type as SQL declares it, with length or domain.
    pub declared: String,
    /// The type under any domains, without length.
    pub base: Qualified,
    pub is_domain: bool,
    /// The type's own schema defines its `=`, as an extension's does.
    pub own_operator: bool,
    pub collation: Option<Qualified>,
    pub deterministic: bool,
    pub nullable: bool,
    pub generated: bool,
    /// The numbers of the columns that it is generated from.
    pub sources: Vec<i16>,
    /// The `n` of `char(n)`.
    pub padded_to: Option<i32>,
    /// Where its type and collation are defined, if not in `pg_catalog`. Naming them takes `USAGE`.
    pub schemas: Vec<Ident>,
    /// The database's encoding is not UTF-8, so a value may hold a byte that cannot be sent.
    pub foreign: bool,
    /// It is no column of the table, but computed. `name` then spells the expression.
    pub expression: Option<std::sync::Arc<super::computed::Expression>>,
}

// From version 15, it is a generated column's expression that depends on its sources.
pub(super) const COLUMNS: &str = "
WITH RECURSIVE chain AS (
    SELECT attrelid, attnum, atttypid AS type, atttypmod AS modifier, attnotnull AS required
    FROM pg_attribute WHERE attrelid = {tables} AND attnum > 0 AND NOT attisdropped
  UNION ALL
    SELECT attrelid, attnum, typbasetype, greatest(modifier, typtypmod), required OR typnotnull
    FROM chain JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attrelid AS root, attname::text, attnum, format_type(atttypid, atttypmod) AS declared,
       tn.nspname::text AS type_schema, typname::text, typtype = 'e' AS is_enum,
       type <> atttypid AS is_domain,
       EXISTS (SELECT FROM pg_operator WHERE oprname = '=' AND oprleft = type AND oprright = type
               AND oprnamespace = typnamespace AND tn.nspname <> 'pg_catalog') AS own_operator,
       cn.nspname::text AS collation_schema, collname::text,
       collisdeterministic IS NOT FALSE AS deterministic, required, attgenerated <> '' AS generated,
       CASE WHEN attgenerated = '' THEN '{}' ELSE ARRAY(
           SELECT refobjsubid::int2 FROM pg_depend
           WHERE refclassid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid NOT IN (0, a.attnum)
             AND (classid = refclassid AND (objid, objsubid) = (a.attrelid, a.attnum)
                  OR classid = 'pg_attrdef'::regclass
                     AND objid = (SELECT oid FROM pg_attrdef WHERE (adrelid, adnum) = (a.attrelid, a.attnum)))
           ORDER BY 1) END AS sources,
       CASE WHEN type = 'pg_catalog.bpchar'::regtype AND modifier > 4 THEN modifier - 4 END AS padded_to,
       ARRAY(SELECT nspname::text FROM pg_namespace WHERE nspname <> 'pg_catalog' AND oid IN (
           tn.oid, cn.oid, (SELECT typnamespace FROM pg_type WHERE oid = atttypid))) AS schemas,
       getdatabaseencoding() <> 'UTF8' AND typcategory NOT IN ('N', 'D') AND typname <> 'uuid' AS foreign
FROM chain
JOIN pg_type t ON t.oid = type AND typtype <> 'd'
JOIN pg_namespace tn ON tn.oid = typnamespace
JOIN pg_attribute a USING (attrelid, attnum)
LEFT JOIN pg_collation c ON c.oid = attcollation
LEFT JOIN pg_namespace cn ON cn.oid = collnamespace
WHERE a.attrelid = {tables}
ORDER BY attnum";

impl Column {
    pub(super) fn from_row(row: &Row) -> Self {
        let (schema, name): (&str, &str) = (row.get("type_schema"), row.get("typname"));
        let kind = match (schema, name) {
            _ if row.get("is_enum") => Kind::Label,
            ("pg_catalog", "int2" | "int4" | "int8") => Kind::Integer,
            ("pg_catalog", "numeric") => Kind::Numeric,
            ("pg_catalog", "uuid") => Kind::Uuid,
            ("pg_catalog", "text" | "varchar" | "name") => Kind::Text,
            ("pg_catalog", "bpchar") => Kind::Padded,
            ("pg_catalog", "char") => Kind::Label,
            ("pg_catalog", "date") => Kind::Date,
            (_, "citext") => Kind::Citext,
            _ => Kind::Other,
        };
        let schemas: Vec<String> = row.get("schemas");
        let collation: Option<&str> = row.get("collname");
        Self {
            name: Ident::new(row.get::<_, &str>("attname")),
            number: row.get("attnum"),
            kind,
            declared: row.get("declared"),
            base: Qualified::new(schema, name),
            is_domain: row.get("is_domain"),
            own_operator: row.get("own_operator"),
            collation: collation
                .map(|name| Qualified::new(row.get::<_, &str>("collation_schema"), name)),
            deterministic: row.get("deterministic"),
            nullable: !row.get::<_, bool>("required"),
            generated: row.get("generated"),
            sources: row.get("sources"),
            padded_to: row.get("padded_to"),
            schemas: schemas.into_iter().map(Ident::new).collect(),
            foreign: row.get("foreign"),
            expression: None,
        }
    }

    /// The type that values are cast to for comparing with this column. No cast to it
    /// truncates or wraps around, and the column's index serves the comparison.
    pub fn wide_type(&self) -> String {
        match self.kind {
            Kind::Integer => "int8".to_owned(),
            Kind::Text => "text".to_owned(),
            _ => self.base.to_string(),
        }
    }

    /// The column in SQL. A domain is relabelled, because one over an enum has no `=`.
    pub fn of(&self, alias: &Ident) -> String {
        if let Some(expression) = &self.expression {
            expression.guarded.clone()
        } else if self.is_domain {
            format!("{alias}.{}::{}", self.name, self.base)
        } else {
            format!("{alias}.{}", self.name)
        }
    }

    /// This column's equality operator, whatever the `search_path`.
    pub fn operator(&self, symbol: &str) -> String {
        if self.own_operator {
            format!("OPERATOR({}.{symbol})", self.base.schema)
        } else {
            symbol.to_owned()
        }
    }

    /// `value` as something that compares with this column by the column's type and collation.
    pub fn adopt(&self, value: &str) -> String {
        let cast = format!("{value}::{}", self.wide_type());
        match &self.collation {
            Some(collation) => format!("{cast} COLLATE {collation}"),
            None => cast,
        }
    }

    /// SQL: the text `value` of this column in a form that can always be sent. Unless it is ASCII,
    /// that is `chr(1)` and the hex digits of its bytes.
    pub fn send(&self, value: &str) -> String {
        if !self.foreign {
            return value.to_owned();
        }
        format!(
            "CASE WHEN {value} !~ E'[^\\\\x02-\\\\x7f]' THEN {value} \
             ELSE chr(1) || encode(convert_to({value}, getdatabaseencoding()), 'hex') END"
        )
    }

    /// As `send`, for an id that people may get to see. It stays as it is wherever it can.
    pub fn send_id(&self, value: &str) -> String {
        let text = format!("{value}::text COLLATE \"C\"");
        if !self.foreign {
            return text;
        }
        let escaped = self.send(&text);
        format!("CASE WHEN polyfk.readable({text}) = {text} THEN {text} ELSE {escaped} END")
    }

    /// As `adopt`, for a text that may have come from `send`.
    pub fn receive(&self, value: &str) -> String {
        if !self.foreign {
            return self.adopt(value);
        }
        self.adopt(&format!(
            "CASE WHEN {value} ~ E'^\\x01([0-9a-f]{{2}})+$' \
             THEN convert_from(decode(substr({value}, 2), 'hex'), getdatabaseencoding()) ELSE {value} END"
        ))
    }

    /// One text for all values that are equal in this column, but for case and accents.
    pub fn text_of(&self, value: &str) -> String {
        match self.kind {
            Kind::Numeric => format!("trim_scale({value})::text COLLATE \"C\""),
            _ => format!("{value}::text COLLATE \"C\""),
        }
    }

    /// What `text_of` gives, for a value as the stream spells it.
    pub fn canonical<'a>(&self, text: &'a str) -> &'a str {
        match self.kind {
            Kind::Padded => text.trim_end_matches(' '),
            Kind::Numeric if text.contains('.') => text.trim_end_matches('0').trim_end_matches('.'),
            _ => text,
        }
    }

    /// The server names an array type after its element, with an underscore in front.
    pub fn is_array(&self) -> bool {
        self.kind == Kind::Other && self.base.name.bare().starts_with('_')
    }

    /// Equal values in this column are the same text, letter for letter.
    pub fn is_exact(&self) -> bool {
        self.kind != Kind::Citext && self.deterministic
    }

    /// Whether `text` can be cast to `wide_type`. A suspect that cannot matches no row.
    pub fn can_hold(&self, text: &str) -> bool {
        match self.kind {
            Kind::Integer => text.parse::<i64>().is_ok(),
            Kind::Numeric => text.parse::<f64>().is_ok(),
            Kind::Uuid => {
                let digits = text.bytes().filter(|byte| *byte != b'-');
                digits.clone().count() == 32 && digits.into_iter().all(|b| b.is_ascii_hexdigit())
            }
            _ => true,
        }
    }

    /// A nullable column of a built-in type, which no table has.
    pub fn sample(name: &str, base: &str, kind: Kind) -> Self {
        Self {
            name: Ident::new(name),
            number: 1,
            kind,
            declared: base.to_owned(),
            base: Qualified::new("pg_catalog", base),
            is_domain: false,
            own_operator: false,
            collation: None,
            deterministic: true,
            nullable: true,
            generated: false,
            sources: Vec::new(),
            padded_to: None,
            schemas: Vec::new(),
            foreign: false,
            expression: None,
        }
    }
}
