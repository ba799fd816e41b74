//! Names as words, so that `BlogPost`, `blog_posts` and `blogpost` can be compared.

/// The lower-case words of a name in snake case, camel case or a mix of them.
pub fn split(name: &str) -> Vec<String> {
    let mut words = Vec::new();
    for part in name.split(|c: char| !c.is_alphanumeric()) {
        let mut word = String::new();
        let mut previous: Option<char> = None;
        let mut letters = part.chars().peekable();
        while let Some(letter) = letters.next() {
            let starts_word = letter.is_uppercase()
                && previous.is_some_and(|previous| {
                    !previous.is_uppercase() || letters.peek().is_some_and(|c| c.is_lowercase())
                });
            if starts_word {
                words.push(std::mem::take(&mut word));
            }
            word.extend(letter.to_lowercase());
            previous = Some(letter);
        }
        words.push(word);
    }
    words.retain(|word| !word.is_empty());
    words
}

/// A name without case and separators.
pub fn squash(name: &str) -> String {
    split(name).concat()
}

/// A squashed noun and every plural that an inflector might give it. Wrong ones name no table.
pub fn forms(noun: &str) -> Vec<String> {
    const ENDINGS: [(&str, &str); 17] = [
        ("", ""),
        ("", "s"),
        ("y", "ies"),
        ("s", "ses"),
        ("x", "xes"),
        ("h", "hes"),
        ("o", "oes"),
        ("z", "zzes"),
        ("f", "ves"),
        ("fe", "ves"),
        ("is", "es"),
        ("um", "a"),
        ("ex", "ices"),
        ("ix", "ices"),
        ("man", "men"),
        ("person", "people"),
        ("child", "children"),
    ];
    let inflect = |(one, many): &(&str, &str)| Some(noun.strip_suffix(one)?.to_owned() + many);
    ENDINGS.iter().filter_map(inflect).collect()
}

/// Whether `word` is one of the nouns in `list`, which white space separates, or its plural.
pub fn among(word: &str, list: &str) -> bool {
    let mut nouns = list.split_whitespace();
    nouns.any(|noun| word.get(..1) == noun.get(..1) && forms(noun).iter().any(|form| form == word))
}

/// The length of the longest noun in `list` that a squashed name ends in, alone or as a plural.
pub fn ending(name: &str, list: &str) -> Option<usize> {
    let starts = name.char_indices().map(|(start, _)| &name[start..]);
    starts.filter(|tail| among(tail, list)).map(str::len).max()
}

/// Whether a word is made like `commentable`, which names whatever can have comments.
pub fn is_able(word: &str) -> bool {
    let plain = "table variable cable timetable";
    (word.ends_with("able") || word.ends_with("ible")) && !among(word, plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_case_convention_splits_alike() {
        for name in ["http_log_id", "HTTPLogId", "httpLogID", "HTTP_LOG_ID"] {
            assert_eq!(split(name), ["http", "log", "id"], "{name}");
        }
    }

    #[test]
    fn plurals_are_found_and_other_nouns_are_not() {
        for (one, many) in [
            ("category", "categories"),
            ("status", "statuses"),
            ("salesperson", "salespeople"),
            ("medium", "media"),
            ("analysis", "analyses"),
        ] {
            assert!(forms(one).contains(&many.to_owned()), "{one}");
        }
        assert!(!among("planes", "plan"));
        assert!(!among("stats", "state"));
    }
}
