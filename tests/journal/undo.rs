use serde_json::json;

use super::{after_a_mistake, delete_and_sweep, entries, now, skipped, undo};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};

const COMMENT: &str = "SELECT * FROM comment WHERE id = 1";

#[test]
fn it_restores_only_the_references_whose_target_is_back() {
    let app = library::with(2);
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1)");
    let report = undo(&app, &[]);
    assert_eq!(report["restored"], 2);
    assert_eq!(
        skipped(&report),
        ["comments target_missing 1", "tags target_missing 1"]
    );
    app.assert_rows(BOOK_LINKS, &["1|2"]);
    assert!(
        entries(&app, &[])
            .iter()
            .all(|entry| entry["undone"] == (entry["id"] == json!(["1"])))
    );

    app.execute("INSERT INTO book VALUES (2)");
    assert_eq!(undo(&app, &[])["restored"], 2);
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
}

#[test]
fn twice_is_the_same_as_once() {
    let app = after_a_mistake(1, &format!("{COMMENTS}{TAGS}"));
    assert_eq!(undo(&app, &[])["restored"], 2);
    assert_eq!(undo(&app, &[])["restored"], 0);
    app.assert_rows(BOOK_LINKS, &["1|2"]);

    // What the application removes after an undo stays removed.
    app.execute("DELETE FROM tag; UPDATE comment SET type = NULL, target = NULL");
    assert_eq!(undo(&app, &[])["restored"], 0);
    app.assert_rows(BOOK_LINKS, &[]);
}

#[test]
fn a_dry_run_counts_and_changes_nothing() {
    let app = after_a_mistake(2, &format!("{COMMENTS}{TAGS}"));
    app.execute("DELETE FROM book WHERE id = 2");
    let dry = undo(&app, &["--dry-run"]);
    assert!(dry["dry_run"] == true && dry["restored"] == 2, "{dry}");
    app.assert_rows(BOOK_LINKS, &[]);

    let real = undo(&app, &[]);
    assert_eq!(
        (&real["restored"], skipped(&real)),
        (&dry["restored"], skipped(&dry))
    );
}

#[test]
fn it_can_be_narrowed_by_time_and_association() {
    let app = library::with(2);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    let between = now(&app);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 2");
    app.execute("INSERT INTO book VALUES (1), (2)");

    app.run(&["undo", "--since", &between, "--association", "tag"])
        .exits(2)
        .mentions(&["tags"]);
    app.run(&["undo", "--since", &between, "--association", "tags"])
        .exits(0);
    app.assert_rows(BOOK_LINKS, &["2|1"]);
    assert_eq!(app.count("tag WHERE type = 'Book'"), 1);
}

#[test]
fn it_never_overwrites_a_newer_reference_and_keeps_other_edits() {
    let app = after_a_mistake(3, COMMENTS);
    app.execute(
        "UPDATE comment SET type = 'Film', target = 3 WHERE id = 1;
         UPDATE comment SET body = 'edited' WHERE id = 2;
         DELETE FROM comment WHERE id = 3",
    );
    let report = undo(&app, &[]);

    app.assert_rows(
        "SELECT * FROM comment WHERE id > 0 ORDER BY id",
        &["1|Film|3|NULL", "2|Book|2|edited"],
    );
    assert_eq!(report["restored"], 1);
    assert_eq!(
        skipped(&report),
        ["comments newer_value 1", "comments row_gone 1"]
    );
}

#[test]
fn it_never_overwrites_a_newer_row_with_the_same_key() {
    let app = after_a_mistake(2, &COMMENTS.replace("set_null", "delete"));
    app.execute("INSERT INTO comment VALUES (1, 'Film', 1, 'newer')");
    let report = undo(&app, &[]);

    app.assert_rows(
        "SELECT * FROM comment WHERE id > 0 ORDER BY id",
        &["1|Film|1|newer", "2|Book|2|NULL"],
    );
    assert_eq!(skipped(&report), ["comments newer_value 1"]);
}

#[test]
fn a_row_cleaned_twice_gets_its_latest_reference_back() {
    let app = library::with(2);
    app.configure(COMMENTS);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    delete_and_sweep(
        &app,
        "UPDATE comment SET type = 'Film', target = 2 WHERE id = 1; DELETE FROM film WHERE id = 2",
    );
    app.execute("INSERT INTO book VALUES (1); INSERT INTO film VALUES (2)");
    undo(&app, &[]);

    app.assert_rows(COMMENT, &["1|Film|2|NULL"]);
}

#[test]
fn a_row_that_the_server_refuses_is_named_and_the_rest_come_back() {
    let app = after_a_mistake(3, TAGS);
    app.execute("ALTER TABLE tag ADD CONSTRAINT not_two CHECK (target <> 2) NOT VALID");
    let report = undo(&app, &[]);

    assert_eq!(skipped(&report), ["tags refused 1"]);
    assert!(
        report["skipped"][0]["detail"]
            .to_string()
            .contains("not_two"),
        "{report}"
    );
    app.run(&["undo", "--since", "1h"])
        .exits(0)
        .mentions(&["not_two"]);
    app.assert_rows(
        "SELECT target FROM tag WHERE type = 'Book' ORDER BY 1",
        &["1", "3"],
    );
}

#[test]
fn entries_of_an_association_no_longer_configured_are_skipped() {
    let app = after_a_mistake(1, &format!("{COMMENTS}{TAGS}"));
    app.configure(COMMENTS);
    assert_eq!(skipped(&undo(&app, &[])), ["tags not_configured 1"]);
    app.assert_rows(BOOK_LINKS, &["1|1"]);
}

#[test]
fn it_reverses_set_null_id_and_update() {
    let set_null_id = COMMENTS.replace("set_null", "set_null_id");
    let update = COMMENTS.replace("set_null", "update")
        + "set = \"body = 'gone'\"\nwhere = \"body IS NULL\"";
    for (associations, cleaned) in [(set_null_id, "1|Book|NULL|NULL"), (update, "1|Book|1|gone")] {
        let app = after_a_mistake(1, &associations);
        app.assert_rows(COMMENT, &[cleaned]);
        undo(&app, &[]);
        app.assert_rows(COMMENT, &["1|Book|1|NULL"]);
    }
}
