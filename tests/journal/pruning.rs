//! Whose `journal.keep` a sweep prunes by.

use super::delete_and_sweep;
use crate::support::{App, library};

/// A daemon that keeps three days has run. The journal has entries that are two and four days old.
fn after_a_daemon() -> App {
    let app = library::with(1);
    app.set("journal.keep", "3d");
    delete_and_sweep(&app, "DELETE FROM book");
    let daemon = app.start();
    app.wait_for_count("polyfk.state WHERE journal_keep IS NOT NULL", 1);
    daemon.stop();
    app.execute(
        "UPDATE polyfk.journal_batch
         SET at = now() - interval '1 day' * CASE association WHEN 'tags' THEN 4 ELSE 2 END",
    );
    app
}

#[test]
fn a_sweep_prunes_by_the_daemons_setting() {
    let app = after_a_daemon();
    for own in ["0s", "1h", "30d"] {
        app.set("journal.keep", own).run(&["sweep"]).exits(0);
        app.assert_rows("SELECT association FROM polyfk.journal", &["comments"]);
    }
}

#[test]
fn a_sweep_prunes_nothing_after_a_daemon_that_stored_no_setting() {
    let app = after_a_daemon();
    app.execute("UPDATE polyfk.state SET journal_keep = NULL");
    app.set("journal.keep", "1h").run(&["sweep"]).exits(0);
    assert_eq!(app.count("polyfk.journal"), 2);
}
