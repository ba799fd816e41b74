//! Tells whether two columns or expressions are spellings of one value.
//!
//! No test can prove that two expressions differ. This one errs towards taking them for the same,
//! which at worst refuses a file, whereas a missed likeness cleans live references.

use super::Column;
use super::tokens::{Token, tokens};

/// The functions and keywords that only tidy a value or fetch it from JSON.
const NEUTRAL: [&str; 16] = [
    "array",
    "both",
    "btrim",
    "coalesce",
    "concat",
    "from",
    "json_extract_path",
    "json_extract_path_text",
    "jsonb_extract_path",
    "jsonb_extract_path_text",
    "lower",
    "null",
    "nullif",
    "trim",
    "upper",
    "variadic",
];

/// The words that can follow the first in the name of a type.
const OF_TYPES: [&str; 6] = ["precision", "time", "varying", "with", "without", "zone"];

impl Column {
    /// The names, constants and operators that decide its value.
    pub(super) fn essence(&self) -> Vec<String> {
        match &self.expression {
            Some(expression) => essence(&expression.canonical),
            None => vec![self.name.bare().to_owned()],
        }
    }
}

fn essence(sql: &str) -> Vec<String> {
    use Token::{Quoted, Symbol, Text, Word};
    let (tokens, mut parts) = (tokens(sql), Vec::new());
    let mut rest = &tokens[..];
    loop {
        rest = match rest {
            [] => return parts,
            [Symbol(':'), Symbol(':'), after @ ..] => past_type(after),
            [Word(word), after @ ..] if word == "collate" => past_type(after),
            [Symbol('-' | '#'), Symbol('>'), Symbol('>'), after @ ..]
            | [Symbol('-' | '#'), Symbol('>'), after @ ..]
            | [Symbol('(' | ')' | '[' | ']' | ','), after @ ..] => after,
            [Word(word), after @ ..] if NEUTRAL.contains(&word.as_str()) => after,
            [Text(text), after @ ..] => {
                // A JSON path is an array of the keys that a chain of arrows would name.
                match text.strip_prefix('{').and_then(|t| t.strip_suffix('}')) {
                    Some(path) => parts.extend(path.split_terminator(',').map(str::to_owned)),
                    None => parts.extend((!text.is_empty()).then(|| text.clone())),
                }
                after
            }
            [Word(name) | Quoted(name), after @ ..] => {
                parts.push(name.clone());
                after
            }
            [Symbol(symbol), after @ ..] => {
                parts.push(symbol.to_string());
                after
            }
        };
    }
}

/// What follows the name of a type or collation, with its schema and its length or precision.
fn past_type(tokens: &[Token]) -> &[Token] {
    let mut rest = tokens.get(1..).unwrap_or_default();
    loop {
        rest = match rest {
            [Token::Symbol('.'), _, after @ ..] => after,
            [word, after @ ..] if OF_TYPES.contains(&word.word()) => after,
            [Token::Symbol('('), after @ ..] => {
                let end = after.iter().position(|token| token.is(')'));
                &after[end.map_or(after.len(), |end| end + 1)..]
            }
            _ => return rest,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::essence;

    #[test]
    fn casts_tidying_and_the_way_into_json_make_no_difference() {
        for (one, other) in [
            ("f(a, 2)", "(f((a)::text, 2))::character varying(36)"),
            ("f(a, 2)", "((f(a, 2))::numeric(10,0))::app.\"Id\""),
            ("f(a, 2)", "(NULLIF(btrim(f(a, 2)), ''::text))::integer"),
            ("a", "(a COLLATE \"C\")"),
            ("((d -> 'a'::text) ->> 'id')", "(d #>> '{a,id}'::text[])"),
            ("(d ->> 'id'::text)", "(d['id'::text])::bigint"),
        ] {
            assert_eq!(essence(one), essence(other), "{other}");
        }
    }

    #[test]
    fn other_fields_parts_and_functions_do() {
        for (one, other) in [
            ("f(a, 2)", "f(a, 4)"),
            ("f(a)", "g(a)"),
            ("(a - 1)", "(a + 1)"),
            ("(d ->> 'post'::text)", "(d ->> 'user'::text)"),
        ] {
            assert_ne!(essence(one), essence(other), "{other}");
        }
    }
}
