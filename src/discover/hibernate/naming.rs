//! From the names in a mapping to the names in PostgreSQL.

use crate::config::cut;

/// A physical naming strategy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Naming {
    /// Hibernate's own: names as they are written.
    Default,
    /// Spring Boot's: `orderLine` becomes `order_line`.
    Spring,
}

/// A table's or column's name before a naming strategy has seen it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Logical {
    Written(String),
    /// Defaults that differ between versions of Hibernate, the likeliest first.
    Guessed(Vec<String>),
    /// It comes from this constant or expression, whose value is not in the sources.
    Unknown(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogicalTable {
    pub schema: Option<Logical>,
    pub name: Logical,
}

impl Logical {
    /// An annotation's argument, as `Program::text` gives it.
    pub fn given(argument: Result<Option<String>, String>) -> Option<Self> {
        match argument {
            Ok(text) => text.map(Self::Written),
            Err(expression) => Some(Self::Unknown(expression)),
        }
    }

    /// The name without its quotes, for messages and for building default names.
    pub fn text(&self) -> &str {
        match self {
            Self::Written(text) | Self::Unknown(text) => unquote(text).unwrap_or(text),
            Self::Guessed(all) => all.first().map_or("", String::as_str),
        }
    }

    /// The catalog names that this can mean. The first is the one that `naming` gives.
    pub fn physical(&self, naming: Naming) -> Vec<String> {
        let texts = match self {
            Self::Written(text) => std::slice::from_ref(text),
            Self::Guessed(all) => all,
            Self::Unknown(_) => &[],
        };
        let forms = texts.iter().flat_map(|text| {
            let (bare, plain) = match unquote(text) {
                Some(bare) => (bare, bare.to_owned()),
                None => (text.as_str(), text.to_ascii_lowercase()),
            };
            // Hibernate 7 counts a digit as a small letter, and leaves quoted names alone.
            let snake = snake_case(bare, char::is_lowercase);
            let newer = snake_case(bare, |c| c.is_lowercase() || c.is_ascii_digit());
            match naming {
                Naming::Default => [plain, snake, newer, bare.to_owned()],
                Naming::Spring => [snake, newer, plain, bare.to_owned()],
            }
        });
        forms.map(|name| cut(&name)).collect()
    }
}

fn unquote(text: &str) -> Option<&str> {
    let between = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    between('`', '`')
        .or_else(|| between('"', '"'))
        .or_else(|| between('[', ']'))
}

/// Spring breaks a word only at a capital between two small letters: `homeURL` stays whole.
fn snake_case(text: &str, is_small: fn(char) -> bool) -> String {
    let letters: Vec<char> = text.replace('.', "_").chars().collect();
    let small = |at: Option<usize>| {
        at.and_then(|at| letters.get(at))
            .is_some_and(|c| is_small(*c))
    };
    let mut name = String::new();
    for (at, letter) in letters.iter().enumerate() {
        if letter.is_uppercase() && small(at.checked_sub(1)) && small(Some(at + 1)) {
            name.push('_');
        }
        name.extend(letter.to_lowercase());
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_strategy_gives_its_name_first() {
        for (written, default, spring) in [
            ("OrderLine", "orderline", "order_line"),
            ("PAYMENT_ID", "payment_id", "payment_id"),
            ("homeURL", "homeurl", "homeurl"),
            ("`Order`", "Order", "order"),
        ] {
            let name = Logical::Written(written.to_owned());
            assert_eq!(name.physical(Naming::Default)[0], default);
            assert_eq!(name.physical(Naming::Spring)[0], spring);
        }
    }

    #[test]
    fn both_rules_for_digits_are_offered() {
        let forms = Logical::Written("line2Owner".to_owned()).physical(Naming::Spring);
        assert_eq!(forms[..2], ["line2owner", "line2_owner"]);
    }

    #[test]
    fn long_names_are_cut_as_the_server_cuts_them() {
        let name = Logical::Written("é".repeat(40));
        assert_eq!(name.physical(Naming::Default)[0], "é".repeat(31));
    }
}
