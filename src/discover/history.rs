//! Tables that record the past. Their references dangle on purpose.

use super::database::KNOWN;
use super::words::{among, split};

pub const REASON: &str = "this looks like history, which is meant to outlive its targets";

pub fn is_history(table: &str) -> bool {
    let (words, known) = (split(table), &KNOWN.tables);
    words.iter().any(|word| {
        among(word, &known.history)
            || (known.history_fragments.split_whitespace()).any(|part| word.contains(part))
            || word.ends_with("log") && !word.ends_with("blog") && !word.ends_with("alog")
    }) || (words.last()).is_some_and(|word| among(word, &known.history_endings))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn history_is_told_from_names_that_resemble_it() {
        let history = "versions audits django_admin_log activity_log ChangeLogs holder_AUD \
            reversion_version core_objectchange mod_actions user_events app_accesslog";
        for table in history.split_whitespace() {
            assert!(is_history(table), "{table}");
        }
        for table in ["blog_comments", "catalog_tags", "event_tags", "reactions"] {
            assert!(!is_history(table), "{table}");
        }
    }
}
