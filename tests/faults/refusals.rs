//! Cleanups that the server refuses or swallows.

use serde_json::json;

use super::fixture::*;
use crate::support::*;

/// Deletes books 1 to 3 together while `obstacle` protects book 2's tag, then removes the obstacle.
#[track_caller]
fn fails_until_removed(obstacle: &str, reason: &str, removal: &str) {
    let app = books_and_films();
    app.execute(obstacle);
    let daemon = app.start();

    app.execute("DELETE FROM book WHERE id <= 3");

    let failure = wait_for_listed(&app, "failures", 1).remove(0);
    assert_eq!(failure["association"], "tags");
    assert_eq!(
        (&failure["type"], &failure["id"]),
        (&json!("Book"), &json!(["2"]))
    );
    assert!(
        failure["error"].as_str().unwrap().contains(reason),
        "{failure}"
    );
    daemon.wait_for_metric(r#"polyfk_pending_keys{state="failed"}"#, 1);
    daemon.wait_for_log(&["tags", reason]);
    app.run(&["status"]).mentions(&[reason]);

    app.execute("DELETE FROM book WHERE id = 4");
    wait_for_ids(&app, BOOK_TAGS, "2 5");
    wait_for_ids(&app, BOOK_NOTES, "5");
    app.wait_for_slot();

    // Stopped, so that only `retry` can finish the work.
    daemon.stop();
    let retried = app.run(&["retry", "--json"]).exits(1).json();
    assert_eq!(retried, json!({ "tried": 1, "cleaned": 0, "failed": 1 }));
    app.execute(removal);
    let retried = app.run(&["retry", "--json"]).exits(0).json();
    assert_eq!(retried, json!({ "tried": 1, "cleaned": 1, "failed": 0 }));
    assert_ids(&app, BOOK_TAGS, "5");
    assert_eq!(
        app.status()["pending"],
        json!({ "waiting": 0, "failed": 0 })
    );
}

fn trigger(event: &str, condition: &str, body: &str) -> String {
    format!(
        "CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
         CREATE TRIGGER guard BEFORE {event} FOR EACH ROW WHEN ({condition}) EXECUTE FUNCTION guard()"
    )
}

#[test]
fn a_foreign_key_blocks_one_key() {
    fails_until_removed(
        "CREATE TABLE vote (tag int CONSTRAINT voted REFERENCES tag); INSERT INTO vote VALUES (2)",
        "voted",
        "DELETE FROM vote",
    );
}

#[test]
fn a_deferred_foreign_key_blocks_one_key() {
    fails_until_removed(
        "CREATE TABLE vote (tag int CONSTRAINT voted REFERENCES tag INITIALLY DEFERRED);
         INSERT INTO vote VALUES (2)",
        "voted",
        "DELETE FROM vote",
    );
}

#[test]
fn a_trigger_blocks_one_key() {
    fails_until_removed(
        &trigger(
            "DELETE ON tag",
            "OLD.target = 2",
            "RAISE 'under legal hold'",
        ),
        "under legal hold",
        "DROP TRIGGER guard ON tag",
    );
}

#[test]
fn a_trigger_swallows_one_delete() {
    fails_until_removed(
        &trigger("DELETE ON tag", "OLD.target = 2", "RETURN NULL"),
        "trigger",
        "DROP TRIGGER guard ON tag",
    );
}

#[test]
fn a_trigger_that_keeps_the_old_pair_is_a_failure_and_no_cleanup() {
    let app = books_and_films();
    app.execute(&trigger("UPDATE ON note", "OLD.target = 2", "RETURN OLD"));
    let daemon = app.start();

    app.execute("DELETE FROM book WHERE id <= 3");

    let failure = wait_for_listed(&app, "failures", 1).remove(0);
    assert_eq!(
        (&failure["association"], &failure["id"]),
        (&json!("notes"), &json!(["2"]))
    );
    wait_for_ids(&app, BOOK_NOTES, "2 4 5");
    daemon.wait_for_metric(r#"polyfk_references_cleaned_total{association="notes"}"#, 2);
    let journal = app
        .run(&["journal", "--association", "notes", "--json"])
        .json();
    assert_eq!(journal["entries"].as_array().unwrap().len(), 2, "{journal}");
}

/// A trigger can raise any state, also those that otherwise mean a broken schema or connection.
#[test]
fn a_broken_trigger_blocks_one_key() {
    fails_until_removed(
        &trigger(
            "DELETE ON tag",
            "OLD.target = 2",
            "INSERT INTO missing_archive VALUES (1)",
        ),
        "missing_archive",
        "DROP TRIGGER guard ON tag",
    );
}

#[test]
fn a_cleanup_that_never_ends_holds_up_no_other_key() {
    let app = books_and_films();
    app.set("database.statement_timeout", "2s");
    app.execute(&trigger(
        "DELETE ON tag",
        "OLD.target = 2",
        "PERFORM pg_sleep(3600)",
    ));
    let _daemon = app.start();

    app.execute("DELETE FROM book WHERE id <= 3");

    wait_for_ids(&app, BOOK_TAGS, "2 4 5");
    app.wait_for_slot();
    app.execute("DROP TRIGGER guard ON tag");
    wait_until(
        "the key to be cleaned, by a retry if it has failed by now",
        || {
            app.run(&["retry"]);
            app.count("tag WHERE type = 'Book' AND target = 2") == 0
        },
    );
}

#[test]
fn a_large_batch_is_halved_down_to_its_culprits() {
    let app = books_and_films();
    app.execute(
        "INSERT INTO film SELECT generate_series(6, 1000);
         INSERT INTO tag (type, target) SELECT 'Film', generate_series(6, 1000)",
    );
    app.execute(&trigger(
        "DELETE ON tag",
        "OLD.target IN (1, 617, 618)",
        "RAISE 'kept %', OLD.target",
    ));
    let _daemon = app.start();

    app.execute("DELETE FROM film");

    wait_for_ids(&app, FILM_TAGS, "1 617 618");
    for failure in wait_for_listed(&app, "failures", 3) {
        let reason = format!("kept {}", failure["id"][0].as_str().unwrap());
        assert!(
            failure["error"].as_str().unwrap().contains(&reason),
            "{failure}"
        );
    }
}

#[test]
fn the_daemon_tries_failed_work_again_by_itself() {
    let app = books_and_films();
    app.execute(&trigger("DELETE ON tag", "true", "RAISE 'not now'"));
    let daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_count("polyfk.pending WHERE attempts > 1", 1);

    app.execute("DROP TRIGGER guard ON tag");

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    daemon.wait_for_metric("polyfk_pending_keys", 0);
}

#[test]
fn retry_spares_a_reference_whose_target_came_back() {
    let app = books_and_films();
    app.execute(&trigger("DELETE ON tag", "true", "RAISE 'not now'"));
    let daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_listed(&app, "failures", 1);

    app.execute("INSERT INTO film VALUES (1); DROP TRIGGER guard ON tag");
    app.run(&["retry"]).exits(0);

    daemon.wait_for_metric("polyfk_pending_keys", 0);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}
