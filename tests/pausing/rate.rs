//! `max_rows_per_second` on one association.

use super::{COMMENTED, TAGGED, reload_with, tags_with};
use crate::support::App;
use crate::support::library::{self, COMMENTS, TAGS};

/// No span of time holds more tags than the rate allows, beyond one burst.
#[track_caller]
fn assert_rate(app: &App, rate: u32) {
    let excess = format!(
        "(SELECT FROM (SELECT DISTINCT at FROM polyfk.journal) j, polyfk.journal later
          WHERE later.association = 'tags' AND later.at >= j.at GROUP BY j.at
          HAVING count(*) > 1 + {rate} * (1 + extract(epoch FROM max(later.at) - j.at))) spans"
    );
    assert_eq!(app.count(&excess), 0);
}

#[test]
fn a_slow_association_holds_up_neither_the_others_nor_the_slot_nor_their_sweeps() {
    let app = library::with(900);
    app.configure(&format!("{TAGS}max_rows_per_second = 1\n{COMMENTS}"));
    app.set("cleanup.workers", 1);
    let daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_rows(COMMENTED, &[]);
    app.wait_for_slot();
    app.execute("TRUNCATE film");
    app.wait_for_count("comment WHERE type IS NOT NULL", 0);
    app.wait_for_count("polyfk.owed_sweep", 0);
    assert!(app.count("tag") > 1_600);
    assert_rate(&app, 1);

    reload_with(&app, &daemon, "");
    app.wait_for_count("tag", 0);
}

#[test]
fn every_reference_is_cleaned_at_that_rate_by_the_daemon_and_by_a_sweep() {
    let app = library::with(300);
    tags_with(&app, "max_rows_per_second = 100");
    app.execute("DELETE FROM film");
    app.run(&["sweep"]).exits(0);
    assert_rate(&app, 100);
    app.execute("TRUNCATE polyfk.journal_batch CASCADE");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id <= 200");
    for id in 201..=300 {
        app.execute(&format!("DELETE FROM book WHERE id = {id}"));
    }
    app.settle();
    app.assert_rows(TAGGED, &[]);
    assert_rate(&app, 100);
}
