//! Text that is safe to show on a terminal.

use std::io::IsTerminal;

pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Spells out every control character, so that `text` stays on one line.
pub fn escape_line(text: &str) -> String {
    escape(text, &[])
}

/// Spells out control characters other than line breaks and tabs.
pub fn escape_text(text: &str) -> String {
    escape(text, &['\n', '\t'])
}

fn escape(text: &str, kept: &[char]) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && !kept.contains(&character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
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
}
