//! Splits Java source into tokens, only as finely as it takes to match brackets.

#[derive(Clone, Copy)]
pub struct Token<'a> {
    /// A word, a literal with its quotes, or one other character.
    pub text: &'a str,
    pub line: usize,
    /// White space or a comment comes before it.
    pub is_apart: bool,
}

impl Token<'_> {
    pub fn is_word(self) -> bool {
        self.text.starts_with(is_letter)
    }

    pub fn is_quoted(self) -> bool {
        self.text.starts_with(['"', '\''])
    }
}

#[derive(Clone)]
pub struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a str) -> Self {
        // Java allows a Ctrl-Z at the end of a file.
        let rest = source.trim_end_matches('\x1a');
        Self { rest, line: 1 }
    }

    pub fn peek(&self) -> &'a str {
        self.clone().next().map_or("", |token| token.text)
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.line += taken.matches('\n').count();
        taken
    }

    /// The length of the white space or the whole comment that comes next.
    fn gap(&self) -> usize {
        let rest = self.rest;
        match rest.as_bytes() {
            [b'/', b'/', ..] => rest.find(['\n', '\r']).unwrap_or(rest.len()),
            [b'/', b'*', ..] => rest[2..].find("*/").map_or(0, |end| end + 4),
            _ => rest.len() - rest.trim_start().len(),
        }
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let before = self.rest.len();
        while let length @ 1.. = self.gap() {
            self.take(length);
        }
        let (rest, line) = (self.rest, self.line);
        let length = match rest.chars().next()? {
            '"' if rest.starts_with("\"\"\"") => quoted(rest, "\"\"\""),
            '"' | '\'' => quoted(rest, &rest[..1]),
            // A comment that is never closed takes the rest, which no parser accepts.
            '/' if rest.starts_with("/*") => rest.len(),
            first if is_letter(first) => rest.find(|c| !is_letter(c)).unwrap_or(rest.len()),
            other => other.len_utf8(),
        };
        Some(Token {
            text: self.take(length),
            line,
            is_apart: rest.len() < before,
        })
    }
}

fn is_letter(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$' || !c.is_ascii() && !c.is_whitespace()
}

/// The length of the literal with which `text` begins, or of all the text if it is never closed.
fn quoted(text: &str, quote: &str) -> usize {
    let mut at = quote.len();
    while let Some(rest @ [first, ..]) = text.as_bytes().get(at..) {
        if rest.starts_with(quote.as_bytes()) {
            return at + quote.len();
        }
        at += if *first == b'\\' { 2 } else { 1 };
    }
    text.len()
}
