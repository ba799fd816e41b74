//! Quoting, so that no text from a row, a catalog or a source file can change the file's meaning.

use crate::discover::finding::TableRef;
use crate::telemetry::terminal::{is_unsafe, replace_unsafe};

/// The key words that PostgreSQL does not accept as a bare column name.
const RESERVED: &str = "all analyse analyze and any array as asc asymmetric authorization binary \
    both case cast check collate collation column concurrently constraint create cross \
    current_catalog current_date current_role current_schema current_time current_timestamp \
    current_user default deferrable desc distinct do else end except false fetch for foreign \
    freeze from full grant group having ilike in initially inner intersect into is isnull join \
    lateral leading left like limit localtime localtimestamp natural not notnull null offset on \
    only or order outer overlaps placing primary references returning right select session_user \
    similar some symmetric system_user table tablesample then to trailing true union unique user \
    using variadic verbose when where window with";

/// Text for a comment. It stays on one line.
pub fn one_line(text: &str) -> String {
    replace_unsafe(text, |c| match u32::from(c) {
        code @ ..=0xffff => format!("\\u{code:04X}"),
        code => format!("\\U{code:08X}"),
    })
}

/// A comment, wrapped into lines.
pub fn comment(text: &str) -> Vec<String> {
    const WIDTH: usize = 98;
    let mut lines: Vec<String> = Vec::new();
    for word in one_line(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            Some(_) => lines.push(format!("#   {word}")),
            None => lines.push(format!("# {word}")),
        }
    }
    lines
}

/// A TOML string on one line, so that it can stand in a comment too.
pub fn string(text: &str) -> String {
    if text.contains(['"', '\\']) && !text.contains(|c| c == '\'' || is_unsafe(c)) {
        return format!("'{text}'");
    }
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", one_line(&escaped))
}

/// A catalog name as a configuration writes it.
pub fn name(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && (text.chars()).all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    if is_plain {
        text.to_owned()
    } else {
        format!("\"{}\"", text.replace('"', "\"\""))
    }
}

/// A catalog name as SQL writes it.
pub fn sql_name(text: &str) -> String {
    if RESERVED.split_whitespace().any(|word| word == text) {
        format!("\"{text}\"")
    } else {
        name(text)
    }
}

/// A table's name, with its schema unless that is `public` and on the search path.
pub fn table(table: &TableRef) -> String {
    match table.written_schema() {
        Some(schema) => format!("{}.{}", name(schema), name(&table.name)),
        None => name(&table.name),
    }
}

/// An entry of `schemas`. Its wildcards stay wildcards inside the quotes.
pub fn glob(text: &str) -> String {
    let (sign, glob) = text.split_at(usize::from(text.starts_with('!')));
    match (glob.chars()).all(|c| c.is_alphanumeric() || "_-*?".contains(c)) {
        true => text.to_owned(),
        false => format!("{sign}\"{}\"", glob.replace('"', "\"\"")),
    }
}

/// Whether a URL may hold a password. In doubt it does, because a key can be percent-encoded and a
/// password can hold any character.
pub fn may_hold_password(url: &str) -> bool {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let user = rest.rsplit_once('@').map_or("", |(user, _)| user);
    let query = rest.split_once('?').map_or("", |(_, query)| query);
    let keys = query.split('&').filter_map(|pair| pair.split('=').next());
    user.contains(':')
        || url.to_ascii_lowercase().contains("password")
        || keys.into_iter().any(|key| key.contains('%'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::config::Name;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_text_reads_back_from_a_string_and_stays_in_a_comment(
            text in "[\\x00-\\x7f\"'\\\\\n\u{85}\u{2028}\u{200f}\u{e0041}é]{0,12}"
        ) {
            let file = format!("a = {} # {}\n# {}", string(&text), one_line(&text), string(&text));
            let document: toml_edit::DocumentMut = file.parse().unwrap();
            prop_assert_eq!(document["a"].as_str(), Some(text.as_str()));
            prop_assert_eq!((document.len(), file.lines().count()), (1, 2));
        }

        #[test]
        fn any_name_reads_back_exactly(text in "[a-cA-C_1 .\"é]{1,8}") {
            prop_assert_eq!(Name::parse(&name(&text)).unwrap().candidates().remove(0), text);
        }
    }

    #[test]
    fn every_place_for_a_password_is_noticed() {
        for url in [
            "postgres://me:secret@db/app",
            "postgres://me:se@cret@db/app",
            "postgres://db/app?password=secret",
            "postgres://db/app?%70assword=secret",
            "host=db sslpassword = secret",
        ] {
            assert!(may_hold_password(url), "{url}");
        }
        assert!(!may_hold_password("postgres://me@db:5432/app?host=%2Frun"));
    }

    #[test]
    fn key_words_are_quoted_in_sql() {
        let names = ["version", "order", "Rev"].map(sql_name);
        assert_eq!(names, ["version", "\"order\"", "\"Rev\""]);
    }
}
