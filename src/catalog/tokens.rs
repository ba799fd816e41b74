//! Splits SQL into tokens, for the questions that the catalog cannot answer: which columns `set`
//! assigns, and what the body of a function mentions. It accepts any text.

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    /// A keyword, a number or a name without quotes, in lower case.
    Word(String),
    /// A name in double quotes.
    Quoted(String),
    /// A string constant.
    Text(String),
    Symbol(char),
}

impl Token {
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Word(name) | Self::Quoted(name) => Some(name),
            _ => None,
        }
    }

    /// The keyword that it may be. Empty for anything else.
    pub fn word(&self) -> &str {
        match self {
            Self::Word(word) => word,
            _ => "",
        }
    }

    pub fn is(&self, symbol: char) -> bool {
        *self == Self::Symbol(symbol)
    }
}

pub fn tokens(sql: &str) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut rest = sql.trim_start();
    while let Some(first) = rest.chars().next() {
        let (token, after) = next(first, rest);
        tokens.extend(token);
        rest = after.trim_start();
    }
    tokens
}

/// The token at the start of `sql`, unless that is a comment, and the text after it.
fn next(first: char, sql: &str) -> (Option<Token>, &str) {
    let tail = &sql[first.len_utf8()..];
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii();
    match first {
        '-' if tail.starts_with('-') => (None, tail.split_once('\n').map_or("", |(_, rest)| rest)),
        '/' if tail.starts_with('*') => (None, past_comment(&tail[1..])),
        '"' => quoted(tail, '"', false, Token::Quoted),
        '\'' => quoted(tail, '\'', false, Token::Text),
        'e' | 'E' if tail.starts_with('\'') => quoted(&tail[1..], '\'', true, Token::Text),
        '$' if tail.trim_start_matches(in_word).starts_with('$') => {
            let (tag, body) = sql.split_at(sql.len() - tail.trim_start_matches(in_word).len() + 1);
            let (text, rest) = body.split_once(tag).unwrap_or((body, ""));
            (Some(Token::Text(text.to_owned())), rest)
        }
        _ if in_word(first) => {
            let rest = tail.trim_start_matches(|c| in_word(c) || c == '$');
            let word = sql[..sql.len() - rest.len()].to_ascii_lowercase();
            (Some(Token::Word(word)), rest)
        }
        _ => (Some(Token::Symbol(first)), tail),
    }
}

/// Block comments nest.
fn past_comment(mut sql: &str) -> &str {
    let mut depth = 1;
    while depth > 0 && !sql.is_empty() {
        if let Some(rest) = sql.strip_prefix("*/") {
            (depth, sql) = (depth - 1, rest);
        } else if let Some(rest) = sql.strip_prefix("/*") {
            (depth, sql) = (depth + 1, rest);
        } else {
            sql = sql.strip_prefix(|_| true).unwrap_or("");
        }
    }
    sql
}

fn quoted(
    sql: &str,
    quote: char,
    escapes: bool,
    token: fn(String) -> Token,
) -> (Option<Token>, &str) {
    let (mut text, mut characters) = (String::new(), sql.chars());
    while let Some(character) = characters.next() {
        let doubled = character == quote && characters.as_str().starts_with(quote);
        if doubled || escapes && character == '\\' {
            text.extend(characters.next());
        } else if character == quote {
            break;
        } else {
            text.push(character);
        }
    }
    (Some(token(text)), characters.as_str())
}

/// The names in a setting that is a list, such as `search_path`.
pub fn list(setting: &str) -> Vec<String> {
    let tokens = tokens(setting);
    let names = tokens.iter().filter_map(Token::name);
    names.map(str::to_owned).collect()
}

/// Each column that a `SET` list assigns, with the right side of its assignment.
pub fn assignments(set: &str) -> Vec<(String, Vec<Token>)> {
    let tokens = tokens(set);
    let mut assigned = Vec::new();
    for assignment in split_at_commas(&tokens) {
        let Some(equals) = assignment.iter().position(|token| token.is('=')) else {
            continue;
        };
        let columns = match &assignment[..equals] {
            [Token::Symbol('('), columns @ .., Token::Symbol(')')] => columns,
            column => column,
        };
        let names = split_at_commas(columns).filter_map(|column| column.first()?.name());
        assigned.extend(names.map(|name| (name.to_owned(), assignment[equals + 1..].to_vec())));
    }
    assigned
}

/// Commas inside brackets do not count.
fn split_at_commas(tokens: &[Token]) -> impl Iterator<Item = &[Token]> {
    let mut depth = 0;
    tokens.split(move |token| {
        depth += i32::from(token.is('(') || token.is('['));
        depth -= i32::from(token.is(')') || token.is(']'));
        depth == 0 && token.is(',')
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_comments_hide_what_they_hold() {
        let set = r#"A = 'x, b = ''1', /* c = /* 2 */ , d = 3 */ "E""" = E'\', f = 4', -- g = 5,
                     (h, i[1]) = (f(1, 2), $q$, j = $$ 6$q$), ké = ARRAY[1, l = 2]"#;
        let columns: Vec<_> = assignments(set).into_iter().map(|(name, _)| name).collect();
        assert_eq!(columns, ["a", "E\"", "h", "i", "ké"]);
    }

    #[test]
    fn text_that_ends_early_is_accepted() {
        for sql in ["'a", "\"", "/* é", "$a$ b", "$", "E'\\", "$1 é"] {
            assert!(tokens(sql).len() <= 3, "{sql}");
        }
    }
}
