//! Tables that record the past. Their references dangle on purpose.

use super::words::{among, split};

pub const REASON: &str = "this looks like history, which is meant to outlive its targets";

const WORDS: &str = "activity archive aud audit change changelog deleted deletion event history \
    historical journal log logentry revision snapshot tombstone trail version";

/// Django runs a model's words together, as in `auditlog_logentry` and `core_objectchange`.
const FRAGMENTS: [&str; 7] = [
    "activity",
    "audit",
    "changelog",
    "histor",
    "logentry",
    "objectchange",
    "revision",
];

pub fn is_history(table: &str) -> bool {
    let words = split(table);
    // `event_tags` belongs to events, whereas `user_events` is a list of them.
    let last = words.len().saturating_sub(1);
    words.iter().enumerate().any(|(place, word)| {
        among(word, WORDS) && (place == last || !among(word, "event journal"))
            || FRAGMENTS.iter().any(|fragment| word.contains(fragment))
            || word.ends_with("log") && !word.ends_with("blog") && !word.ends_with("alog")
    }) || words.last().is_some_and(|word| among(word, "action"))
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
