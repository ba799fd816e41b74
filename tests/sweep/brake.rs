use serde_json::json;

use super::{counts, of_type};
use crate::support::library::{self, TAGS};
use crate::support::{App, Gate, Process, wait_for};

const BOOK_TAGS: &str = "tag WHERE type = 'Book'";

fn tagged(books: u32) -> App {
    let app = library::with(books);
    app.configure(TAGS);
    app
}

#[track_caller]
fn wait_for_hold(app: &App, orphans: u32) {
    wait_for(&format!("a hold on {orphans} orphans"), || {
        let holds = &app.status()["holds"];
        (holds[0]["orphans"] == orphans)
            .then_some(())
            .ok_or_else(|| holds.to_string())
    });
}

/// 3,000 books were truncated, and the daemon holds the sweep.
fn held() -> (App, Process) {
    let app = tagged(3000);
    let daemon = app.start();
    app.execute("TRUNCATE book");
    daemon.wait_for_metric("polyfk_sweeps_held", 1);
    (app, daemon)
}

fn reload(app: &App, last: u32) {
    app.execute(&format!(
        "INSERT INTO book SELECT generate_series(1, {last}) ON CONFLICT DO NOTHING"
    ));
}

fn let_an_hour_pass(app: &App) {
    let moved = "UPDATE polyfk.hold SET steady_since = now() - interval '61 minutes' RETURNING 1";
    app.assert_rows(moved, &["1"]);
}

#[test]
fn it_holds_above_a_thousand_references_and_above_half() {
    for (books, deleted, held) in [
        (1000, 1000, false),
        (2002, 1001, false),
        (1001, 1001, true),
        (2001, 1001, true),
    ] {
        let app = tagged(books);
        app.execute(&format!("DELETE FROM book WHERE id <= {deleted}"));
        let report = app
            .run(&["sweep", "--json"])
            .exits(if held { 3 } else { 0 })
            .json();

        assert_eq!(
            of_type(&report, "tags", "Book")["held"],
            held,
            "{deleted} of {books}"
        );
        assert_eq!(
            app.count(BOOK_TAGS),
            u64::from(if held { books } else { books - deleted })
        );
    }
}

#[test]
fn it_counts_references_and_not_ids() {
    let app = tagged(10);
    app.execute("INSERT INTO tag SELECT n, 'Book', 1 FROM generate_series(1, 1500) n; DELETE FROM book WHERE id = 1");
    app.run(&["sweep"]).exits(3).mentions(&["--force"]);
    assert_eq!(app.count(BOOK_TAGS), 1510);
}

#[test]
fn it_holds_one_type_until_forced_and_lets_the_others_through() {
    let app = tagged(1500);
    app.execute("DELETE FROM book; DELETE FROM film WHERE id = 1");
    let report = app.run(&["sweep", "--json"]).exits(3).json();
    assert_eq!(counts(&report, "tags", "Book"), [1500, 1500, 0, 1500]);
    assert_eq!(counts(&report, "tags", "Film"), [1500, 1, 1, 0]);
    let hold = &app.status()["holds"][0];
    assert!(
        hold["association"] == "tags" && hold["type"] == "Book" && hold["orphans"] == 1500,
        "{hold}"
    );
    app.run(&["status"])
        .exits(0)
        .mentions(&["tags", "Book", "--force"]);

    app.run(&["sweep", "--force"]).exits(0);
    assert_eq!(app.count(BOOK_TAGS), 0);
    assert_eq!(app.status()["holds"], json!([]));
}

#[test]
fn a_dry_run_says_what_would_be_held_and_holds_nothing() {
    let app = tagged(1500);
    app.run(&["setup"]).exits(0);
    app.execute("DELETE FROM book");
    let report = app.run(&["sweep", "--dry-run", "--json"]).exits(3).json();

    assert_eq!(of_type(&report, "tags", "Book")["held"], true);
    assert_eq!(app.status()["holds"], json!([]));
}

#[test]
fn it_can_be_turned_off() {
    let app = tagged(1500);
    app.set("sweep.brake", false);
    app.execute("DELETE FROM book");
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count(BOOK_TAGS), 0);

    let _daemon = app.start();
    app.execute("TRUNCATE film");
    app.wait_for_count("tag", 0);
}

#[test]
fn it_does_not_hold_deletes_from_the_stream() {
    let app = tagged(1500);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_count(BOOK_TAGS, 0);
}

#[test]
fn a_reload_is_held_to_its_end_and_nothing_changes() {
    let (app, daemon) = held();
    daemon.wait_for_log(&["tags", "Book", "--force"]);
    wait_for_hold(&app, 3000);

    reload(&app, 2700);
    wait_for_hold(&app, 300);
    app.run(&["sweep"]).exits(3);
    assert_eq!(daemon.metric("polyfk_sweeps_held"), Some(1.0));
    assert_eq!(app.count(BOOK_TAGS), 3000);

    reload(&app, 3000);
    daemon.wait_for_metric("polyfk_sweeps_held", 0);
    assert_eq!(app.status()["holds"], json!([]));
    assert_eq!(app.count(BOOK_TAGS), 3000);
}

#[test]
fn a_hold_outlives_a_restart_and_ends_with_force() {
    let (app, daemon) = held();
    daemon.kill();
    reload(&app, 2700);
    let daemon = app.start();
    wait_for_hold(&app, 300);
    daemon.wait_for_metric("polyfk_sweeps_held", 1);
    assert_eq!(app.count(BOOK_TAGS), 3000);

    app.run(&["sweep", "--force"]).exits(0);
    assert_eq!(app.count(BOOK_TAGS), 2700);
    daemon.wait_for_metric("polyfk_sweeps_held", 0);
}

#[test]
fn a_hold_lifts_after_a_steady_hour_under_the_brake() {
    let (app, daemon) = held();
    reload(&app, 2700);
    wait_for_hold(&app, 300);
    let_an_hour_pass(&app);

    app.wait_for_count(BOOK_TAGS, 2700);
    daemon.wait_for_metric("polyfk_sweeps_held", 0);
}

#[test]
fn an_hour_does_not_lift_a_hold_that_is_over_the_brake_or_still_falling() {
    let app = tagged(3000);
    app.execute("TRUNCATE book");
    app.run(&["sweep"]).exits(3);
    for back in [0, 2700, 2900] {
        let_an_hour_pass(&app);
        reload(&app, back);
        app.run(&["sweep"]).exits(3);
        assert_eq!(app.count(BOOK_TAGS), 3000, "with {back} books back");
    }
}

#[test]
fn a_sweep_that_finds_far_more_than_it_counted_stops() {
    let app = tagged(30_000);
    app.set("cleanup.batch_rows", 100);
    app.execute("DELETE FROM book WHERE id % 100 = 1");
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH STATEMENT");
    let sweep = app.polyfk(&["sweep"]).spawn();
    gate.wait_until_reached(&app);
    app.execute("DELETE FROM book");
    gate.open();
    let output = sweep.wait();

    let left = app.count(BOOK_TAGS);
    assert!(left > 25_000, "{left} references are left, with {output}");
}
