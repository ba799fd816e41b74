//! What has changed between a cleanup and its undo.

use super::{after_a_mistake, delete_and_sweep, skipped, undo};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};

#[test]
fn row_level_security_is_an_error() {
    // On the target it stops both associations, and on a referencing table only its own.
    for (table, code, links) in [("book", 2, &[][..]), ("tag", 0, &["1|1"])] {
        let app = after_a_mistake(1, &format!("{COMMENTS}{TAGS}"));
        app.install_for("cleaner");
        app.execute(&format!("ALTER TABLE {table} ENABLE ROW LEVEL SECURITY"));
        app.run(&["undo", "--since", "1h"])
            .exits(code)
            .mentions(&["row-level security", table]);
        app.assert_rows(BOOK_LINKS, links);
    }
}

#[test]
fn a_missing_privilege_is_an_error_before_any_row_changes() {
    let app = after_a_mistake(1, &format!("{COMMENTS}{TAGS}"));
    app.install_for("cleaner");
    for (privilege, code) in [
        ("SELECT ON book", 2),
        ("INSERT ON tag", 1),
        ("UPDATE ON comment", 1),
    ] {
        app.execute(&format!("REVOKE {privilege} FROM cleaner"));
        app.run(&["undo", "--since", "1h"])
            .exits(code)
            .mentions(&[&format!("GRANT {} ON", &privilege[..6])]);
        app.assert_rows(BOOK_LINKS, &[]);
        app.execute(&format!("GRANT {privilege} TO cleaner"));
    }
    assert_eq!(undo(&app, &[])["restored"], 2);
}

#[test]
fn a_wrong_mapping_is_undone_once_the_file_is_corrected_whatever_its_action_now() {
    let app = library::with(2);
    app.configure(&TAGS.replace(r#"table = "book""#, r#"table = "shelf""#));
    delete_and_sweep(&app, "CREATE TABLE shelf (id int PRIMARY KEY)");
    assert_eq!(skipped(&undo(&app, &[])), ["tags target_missing 2"]);

    app.configure(&TAGS.replace("\"delete\"", "\"report\""));
    assert_eq!(undo(&app, &[])["restored"], 2);
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
}

#[test]
fn a_name_that_now_means_other_columns_restores_nothing() {
    let app = after_a_mistake(1, COMMENTS);
    app.configure(
        &COMMENTS
            .replace("\"target\"", "\"id\"")
            .replace("set_null", "delete"),
    );
    assert_eq!(skipped(&undo(&app, &[])), ["comments not_configured 1"]);
}

#[test]
fn rows_without_a_key_that_are_there_again_are_not_doubled() {
    let app = library::with(3);
    app.configure(TAGS).set("cleanup.batch_rows", 2);
    delete_and_sweep(
        &app,
        "INSERT INTO tag TABLE tag UNION ALL TABLE tag; DELETE FROM book",
    );
    app.execute(
        "INSERT INTO book VALUES (1), (2), (3);
         INSERT INTO tag SELECT 'good', 'Book', unnest(ARRAY[1, 1, 1, 2]);
         INSERT INTO tag VALUES ('other', 'Book', 3)",
    );
    for restored in [5, 0] {
        let report = undo(&app, &[]);
        assert_eq!(report["restored"], restored);
        assert_eq!(skipped(&report), ["tags newer_value 4"]);
        app.assert_rows(
            "SELECT target, count(*) FROM tag WHERE type = 'Book' AND label = 'good' GROUP BY 1 ORDER BY 1",
            &["1|3", "2|3", "3|3"],
        );
    }
}

#[test]
fn a_newer_row_that_holds_a_unique_value_stays() {
    let app = after_a_mistake(2, TAGS);
    app.execute(
        "CREATE UNIQUE INDEX ON tag (type, target); INSERT INTO tag VALUES ('newer', 'Book', 1)",
    );
    assert_eq!(skipped(&undo(&app, &[])), ["tags newer_value 1"]);
    app.assert_rows(
        "SELECT label FROM tag WHERE type = 'Book' ORDER BY target",
        &["newer", "good"],
    );
}

#[test]
fn a_value_that_no_longer_fits_is_refused_and_not_cut() {
    let app = after_a_mistake(1, TAGS);
    app.execute("DELETE FROM tag; ALTER TABLE tag ALTER label TYPE varchar(3)");
    assert_eq!(skipped(&undo(&app, &[])), ["tags refused 1"]);
    assert_eq!(app.count("tag"), 0);
}

#[test]
fn a_change_that_a_trigger_swallows_can_be_undone_later() {
    let app = after_a_mistake(1, &format!("{COMMENTS}{TAGS}"));
    app.execute(
        "CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
         CREATE TRIGGER swallow BEFORE INSERT ON tag FOR EACH ROW EXECUTE FUNCTION swallow();
         CREATE TRIGGER swallow BEFORE UPDATE ON comment FOR EACH ROW EXECUTE FUNCTION swallow()",
    );
    assert_eq!(
        skipped(&undo(&app, &[])),
        ["comments refused 1", "tags refused 1"]
    );
    app.execute("DROP FUNCTION swallow CASCADE");
    assert_eq!(undo(&app, &[])["restored"], 2);
}

#[test]
fn a_deferred_constraint_refuses_in_a_dry_run_too() {
    let app = after_a_mistake(2, TAGS);
    app.execute(
        "ALTER TABLE tag ADD FOREIGN KEY (target) REFERENCES film DEFERRABLE INITIALLY DEFERRED;
         DELETE FROM tag WHERE target = 2; DELETE FROM film WHERE id = 2",
    );
    for options in [&["--dry-run"][..], &[]] {
        let report = undo(&app, options);
        assert_eq!(report["restored"], 1);
        assert_eq!(skipped(&report), ["tags refused 1"]);
    }
}

#[test]
fn a_value_that_set_wrote_and_the_application_changed_stays() {
    let app = library::with(2);
    app.execute("ALTER TABLE comment ADD version int DEFAULT 7");
    app.configure(&format!("{COMMENTS}set = \"version = version + 1\""));
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1), (2); UPDATE comment SET version = 9 WHERE id = 2");

    assert_eq!(skipped(&undo(&app, &[])), ["comments newer_value 1"]);
    app.assert_rows(
        "SELECT target, version FROM comment WHERE id > 0 ORDER BY id",
        &["1|7", "NULL|9"],
    );
}
