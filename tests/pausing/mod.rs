//! Work that waits on purpose: under an operator's pause, a delay or a rate limit.

mod backlog;
mod delay;
mod pause;
mod rate;

use crate::support::App;
use crate::support::library::{COMMENTS, TAGS};

/// The books that still have their comment.
const COMMENTED: &str = "SELECT target FROM comment WHERE type = 'Book' ORDER BY 1";

/// The books that still have their tag.
const TAGGED: &str = "SELECT target FROM tag WHERE type = 'Book' ORDER BY 1";

const PENDING: &str =
    "SELECT association, reason, sum(keys) FROM polyfk.pending GROUP BY 1, 2 ORDER BY 1, 2";

/// Adds `keys` to the association of the tags.
fn tags_with(app: &App, keys: &str) {
    app.configure(&format!("{COMMENTS}{TAGS}{keys}\n"));
}

/// Makes all that is stored older by `interval`.
fn let_pass(app: &App, interval: &str) {
    app.wait_for_slot();
    app.execute(&format!(
        "UPDATE polyfk.last_delete SET at = at - interval '{interval}';
         UPDATE polyfk.pending SET since = since - interval '{interval}',
             due_at = due_at - interval '{interval}', committed_at = committed_at - interval '{interval}'"
    ));
}

/// Waits until all that is left has been put off.
#[track_caller]
fn wait_until_nothing_is_due(app: &App) {
    app.wait_for_slot();
    app.wait_for_count(
        "polyfk.pending WHERE due_at < now() + interval '1 minute'",
        0,
    );
}
