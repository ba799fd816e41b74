//! What shows of a backlog, and how it is stored.

use serde_json::json;

use super::{PENDING, let_pass, tags_with};
use crate::support::library::{self, BOOK_LINKS};
use crate::support::wait_until;

#[test]
fn status_the_page_and_the_metrics_tell_which_association_is_behind() {
    let app = library::with(5);
    tags_with(&app, "delay = '1d'");
    app.set("cleanup.recheck_after", "1d");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id <= 2");
    let_pass(&app, "3 hours");
    app.run(&["pause", "--association", "comments"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 3");
    let_pass(&app, "1 hour");

    let mut status = app.run(&["status", "--json"]).json();
    let mut hours = Vec::new();
    for backlog in status["pending_by_association"].as_array_mut().unwrap() {
        let age = backlog.as_object_mut().unwrap().remove("oldest_seconds");
        hours.push(age.unwrap().as_u64().unwrap() / 3600);
    }
    assert_eq!(hours, [1, 4]);
    assert_eq!(
        status["pending_by_association"],
        json!([
            {"association": "comments", "waiting": 1, "delayed": 0, "failed": 0, "second_looks": 2},
            {"association": "tags", "waiting": 0, "delayed": 3, "failed": 0, "second_looks": 0},
        ])
    );
    let text = app.run(&["status"]).stdout;
    let text = Vec::from_iter(text.split_whitespace()).join(" ");
    assert!(
        text.contains("comments operator pause 1 1h") && text.contains("tags delayed 3 4h"),
        "{text}"
    );

    let oldest = |name| {
        let series =
            format!(r#"polyfk_association_oldest_pending_seconds{{association="{name}"}}"#);
        daemon.metric(&series).unwrap() as u64 / 3600
    };
    wait_until("the ages", || {
        [oldest("comments"), oldest("tags")] == [1, 4]
    });
    for (labels, keys) in [
        (r#"association="comments",state="waiting""#, 1),
        (r#"association="comments",state="second_look""#, 2),
        (r#"association="tags",state="delayed""#, 3),
        (r#"association="tags",state="waiting""#, 0),
    ] {
        daemon.wait_for_metric(
            &format!("polyfk_association_pending_keys{{{labels}}}"),
            keys,
        );
    }
    daemon.wait_for_metric(r#"polyfk_pending_keys{state="waiting"}"#, 6);
    assert!(
        daemon
            .get("/")
            .body
            .contains(r#"<td data-label="Oldest">4.0 h</td>"#)
    );
}

#[test]
fn single_deletes_that_wait_are_joined_into_few_rows_and_none_is_lost() {
    let app = library::with(21);
    tags_with(&app, "delay = '1h'");
    let _daemon = app.start();
    app.run(&["pause"]).exits(0);
    for id in 1..=20 {
        app.execute(&format!("DELETE FROM book WHERE id = {id}"));
        app.wait_for_slot();
    }
    let rows = "SELECT count(*) < 20 FROM polyfk.pending";
    app.wait_for_rows(rows, &["t"]);
    app.assert_rows(PENDING, &["comments|operator_pause|20", "tags|delayed|20"]);
    app.run(&["resume"]).exits(0);
    let_pass(&app, "1 hour");
    app.settle();
    app.assert_rows(BOOK_LINKS, &["21|2"]);
}
