//! Says how a value in an id column corresponds to a value in a target's key column.
//!
//! No comparison may truncate, wrap around or fail on a junk value. A cast that did would make a
//! live reference look orphaned, or let one bad row stop a whole association.

use super::{Column, Kind};

/// An id column and a key column whose values can be compared.
#[derive(Clone, Debug, PartialEq)]
pub struct Pairing {
    pub id: Column,
    pub key: Column,
}

impl Pairing {
    /// `None` where no value of the one type reliably means a value of the other.
    pub fn new(id: &Column, key: &Column) -> Option<Self> {
        let comparable = id.base == key.base
            || (id.kind.is_number() && key.kind.is_number())
            || (id.kind.is_text() && key.kind != Kind::Other);
        comparable.then(|| Self {
            id: id.clone(),
            key: key.clone(),
        })
    }

    /// The key's kind, where the id is text that has to be read as something else.
    fn parsed_kind(&self) -> Option<Kind> {
        (self.id.kind.is_text() && !self.key.kind.is_text()).then_some(self.key.kind)
    }

    /// Whether an index on the key can serve `equal`.
    pub fn uses_key_index(&self) -> bool {
        match self.parsed_kind() {
            Some(kind) => !matches!(kind, Kind::Label | Kind::Date),
            None => true,
        }
    }

    /// SQL: the key `key` is what `id` means. It never raises an error, and reads `id`
    /// generously, since a match only ever keeps a reference.
    pub fn equal(&self, key: &str, id: &str) -> String {
        let text = format!("({id}::text COLLATE \"C\")");
        let value = match self.parsed_kind() {
            Some(Kind::Integer) => integer(&text, "^ *[+-]?[0-9]{1,40} *$"),
            Some(Kind::Numeric) => format!(
                "CASE WHEN {text} ~ '^ *[+-]?[0-9]{{1,200}}([.][0-9]{{1,200}})? *$' \
                 THEN {text}::numeric END"
            ),
            Some(Kind::Uuid) => uuid(&text),
            Some(_) => return format!("{key}::text = {text}"),
            None if self.id.kind == Kind::Numeric && self.key.kind == Kind::Integer => {
                whole_number(id)
            }
            None => match self.padded(id) {
                Some(keys) => format!("ANY ({keys})"),
                None => self.key.adopt(id),
            },
        };
        format!("{key} {} {value}", self.key.operator("="))
    }

    /// Both columns are text and the key minds case. A UUID in them is still the same UUID in
    /// either case, and an application that came from a database which ignores case relies on that.
    pub fn may_hold_uuids(&self) -> bool {
        self.id.kind.is_text() && self.key.kind.is_text() && self.key.is_exact()
    }

    /// SQL: `id` is a UUID in text. `None` where case makes no difference to this pairing.
    pub fn is_uuid(&self, id: &str) -> Option<String> {
        self.may_hold_uuids().then(|| is_uuid_text(id))
    }

    /// SQL: as `equal`, but the key may also be the id's UUID in lower or in upper case. An index
    /// on the key serves it.
    pub fn equal_in_one_case(&self, key: &str, id: &str) -> String {
        let Some(is_uuid) = self.is_uuid(id) else {
            return self.equal(key, id);
        };
        let [lower, upper] = ["lower", "upper"].map(|case| {
            let cased = format!("{case}({id}::text COLLATE \"C\")");
            self.key
                .adopt(&format!("CASE WHEN {is_uuid} THEN {cased} END"))
        });
        let exact = match self.padded(id) {
            Some(spellings) => spellings,
            None => format!("ARRAY[{}]", self.key.adopt(id)),
        };
        format!("{key} = ANY ({exact} || ARRAY[{lower}, {upper}])")
    }

    /// SQL: as `equal`, but a UUID may differ in case in any way. A hash join serves it, and no index.
    pub fn equal_in_any_case(&self, key: &str, id: &str) -> String {
        if !self.may_hold_uuids() {
            return self.equal(key, id);
        }
        let [key, id] = [key, id].map(|value| {
            let text = format!("{value}::text COLLATE \"C\"");
            format!(
                "CASE WHEN {} THEN lower({text}) ELSE {text} END",
                is_uuid_text(value)
            )
        });
        format!("{key} = {id}")
    }

    /// SQL: an array of the keys that a `char(n)` id may mean. It has lost count of its trailing
    /// blanks, and the key has not.
    fn padded(&self, id: &str) -> Option<String> {
        let text = format!("({id}::text COLLATE \"C\")");
        let width = self
            .id
            .padded_to
            .filter(|_| self.key.kind != Kind::Padded)?;
        Some(format!(
            "ARRAY(SELECT {} FROM generate_series(length({text}), \
             greatest(length({text}), {width})) polyfk_width)",
            self.key.adopt(&format!("rpad({text}, polyfk_width)"))
        ))
    }

    /// SQL: `id` could be a key of this type at all. `None` where every id could.
    pub fn well_formed(&self, id: &str) -> Option<String> {
        let text = format!("({id}::text COLLATE \"C\")");
        match self.parsed_kind() {
            Some(Kind::Integer) => Some(format!(
                "{} IS NOT NULL",
                integer(&text, "^(0|-?[1-9][0-9]{0,18})$")
            )),
            Some(Kind::Numeric) => Some(format!(
                "{text} ~ '^-?(0|[1-9][0-9]{{0,199}})([.][0-9]{{1,200}})?$'"
            )),
            Some(Kind::Uuid) => Some(format!("{} IS NOT NULL", uuid(&text))),
            Some(Kind::Date) => Some(format!("{text} ~ '^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}$'")),
            _ => None,
        }
    }

    /// The ways in which the id column may hold `key`, a key as the stream spells it.
    pub fn spellings(&self, key: &str) -> Vec<String> {
        let plain = self.key.canonical(key);
        let mut all = vec![plain.to_owned()];
        if self.id.kind.is_text() {
            if self.key.kind == Kind::Uuid {
                all.push(key.replace('-', ""));
                all.extend([all[0].to_uppercase(), all[1].to_uppercase()]);
            } else if !self.key.is_exact() {
                all.extend([key.to_owned(), key.to_lowercase(), key.to_uppercase()]);
            } else {
                all.push(key.to_owned());
                if self.key.kind.is_text() && is_uuid(plain) {
                    all.extend([plain.to_lowercase(), plain.to_uppercase()]);
                }
            }
            all.sort_unstable();
            all.dedup();
        }
        all.retain(|text| self.id.can_hold(text));
        all
    }
}

const INT8_RANGE: &str = "BETWEEN -9223372036854775808 AND 9223372036854775807";

/// Nearly every id is a plain positive number, which any `pattern` would take at several times the cost.
fn integer(text: &str, pattern: &str) -> String {
    format!(
        "CASE WHEN {text} >= '1' AND octet_length({text}) <= 18 AND ltrim({text}, '0123456789') = '' \
         THEN {text}::int8 WHEN {text} ~ '{pattern}' \
         THEN CASE WHEN {text}::numeric {INT8_RANGE} THEN {text}::int8 END END"
    )
}

fn whole_number(number: &str) -> String {
    format!(
        "CASE WHEN {number} {INT8_RANGE} AND {number} = trunc({number}) THEN {number}::int8 END"
    )
}

/// Whether `text` is a UUID, with all of its dashes or with none.
fn is_uuid(text: &str) -> bool {
    let groups: Vec<_> = text.split('-').map(str::len).collect();
    matches!(groups[..], [8, 4, 4, 4, 12] | [32])
        && text.bytes().all(|b| b == b'-' || b.is_ascii_hexdigit())
}

/// SQL: what `is_uuid` says.
fn is_uuid_text(value: &str) -> String {
    let text = format!("{value}::text COLLATE \"C\"");
    format!(
        "(ltrim({text}, '0123456789abcdef-ABCDEF') = '' AND ({text} LIKE '{}' \
         OR length({text}) = 32 AND {text} NOT LIKE '%-%'))",
        [8, 4, 4, 4, 12].map(|digits| "_".repeat(digits)).join("-")
    )
}

fn uuid(text: &str) -> String {
    let digits = format!("translate({text}, '-{{}} ', '')");
    format!("CASE WHEN {digits} ~ '^[0-9a-fA-F]{{32}}$' THEN {digits}::uuid END")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairing(id: (&str, Kind), key: (&str, Kind)) -> Option<Pairing> {
        Pairing::new(
            &Column::sample("id", id.0, id.1),
            &Column::sample("key", key.0, key.1),
        )
    }

    const TEXT: (&str, Kind) = ("varchar", Kind::Text);
    const BIGINT: (&str, Kind) = ("int8", Kind::Integer);
    const UUID: (&str, Kind) = ("uuid", Kind::Uuid);

    #[test]
    fn types_that_cannot_match_have_no_pairing() {
        assert!(pairing(BIGINT, UUID).is_none());
        assert!(pairing(BIGINT, TEXT).is_none());
        assert!(pairing(TEXT, ("bytea", Kind::Other)).is_none());
        assert!(pairing(("int4", Kind::Integer), BIGINT).is_some());
    }

    #[test]
    fn a_uuid_in_text_has_four_spellings() {
        let spellings = pairing(TEXT, UUID)
            .unwrap()
            .spellings("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11");
        assert_eq!(
            spellings,
            [
                "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11",
                "A0EEBC999C0B4EF8BB6D6BB9BD380A11",
                "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
                "a0eebc999c0b4ef8bb6d6bb9bd380a11",
            ]
        );
    }

    #[test]
    fn keys_that_cannot_fit_the_id_column_are_dropped() {
        let pairing = pairing(BIGINT, ("numeric", Kind::Numeric)).unwrap();
        assert_eq!(pairing.spellings("70.00"), ["70"]);
        assert!(pairing.spellings("7.5").is_empty());
        assert!(pairing.spellings("9223372036854775808").is_empty());
    }

    #[test]
    fn a_padded_key_is_looked_for_with_and_without_blanks() {
        let pairing = pairing(TEXT, ("bpchar", Kind::Padded)).unwrap();
        assert_eq!(pairing.spellings("ab  "), ["ab", "ab  "]);
    }
}
