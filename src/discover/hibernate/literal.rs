//! The values of Java literals.

/// A string, a text block or a character, given with its quotes.
pub fn text(literal: &str) -> Option<String> {
    match literal.strip_prefix("\"\"\"") {
        Some(block) => unescape(&unindent(block.strip_suffix("\"\"\"")?)),
        None => unescape(literal.get(1..literal.len().checked_sub(1)?)?),
    }
}

/// A text block's lines without their common indentation, to which the closing line counts too.
fn unindent(block: &str) -> String {
    let lines = Vec::from_iter(block.split('\n').skip(1));
    let filled = lines.iter().filter(|line| !line.trim().is_empty());
    let indents = filled.chain(lines.last());
    let indents = indents.map(|line| line.len() - line.trim_ascii_start().len());
    let indent = indents.min().unwrap_or(0);
    let lines = lines
        .iter()
        .map(|line| line.get(indent..).unwrap_or_default());
    Vec::from_iter(lines.map(str::trim_end)).join("\n")
}

fn unescape(text: &str) -> Option<String> {
    let mut rest = text.chars();
    // Escapes count in UTF-16, where two of them can make one character.
    let mut units = Vec::new();
    while let Some(mut letter) = rest.next() {
        if letter == '\\' {
            letter = match rest.next()? {
                'u' => {
                    let digits: String = rest.by_ref().skip_while(|c| *c == 'u').take(4).collect();
                    units.push(u16::from_str_radix(&digits, 16).ok()?);
                    continue;
                }
                '\n' => continue,
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                's' => ' ',
                same @ ('\\' | '"' | '\'') => same,
                _ => return None,
            };
        }
        units.extend_from_slice(letter.encode_utf16(&mut [0; 2]));
    }
    let text = String::from_utf16(&units).ok()?;
    (!text.contains('\0')).then_some(text)
}

pub fn integer(literal: &str) -> Option<i64> {
    let digits = literal.to_ascii_lowercase().replace(['_', 'l'], "");
    let (digits, radix) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (rest, 16),
        Some(("0b", rest)) => (rest, 2),
        _ if digits.starts_with('0') => (digits.as_str(), 8),
        _ => (digits.as_str(), 10),
    };
    i64::from_str_radix(digits, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_are_decoded() {
        assert_eq!(text(r#""a\\b\"\u00e9""#).as_deref(), Some("a\\b\"é"));
        assert_eq!(text(r#""\ud83d\ude00""#).as_deref(), Some("😀"));
        assert_eq!(text("'S'").as_deref(), Some("S"));
        assert_eq!(text(r#""\u0000""#), None);
    }

    #[test]
    fn a_text_block_loses_its_indentation() {
        let block = |lines: &str| text(&format!("\"\"\"\r\n{lines}\"\"\"")).unwrap();
        assert_eq!(block("    a \r\n\n      b\n    "), "a\n\n  b\n");
        assert_eq!(block("  bo\\\n  oks"), "books");
    }

    #[test]
    fn integers_are_read_in_their_radix() {
        let read = ["0", "1_000L", "0x1F", "010", "0b11"].map(integer);
        assert_eq!(read, [0, 1000, 31, 8, 3].map(Some));
    }
}
