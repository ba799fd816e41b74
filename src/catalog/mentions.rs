//! The tables, functions and sequences that a piece of SQL or PL/pgSQL names.
//!
//! The server records no dependencies for the body of a function, so this reads its words. A name
//! counts only once the catalog has an object of that name and kind.

use super::tokens::{Token, tokens};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mention {
    pub schema: Option<String>,
    pub name: String,
    /// What using it takes. `EXECUTE` means that it is a function.
    pub privilege: &'static str,
}

pub fn mentions(sql: &str) -> Vec<Mention> {
    let tokens = tokens(sql);
    let mut found = Vec::new();
    for statement in tokens.split(|token| token.is(';')) {
        found.extend(in_statement(statement));
        // Dynamic SQL can be read as far as it is a constant.
        let dynamic = statement.iter().skip_while(|t| t.word() != "execute");
        for token in dynamic.take(4) {
            if let Token::Text(sql) = token {
                found.extend(in_statement(&self::tokens(sql)));
            }
        }
    }
    found.sort();
    found.dedup();
    found
}

/// The schemas that the casts in `sql` name.
pub fn type_schemas(sql: &str) -> Vec<String> {
    let tokens = tokens(sql);
    let casts = tokens.windows(3).filter_map(|window| match window {
        [before, schema, dot] if (before.is(':') || before.word() == "as") && dot.is('.') => {
            schema.name()
        }
        _ => None,
    });
    casts.map(str::to_owned).collect()
}

/// Where the reader is, inside one pair of brackets.
#[derive(Clone, Copy, Default)]
struct Level {
    /// Elsewhere `FROM` belongs to a function such as `extract`.
    is_query: bool,
    in_from: bool,
}

fn in_statement(tokens: &[Token]) -> Vec<Mention> {
    let has = |pair: [&str; 2]| {
        let mut windows = tokens.windows(2);
        windows.any(|window| window[0].word() == pair[0] && window[1].word() == pair[1])
    };
    let inserting: &[_] = if has(["do", "update"]) {
        &["INSERT", "SELECT", "UPDATE"]
    } else if tokens.iter().any(|token| token.word() == "returning") {
        &["INSERT", "SELECT"]
    } else {
        &["INSERT"]
    };
    let (mut found, mut outer, mut level) = (Vec::new(), Vec::new(), Level::default());
    for (index, token) in tokens.iter().enumerate() {
        let previous = index.checked_sub(1).map(|index| &tokens[index]);
        let rest = &tokens[index + 1..];
        let privileges: &[_] = match (previous.map_or("", Token::word), token.word()) {
            ("distinct", "from") | ("for" | "do" | "key", "update") => &[],
            ("insert", "into") => inserting,
            ("merge", "into") => &["SELECT"],
            ("delete", "from") => &["DELETE", "SELECT"],
            (_, "update") => &["SELECT", "UPDATE"],
            (_, "truncate") => &["TRUNCATE"],
            (_, "join" | "table") => &["SELECT"],
            (_, "from" | "using") if level.is_query => {
                level.in_from = true;
                &["SELECT"]
            }
            _ if token.is(',') && level.in_from => &["SELECT"],
            _ => &[],
        };
        match token.word() {
            "select" | "perform" | "update" | "delete" | "merge" => {
                (level.is_query, level.in_from) = (true, false);
            }
            "where" | "group" | "order" | "having" | "window" | "returning" | "into" => {
                level.in_from = false;
            }
            _ if token.is('(') || token.is('[') => outer.push(std::mem::take(&mut level)),
            _ if token.is(')') || token.is(']') => level = outer.pop().unwrap_or_default(),
            _ => {}
        }
        if !privileges.is_empty() {
            let filler = |t: &&Token| t.is('(') || matches!(t.word(), "only" | "table");
            let table = &rest[rest.iter().take_while(filler).count()..];
            if !is_with_query(table, tokens) {
                found.extend(privileges.iter().filter_map(|p| Some(named(table, p)?.0)));
            }
        }
        if !previous.is_some_and(|token| token.is('.')) {
            found.extend(call(&tokens[index..]));
        }
    }
    found
}

/// Whether `name` starts with a name that `statement` defines by `WITH`.
fn is_with_query(name: &[Token], statement: &[Token]) -> bool {
    statement.windows(3).any(|window| {
        let opens = window[2].is('(') || matches!(window[2].word(), "materialized" | "not");
        Some(&window[0]) == name.first() && window[1].word() == "as" && opens
    })
}

/// The function that `tokens` start to call, or else the sequence that the call is about.
fn call(tokens: &[Token]) -> Option<Mention> {
    let (function, [Token::Symbol('('), arguments @ ..]) = named(tokens, "EXECUTE")? else {
        return None;
    };
    let privilege = match function.name.as_str() {
        "nextval" | "currval" => "USAGE",
        "setval" => "UPDATE",
        _ => return Some(function),
    };
    match arguments.first()? {
        Token::Text(sequence) => Some(named(&self::tokens(sequence), privilege)?.0),
        _ => None,
    }
}

/// The name at the start of `tokens`, and what follows it.
fn named<'a>(tokens: &'a [Token], privilege: &'static str) -> Option<(Mention, &'a [Token])> {
    let (schema, name, rest) = match tokens {
        [schema, Token::Symbol('.'), name, rest @ ..] => (Some(schema.name()?), name, rest),
        [name, rest @ ..] => (None, name, rest),
        [] => return None,
    };
    let mention = Mention {
        schema: schema.map(str::to_owned),
        name: name.name()?.to_owned(),
        privilege,
    };
    Some((mention, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mentions of names of one letter, which no keyword has.
    fn found(sql: &str) -> String {
        let short = mentions(sql).into_iter().filter(|m| m.name.len() == 1);
        Vec::from_iter(short.map(|m| format!("{} {}", m.privilege, m.name))).join(", ")
    }

    #[test]
    fn only_names_in_the_place_of_a_table_count() {
        assert_eq!(
            found(
                "extract(day FROM x) IS DISTINCT FROM y AND EXISTS (WITH w AS (TABLE d) \
                 SELECT x, y FROM ONLY a z JOIN s.b USING (id), w, c WHERE f(x, y) ORDER BY x, y)"
            ),
            "SELECT a, SELECT c, SELECT d, EXECUTE f, SELECT b"
        );
    }

    #[test]
    fn each_kind_of_write_has_its_privileges() {
        assert_eq!(
            found(
                "BEGIN INSERT INTO a VALUES (nextval('s')); DELETE FROM b; -- UPDATE x\n\
                 EXECUTE format('UPDATE c SET x = %L, y = 1', 1); SELECT 1 INTO v; END"
            ),
            "INSERT a, DELETE b, SELECT b, SELECT c, UPDATE c, USAGE s"
        );
    }
}
