//! Text that is safe to show on a terminal.
//!
//! Names and values come from the application's users. Shown raw, some characters steer a terminal,
//! and others hide or reorder what stands around them. Each format spells those out in its own way.

use std::io::IsTerminal;

pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether a character must not be shown raw. The joiners U+200C and U+200D may be, because
/// Persian, the Indic scripts and emoji are written with them.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            // Marks, embeddings, overrides and isolates that set the direction of text.
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{206f}'
            // Line and paragraph separators.
            | '\u{2028}' | '\u{2029}'
            // Invisible spaces, operators, annotations and tags.
            | '\u{180e}' | '\u{200b}' | '\u{2060}'..='\u{2064}' | '\u{feff}'
            | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}'
        )
}

/// Spells out every unsafe character, so that `text` stays on one line.
pub fn escape_line(text: &str) -> String {
    replace_unsafe(text, |c| c.escape_default().to_string())
}

/// Spells out unsafe characters other than line breaks and tabs.
pub fn escape_text(text: &str) -> String {
    replace_unsafe(text, |c| match c {
        '\n' | '\t' => c.to_string(),
        _ => c.escape_default().to_string(),
    })
}

/// Writes each unsafe character as `spell` does, and keeps the others.
pub fn replace_unsafe(text: &str, spell: impl Fn(char) -> String) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) {
            escaped.push_str(&spell(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Spells out the unsafe characters that JSON allows in its strings. It reads back as before.
pub fn escape_json(json: &str) -> String {
    let unit = |unit: &u16| format!("\\u{unit:04x}");
    replace_unsafe(json, |c| match c {
        // A character below the space is JSON's own layout, since its strings cannot hold one.
        ..=' ' => c.to_string(),
        _ => c.encode_utf16(&mut [0; 2]).iter().map(unit).collect(),
    })
}

/// Rewrites the quoted names and strings of `sql` that hold unsafe characters in PostgreSQL's
/// `U&` form, so that the statements still mean the same objects.
pub fn escape_sql(sql: &str) -> String {
    let mut escaped = String::with_capacity(sql.len());
    let mut rest = sql;
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' | '\'' => quoted_length(rest, first),
            '-' if rest.starts_with("--") => rest.find('\n').unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        if matches!(first, '"' | '\'') && token.contains(is_unsafe) {
            push_unicode_form(&mut escaped, token);
        } else {
            escaped.push_str(&escape_text(token));
        }
        rest = after;
    }
    escaped
}

/// The length of the token that `quote` opens at the start of `text`. A doubled quote is part of it.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut length = 0;
    while text[length..].starts_with(quote) {
        match text[length + 1..].find(quote) {
            Some(inside) => length += inside + 2,
            None => return text.len(),
        }
    }
    length
}

fn push_unicode_form(sql: &mut String, token: &str) {
    // An E string has doubled its backslashes already, as this form needs them.
    let doubled = token.starts_with('\'') && sql.ends_with('E');
    if doubled {
        sql.pop();
    }
    sql.push_str("U&");
    let token = token.replace('\\', if doubled { r"\" } else { r"\\" });
    let code_point = |c| format!("\\+{:06X}", u32::from(c));
    sql.push_str(&replace_unsafe(&token, code_point));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_control_characters_change() {
        let text = "é\\\"\n\t\r\x1b\u{9b}";
        assert_eq!(escape_line(text), r#"é\"\n\t\r\u{1b}\u{9b}"#);
        assert_eq!(escape_text(text), "é\\\"\n\t\\r\\u{1b}\\u{9b}");
    }

    #[test]
    fn text_cannot_be_reordered_and_scripts_keep_their_joiners() {
        assert_eq!(escape_line("a\u{202e}b\u{2067}"), r"a\u{202e}b\u{2067}");
        let words = "שלום می\u{200c}روم 👩\u{200d}💻";
        assert_eq!(escape_line(words), words);
    }

    #[test]
    fn json_reads_back_as_it_was() {
        let value = serde_json::json!({"a\u{202e}": ["\\\u{9b}\x7f\n\u{e0041}"]});
        let escaped = escape_json(&serde_json::to_string_pretty(&value).unwrap());
        assert!(!escaped.contains(|c| c != '\n' && is_unsafe(c)));
        assert_eq!(escaped.parse::<serde_json::Value>().unwrap(), value);
    }

    #[test]
    fn sql_changes_only_in_the_tokens_that_need_it() {
        assert_eq!(
            escape_sql("-- it's\nGRANT \"a\"\"\\\u{202e}\".\"b\" TO E'\\\\\u{9b}', 'c''d';"),
            "-- it's\n".to_owned() + r#"GRANT U&"a""\\\+00202E"."b" TO U&'\\\+00009B', 'c''d';"#
        );
    }
}
