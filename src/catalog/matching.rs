//! How a value in an id column corresponds to a value in a target's key column.

use super::{Column, Kind};

/// An id column and a key column whose values can be compared.
#[derive(Clone, Debug)]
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
            None => match self.id.padded_to {
                // The id has lost count of its trailing blanks, and the key has not.
                Some(width) if self.key.kind != Kind::Padded => format!(
                    "ANY (ARRAY(SELECT {} FROM generate_series(length({text}), \
                     greatest(length({text}), {width})) polyfk_width))",
                    self.key.adopt(&format!("rpad({text}, polyfk_width)"))
                ),
                _ => self.key.adopt(id),
            },
        };
        format!("{key} {} {value}", self.key.operator("="))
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
            }
            all.sort_unstable();
            all.dedup();
        }
        all.retain(|text| self.id.can_hold(text));
        all
    }
}

const INT8_RANGE: &str = "BETWEEN -9223372036854775808 AND 9223372036854775807";

fn integer(text: &str, pattern: &str) -> String {
    format!(
        "CASE WHEN {text} ~ '{pattern}' \
         THEN CASE WHEN {text}::numeric {INT8_RANGE} THEN {text}::int8 END END"
    )
}

fn whole_number(number: &str) -> String {
    format!(
        "CASE WHEN {number} {INT8_RANGE} AND {number} = trunc({number}) THEN {number}::int8 END"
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
