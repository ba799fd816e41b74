//! Cuts Java source down to its declarations, each on the line where it was.
//!
//! Mappings never lie in code, and code is where Java gains new syntax. Bodies, parameters and
//! initializers other than constants are dropped before the parser sees them, so a statement that
//! the parser does not know cannot cost an entity.

use super::limits::{DEEPEST, MOST_DECLARATION_BYTES, too_many_declarations};
use super::tokens::{Token, Tokens};

#[derive(Default)]
pub struct Outline {
    pub text: String,
    /// The file has an `import module`, which is left out of the text.
    pub imports_module: bool,
}

/// What the declaration so far has turned out to be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Declares {
    Member,
    Type,
    /// A record whose components are still to come.
    Record,
}

struct Cutter<'a> {
    tokens: Tokens<'a>,
    outline: Outline,
    /// The line on which the outline's text ends.
    line: usize,
}

/// Fails where brackets do not match, or a limit is passed.
pub fn outline(source: &str) -> Result<Outline, String> {
    let mut cutter = Cutter {
        tokens: Tokens::new(source),
        outline: Outline::default(),
        line: 1,
    };
    cutter.declarations()?;
    Ok(cutter.outline)
}

impl<'a> Cutter<'a> {
    fn declarations(&mut self) -> Result<(), String> {
        let (mut declares, mut depth, mut previous) = (Declares::Member, 0_usize, "");
        while let Some(token) = self.tokens.next() {
            if token.text == "import" && self.skip_module() {
                continue;
            }
            self.keep(token)?;
            match token.text {
                "@" if self.tokens.peek() != "interface" => self.annotation()?,
                "class" | "interface" | "enum" if previous != "." => declares = Declares::Type,
                "record" if self.opens_record() => declares = Declares::Record,
                "(" if declares == Declares::Record => {
                    declares = Declares::Type;
                    self.group(token, true)?;
                }
                "{" if declares == Declares::Type => {
                    declares = Declares::Member;
                    depth += 1;
                }
                "(" | "{" => self.group(token, false)?,
                "=" => self.initializer()?,
                "<" => depth += 1,
                "}" | ">" => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth > DEEPEST {
                return Err(too_deep(token));
            }
            previous = token.text;
        }
        Ok(())
    }

    /// After `import`, passes `module a.b;`. A package may be called `module` too.
    fn skip_module(&mut self) -> bool {
        let mut ahead = self.tokens.clone();
        let is_module = ahead.next().is_some_and(|token| token.text == "module")
            && ahead.next().is_some_and(Token::is_word);
        if is_module {
            self.tokens.find(|token| token.text == ";");
            self.outline.imports_module = true;
        }
        is_module
    }

    /// Whether the word `record` is the key word here, and not a name.
    fn opens_record(&self) -> bool {
        let mut ahead = self.tokens.clone();
        ahead.next().is_some_and(Token::is_word) && matches!(ahead.peek(), "(" | "<")
    }

    /// Keeps what follows an `@`.
    fn annotation(&mut self) -> Result<(), String> {
        let mut wants_name = true;
        while wants_name || matches!(self.tokens.peek(), "." | "(") {
            let Some(token) = self.tokens.next() else {
                break;
            };
            self.keep(token)?;
            if token.text == "(" {
                return self.group(token, true);
            }
            wants_name = token.text == ".";
        }
        Ok(())
    }

    /// Goes to the bracket that closes `open`, and keeps that one.
    fn group(&mut self, open: Token<'a>, keep_inside: bool) -> Result<(), String> {
        let mut depth = 1;
        while let Some(token) = self.tokens.next() {
            depth = nested(depth, token);
            if depth == 0 {
                return self.keep(token);
            } else if keep_inside && depth > DEEPEST {
                return Err(too_deep(token));
            } else if keep_inside {
                self.keep(token)?;
            }
        }
        Err(format!(
            "the {} on line {} is never closed",
            open.text, open.line
        ))
    }

    /// Keeps a field's initializer if it could be a constant, and writes `null` for any other.
    fn initializer(&mut self) -> Result<(), String> {
        let start = self.tokens.clone();
        let (mut count, mut depth, mut is_constant, mut after_word) = (0, 0, true, false);
        while depth > 0 || !self.ends_initializer() {
            let Some(token) = self.tokens.next() else {
                break;
            };
            depth = nested(depth, token);
            is_constant &= match token.text {
                "(" => !after_word && depth <= DEEPEST,
                ")" | "+" | "-" | "." | "," => true,
                _ => token.is_quoted() || token.is_word() && !after_word,
            };
            (count, after_word) = (count + 1, token.is_word() || token.is_quoted());
        }
        if is_constant {
            return start.take(count).try_for_each(|token| self.keep(token));
        }
        self.outline.text += " null";
        Ok(())
    }

    /// A comma ends it only before another `name =`, since type arguments have commas too.
    fn ends_initializer(&self) -> bool {
        let mut ahead = self.tokens.clone().map(|token| token.text);
        match ahead.next() {
            Some(",") => ahead.nth(1) == Some("="),
            next => next == Some(";"),
        }
    }

    fn keep(&mut self, token: Token<'_>) -> Result<(), String> {
        let text = &mut self.outline.text;
        if token.line > self.line {
            *text += &"\n".repeat(token.line - self.line);
        } else if token.is_apart {
            text.push(' ');
        }
        *text += token.text;
        self.line = token.line + token.text.matches('\n').count();
        match text.len() - (self.line - 1) > MOST_DECLARATION_BYTES {
            true => Err(too_many_declarations()),
            false => Ok(()),
        }
    }
}

/// The depth of brackets after `token`.
fn nested(depth: usize, token: Token<'_>) -> usize {
    match token.text {
        "(" | "{" => depth + 1,
        ")" | "}" => depth.saturating_sub(1),
        _ => depth,
    }
}

fn too_deep(token: Token<'_>) -> String {
    format!(
        "line {} nests deeper than the limit of {DEEPEST} levels",
        token.line
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(source: &str) -> String {
        outline(source).unwrap().text
    }

    #[test]
    fn brackets_in_literals_and_comments_do_not_count() {
        let source = r#"class A { void f(int a) { "}\""; '}'; /* } */ // }
            """
            } \""" """; }
            int b; }"#;
        assert_eq!(cut(source), "class A { void f() {\n\n}\nint b; }");
    }

    #[test]
    fn constants_stay_beside_other_initializers() {
        assert_eq!(
            cut(r#"Object a = new M<K, V>(() -> { x; }), b = ("b" + C.D), c = f(1);"#),
            r#"Object a = null, b = ("b" + C.D), c = null;"#
        );
    }

    #[test]
    fn key_words_of_new_versions_are_still_names() {
        let source = "import module.a.B; class A { Record record; R record() {} }";
        assert_eq!(cut(source), source);
    }
}
