//! `polyfk pause` and `polyfk resume`.

use serde_json::json;

use super::{COMMENTED, PENDING, TAGGED};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{App, Gate, Signal, Sql, manual};
use crate::upgrade::Released;

fn paused(app: &App) -> Vec<serde_json::Value> {
    let status = app.run(&["status", "--json"]).exits(0).json();
    let pauses = status["operator_pauses"].as_array().unwrap().iter();
    pauses.map(|pause| pause["association"].clone()).collect()
}

#[test]
fn deletes_wait_under_a_pause_and_only_targets_that_stay_gone_lose_their_references() {
    let app = library::with(3);
    let daemon = app.start();
    app.run(&["pause"]).exits(0).mentions(&["all associations"]);
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    app.assert_rows(
        PENDING,
        &["comments|operator_pause|3", "tags|operator_pause|3"],
    );
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2", "3|2"]);

    app.run(&["status"])
        .mentions(&["Paused by an operator", "all associations"]);
    daemon.wait_for_metric("polyfk_operator_paused", 2);
    assert!(daemon.get("/").body.contains("was paused by an operator"));
    // The released names mean an association that does not fit the database.
    assert_eq!(daemon.metric("polyfk_associations_paused"), Some(0.0));
    assert_eq!(app.run(&["status", "--json"]).json()["paused"], json!([]));

    app.execute("INSERT INTO book VALUES (1), (3)");
    app.run(&["resume"]).exits(0).mentions(&["Resumed"]);
    app.settle();
    app.assert_rows(BOOK_LINKS, &["1|2", "3|2"]);
    daemon.wait_for_metric("polyfk_operator_paused", 0);
    assert_eq!(daemon.metric("polyfk_errors_total"), Some(0.0));
    app.run(&["resume"])
        .exits(0)
        .mentions(&["Nothing was paused"]);
}

#[test]
fn one_association_is_paused_and_resumed_apart_from_the_others() {
    let app = library::with(2);
    let _daemon = app.start();
    app.run(&["pause", "--association", "tag"])
        .exits(2)
        .mentions(&["comments, tags"]);
    app.run(&["resume", "--association", "tag"]).exits(2);
    app.run(&["pause", "--association", "tags"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    app.assert_rows(COMMENTED, &["2"]);
    app.assert_rows(TAGGED, &["1", "2"]);

    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM book");
    let resume = app.run(&["resume", "--association", "tags"]);
    resume.exits(0).mentions(&["Still paused: comments"]);
    app.wait_for_rows(TAGGED, &[]);
    app.wait_for_rows(PENDING, &["comments|operator_pause|1"]);
    app.assert_rows(COMMENTED, &["2"]);
}

#[test]
fn an_association_on_the_same_columns_is_not_paused_with_it() {
    let app = library::with(1);
    let only = |name: &str, other: &str| TAGS.replace("\"tags\"", name).replace(other, "");
    app.configure(&format!(
        "{}{}",
        only("'books'", r#", { type = "Film", table = "film" }"#),
        only("'films'", r#"{ type = "Book", table = "book" }, "#)
    ));
    let _daemon = app.start();
    app.run(&["pause", "--association", "books"]).exits(0);
    app.execute("DELETE FROM book; DELETE FROM film");
    app.wait_for_slot();
    app.assert_rows("SELECT type FROM tag", &["Book"]);
}

#[test]
fn a_pause_needs_no_daemon_and_outlasts_a_crash_and_a_takeover() {
    let app = library::with(2);
    app.run(&["pause"]).exits(0);
    app.cluster.crash();
    app.cluster.start();
    let first = app.start();
    let second = app.polyfk(&["run"]).spawn();
    second.wait_for_log(&["standing by"]);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    first.kill();
    second.wait_until_active();
    second.wait_for_log(&["an operator has paused cleanup"]);
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_slot();
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);

    second.stop();
    app.run(&["resume"]).exits(0);
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &[]);
}

#[test]
fn the_sweep_after_a_failover_stays_owed_under_a_pause() {
    let app = library::with(2);
    let standby = app.cluster.standby();
    app.start().stop();
    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM book");
    standby.catch_up_with(&app.cluster);
    app.cluster.crash();
    standby.promote();
    let daemon = app.set("database.url", standby.url()).start();
    daemon.wait_for_metric("polyfk_sweeps_owed", 2);
    let mut promoted = Sql::from(standby.connect());
    assert_eq!(promoted.rows(BOOK_LINKS), ["1|2", "2|2"]);
    promoted.execute("INSERT INTO book VALUES (2)");
    app.run(&["resume"]).exits(0);
    daemon.wait_for_metric("polyfk_sweeps_owed", 0);
    assert_eq!(promoted.rows(BOOK_LINKS), ["2|2"]);
}

#[test]
fn pause_waits_for_a_cleanup_that_is_under_way_and_not_for_a_backup() {
    let app = library::with(2);
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let _daemon = app.start();
    let mut backup = app.connect();
    backup.execute("BEGIN; LOCK polyfk.pause IN ACCESS SHARE MODE");
    app.execute("DELETE FROM book WHERE id = 1");
    gate.wait_until_reached(&app);

    let pause = app.polyfk(&["pause"]).spawn();
    pause.wait_for_log(&["waiting for cleanups that are under way"]);
    assert!(pause.is_running());
    gate.open();
    pause.wait().exits(0);
    let then = app.rows(BOOK_LINKS);
    app.wait_for_slot();
    assert_eq!(app.rows(BOOK_LINKS), then);
    app.run(&["resume"]).exits(0);
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn a_sweep_that_is_running_stops_and_a_later_one_leaves_out_what_is_paused() {
    let app = library::with(200);
    app.execute("DELETE FROM book");
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let sweep = app.polyfk(&["sweep", "--association", "tags"]).spawn();
    gate.wait_until_reached(&app);
    let pause = app.polyfk(&["pause", "--association", "tags"]).spawn();
    pause.wait_for_log(&["waiting for cleanups"]);
    gate.open();
    pause.wait().exits(0);
    let left = app.count("tag WHERE type = 'Book'");
    sweep.wait().exits(1).mentions(&["an operator paused tags"]);

    let forced = app.run(&["sweep", "--force", "--association", "tags"]);
    forced.exits(1).mentions(&["polyfk resume"]);
    app.run(&["sweep"]).exits(3).mentions(&["tags: not swept"]);
    app.assert_rows(COMMENTED, &[]);
    let counted = app.run(&["sweep", "--dry-run", "--json"]).exits(3).json();
    assert_eq!(counted["associations"][1]["types"][0]["orphans"], left);
    assert!(left > 0);
}

#[test]
fn a_sweeps_chain_stops_at_a_paused_association() {
    let app = library::with(1);
    app.execute("INSERT INTO tag VALUES ('odd', 'Comment', 1); DELETE FROM book");
    let tags = TAGS.replace(
        r#""Film", table = "film""#,
        r#""Comment", table = "comment""#,
    );
    app.configure(&(COMMENTS.replace("set_null", "delete") + &tags));
    app.run(&["pause", "--association", "tags"]).exits(0);
    app.run(&["sweep", "--association", "comments"]).exits(3);
    app.assert_rows(COMMENTED, &[]);
    assert_eq!(app.count("tag"), 3);
}

#[test]
fn retry_leaves_paused_work_and_undo_works_under_a_pause() {
    let app = library::with(2);
    app.execute("ALTER TABLE comment ADD CONSTRAINT kept CHECK (id <> 2 OR target IS NOT NULL)");
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    app.run(&["pause"]).exits(0);
    app.execute("ALTER TABLE comment DROP CONSTRAINT kept; INSERT INTO book VALUES (1)");
    app.run(&["retry"])
        .exits(1)
        .mentions(&["an operator has paused it"]);
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(BOOK_LINKS, &["1|2", "2|1"]);
    app.run(&["resume"]).exits(0);
    app.wait_for_rows(BOOK_LINKS, &["1|2"]);
}

#[test]
fn a_pause_follows_its_association_through_a_rename() {
    let app = library::with(2);
    let old_file = app.home.write("old.toml", {
        std::fs::read(app.home.path().join("polyfk.toml")).unwrap()
    });
    let old = app.start();
    app.configure(&format!(
        "{COMMENTS}{}",
        TAGS.replace("\"tags\"", "'labels'")
    ));
    app.run(&["pause", "--association", "labels"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    app.assert_rows(TAGGED, &["1", "2"]);
    old.stop();

    let new = app.start();
    let as_before = ["-c", old_file.to_str().unwrap()];
    app.run(&[&as_before[..], &["sweep", "--association", "tags"]].concat())
        .exits(1);
    new.stop();
    let _old = app.polyfk(&[&as_before[..], &["run"]].concat()).start();
    assert_eq!(paused(&app), ["tags"]);
    app.assert_rows(TAGGED, &["1", "2"]);
    app.run(&["resume", "--association", "labels"]).exits(0);
    app.wait_for_rows(TAGGED, &["2"]);
}

#[test]
fn a_pause_outlasts_its_entry_in_the_file_and_needs_none_of_the_applications_tables() {
    let app = library::with(1);
    app.start().stop();
    let mut migration = app.connect();
    migration.execute("BEGIN; DROP TABLE book; LOCK tag");
    app.run(&["pause", "--association", "tags"]).exits(0);
    migration.execute("ROLLBACK");
    app.configure(COMMENTS).start().stop();
    assert_eq!(paused(&app), ["tags"]);
    app.run(&["resume", "--association", "tags"]).exits(0);
    assert!(paused(&app).is_empty());
}

#[test]
fn type_values_trade_names_under_a_pause_that_outlasts_the_reload() {
    let app = library::with(2);
    app.execute(
        "DELETE FROM film WHERE id = 1; DELETE FROM tag WHERE type = 'Film' AND target = 1",
    );
    let daemon = app.configure(TAGS).start();
    app.run(&["pause"]).exits(0);
    app.execute("UPDATE tag SET type = CASE type WHEN 'Book' THEN 'Film' ELSE 'Book' END");
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_slot();
    let traded = TAGS.replace("Book", "B").replace("Film", "Book");
    app.configure(&traded.replace("\"B\"", "\"Film\""));
    daemon.signal(Signal::HUP);
    daemon.wait_for_metric("polyfk_config_reloads_total", 1);
    app.wait_for_slot();
    assert_eq!(app.count("tag"), 3);
    app.run(&["resume"]).exits(0);
    app.wait_for_count("polyfk.owed_sweep", 0);
    app.settle();
    app.assert_rows(
        "SELECT type, target FROM tag ORDER BY 1",
        &["Book|2", "Film|1"],
    );
}

#[test]
fn a_pause_in_the_wrong_database_is_refused() {
    let app = App::new("", TAGS);
    app.run(&["pause"]).exits(2).mentions(&["tag"]);
    app.run(&["resume"])
        .exits(0)
        .mentions(&["Nothing was paused"]);
    app.assert_nothing_installed();
}

#[test]
fn a_daemon_of_the_last_release_cannot_be_paused_and_does_not_start_under_a_pause() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    old.install_for(&app, "cleaner");
    let daemon = old.polyfk(&app, &["run"]).start();
    app.run(&["pause"])
        .exits(1)
        .mentions(&["nothing was paused", "older release"]);
    assert!(paused(&app).is_empty());

    daemon.stop();
    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM book");
    for command in ["run", "sweep"] {
        old.polyfk(&app, &[command])
            .run()
            .exits(2)
            .mentions(&["newer release"]);
    }
    let _daemon = app.start();
    app.wait_for_slot();
    app.assert_rows(BOOK_LINKS, &["1|2"]);
    app.run(&["resume"]).exits(0);
    app.wait_for_rows(BOOK_LINKS, &[]);
}

#[test]
fn the_runbook_reloads_a_target_table() {
    let app = library::with(3);
    app.install_for("cleaner");
    let daemon = app.start();
    let mut commands = 0;
    for line in manual::example("Reload a target table").lines() {
        let line = line.split(" #").next().unwrap().trim();
        commands += 1;
        if let Some(args) = line.strip_prefix("polyfk ") {
            let exit = if args.contains("--dry-run") { 3 } else { 0 };
            app.run(&Vec::from_iter(args.split(' '))).exits(exit);
        } else if line.contains("\\copy book") {
            // The daemon has all the time that it could need to clean the empty table.
            daemon.wait_for_metric("polyfk_sweeps_owed", 2);
            app.execute("INSERT INTO book VALUES (1), (3)");
        } else {
            app.execute(line.split('\'').nth(1).expect(line));
        }
    }
    assert_eq!(commands, 5);
    app.wait_for_count("polyfk.owed_sweep", 0);
    app.assert_rows(BOOK_LINKS, &["1|2", "3|2"]);
}

#[test]
fn a_type_that_moves_to_a_new_association_stays_paused() {
    let app = library::with(1);
    let daemon = app.start();
    app.run(&["pause", "--association", "tags"]).exits(0);
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    daemon.stop();
    let (book, film) = (
        r#"{ type = "Book", table = "book" }, "#,
        r#", { type = "Film", table = "film" }"#,
    );
    let moved = TAGS.replace(film, "").replace("\"tags\"", "\"book_tags\"");
    app.configure(&(TAGS.replace(book, "") + &moved));
    let daemon = app.start();
    daemon.wait_for_metric(r#"polyfk_operator_paused{association="book_tags"}"#, 1);
    app.assert_rows(TAGGED, &["1"]);
    app.run(&["resume"]).exits(0);
    app.wait_for_rows(TAGGED, &[]);
}

#[test]
fn work_that_waits_while_two_targets_trade_names_is_not_lost() {
    let app = library::with(2);
    let daemon = app.start();
    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    daemon.stop();
    app.execute("ALTER TABLE book RENAME TO other; ALTER TABLE film RENAME TO book; ALTER TABLE other RENAME TO film");
    let traded = TAGS
        .replace("\"book\"", "other")
        .replace("\"film\"", "\"book\"")
        .replace("other", "\"film\"");
    app.configure(&traded).run(&["resume"]).exits(0);
    let _daemon = app.start();
    app.wait_for_rows(
        "SELECT type, target FROM tag ORDER BY 1, 2",
        &["Book|2", "Film|1", "Film|2"],
    );
}
