//! Work that waits on purpose: under an operator's pause, a delay or a rate limit.

mod backlog;
mod delay;
mod pause;
mod rate;

use crate::support::library::{COMMENTS, TAGS};
use crate::support::{App, Process, Signal};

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

/// As `tags_with`, and waits until SIGHUP has put them in force.
#[track_caller]
fn reload_with(app: &App, daemon: &Process, keys: &str) {
    const RELOADS: &str = r#"polyfk_config_reloads_total{result="ok"}"#;
    tags_with(app, keys);
    let before = daemon.metric(RELOADS).unwrap();
    daemon.signal(Signal::HUP);
    daemon.wait_for_metric(RELOADS, before + 1.0);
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
