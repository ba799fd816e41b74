//! Columns, tables and associations that change their names between a cleanup and its undo.

use serde_json::json;

use super::{after_a_mistake, delete_and_sweep, skipped, undo};
use crate::support::App;
use crate::support::library::{self, COMMENTS, TAGS};

const BOOK_TAG: &str = "SELECT * FROM tag WHERE target = 1 AND type = 'Book'";

/// The book's one comment, `1|Book|1|text|7|8`, was cleaned by `action`, and the book is back.
fn cleaned(action: &str) -> App {
    let app = library::with(1);
    app.configure(&COMMENTS.replace("set_null", action));
    app.execute(
        "DROP VIEW link; DELETE FROM comment WHERE id < 0;
         ALTER TABLE comment ADD a int DEFAULT 7, ADD b int DEFAULT 8;
         UPDATE comment SET body = 'text'; ALTER TABLE comment ALTER a DROP DEFAULT",
    );
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1)");
    app
}

fn widen(column: &str) -> String {
    format!(
        "ALTER TABLE comment ADD wide bigint; UPDATE comment SET wide = {column};
         ALTER TABLE comment DROP {column}; ALTER TABLE comment RENAME wide TO {column};"
    )
}

/// Writes the journal's rows anew, as a restore does, for a table whose columns have other numbers.
const RESTORE: &str = "UPDATE polyfk.journal_batch SET column_numbers = '{6,5,4,3,2,1}'";

const FORMAT_1: &str = "UPDATE polyfk.journal_batch
    SET stamp = NULL, table_oid = NULL, column_numbers = NULL, column_types = NULL, meanings = NULL";

#[test]
fn a_row_returns_whole_after_columns_are_renamed_and_swap_names() {
    let app = cleaned("delete");
    app.execute(
        "ALTER TABLE comment RENAME body TO words; ALTER TABLE comment RENAME a TO c;
         ALTER TABLE comment RENAME b TO a; ALTER TABLE comment RENAME c TO b",
    );
    assert_eq!(undo(&app, &[])["left_out"], json!([]));
    app.assert_rows("SELECT words, a, b FROM comment", &["text|8|7"]);
}

#[test]
fn a_dropped_column_is_reported_and_a_new_one_with_its_name_gets_nothing() {
    let app = cleaned("delete");
    app.execute("ALTER TABLE comment DROP body, ADD body text DEFAULT 'new'");
    app.run(&["undo", "--since", "1h", "--dry-run"])
        .exits(0)
        .mentions(&["column body has been dropped"]);
    assert_eq!(
        undo(&app, &[])["left_out"],
        json!([{"association": "comments", "column": "body", "references": 1}])
    );
    app.assert_rows("SELECT id, body FROM comment", &["1|new"]);
}

#[test]
fn a_bigint_column_that_replaced_an_int_gets_its_value() {
    for action in ["delete", "set_null"] {
        let app = cleaned(action);
        app.execute(&(widen("id") + &widen("target") + &widen("a")));
        app.execute("ALTER TABLE comment ADD PRIMARY KEY (id)");
        assert_eq!(undo(&app, &[])["left_out"], json!([]));
        app.assert_rows("SELECT id, type, target, a FROM comment", &["1|Book|1|7"]);
    }
}

#[test]
fn a_key_that_was_numbered_anew_leads_to_no_other_row() {
    let app = cleaned("set_null");
    app.execute(
        "INSERT INTO comment (id, body) VALUES (2, 'other'); UPDATE comment SET b = b WHERE id = 1;
         ALTER TABLE comment DROP id, ADD id bigserial PRIMARY KEY",
    );
    assert_eq!(skipped(&undo(&app, &[])), ["comments row_gone 1"]);
    assert_eq!(app.count("comment WHERE target IS NOT NULL"), 0);
}

#[test]
fn the_table_its_pair_its_target_and_the_association_can_all_be_renamed() {
    for action in ["delete", "set_null"] {
        let app = cleaned(action);
        app.execute(
            "ALTER TABLE comment RENAME type TO kind; ALTER TABLE comment RENAME target TO about;
             ALTER TABLE comment RENAME TO note; ALTER TABLE book RENAME TO volume",
        );
        app.configure(&format!(
            r#"[[association]]
            table = "note"
            type_column = "kind"
            id_column = "about"
            on_delete = "{action}"
            targets = [{{ type = "Book", table = "volume" }}]"#
        ));
        assert_eq!(undo(&app, &["--association", "note.about"])["restored"], 1);
        app.assert_rows("TABLE note", &["1|Book|1|text|7|8"]);
    }
}

#[test]
fn an_id_column_that_swapped_names_with_another_is_not_taken_for_it() {
    let app = cleaned("delete");
    app.execute(
        "ALTER TABLE comment RENAME a TO c; ALTER TABLE comment RENAME target TO a;
         ALTER TABLE comment RENAME c TO target",
    );
    assert_eq!(skipped(&undo(&app, &[])), ["comments not_configured 1"]);
    app.configure(&COMMENTS.replace("\"target\"", "\"a\""));
    undo(&app, &[]);
    app.assert_rows("SELECT a, target FROM comment", &["1|7"]);
}

#[test]
fn a_table_that_has_become_a_partition_keeps_its_columns() {
    let app = after_a_mistake(1, TAGS);
    app.execute(
        "ALTER TABLE tag RENAME TO old_tag;
         CREATE TABLE tag (target int, type text, label text) PARTITION BY LIST (target);
         ALTER TABLE tag ATTACH PARTITION old_tag DEFAULT; ALTER TABLE tag RENAME label TO word",
    );
    undo(&app, &[]);
    app.assert_rows(BOOK_TAG, &["1|Book|good"]);
}

#[test]
fn a_table_that_was_replaced_by_a_copy_goes_by_name() {
    let app = after_a_mistake(1, TAGS);
    app.execute(
        "ALTER TABLE tag RENAME TO old_tag; CREATE TABLE tag AS SELECT target, type, label FROM old_tag",
    );
    undo(&app, &[]);
    app.assert_rows(BOOK_TAG, &["1|Book|good"]);
}

#[test]
fn a_restored_or_older_entry_goes_by_name_and_is_refused_where_that_fails() {
    for age in [RESTORE, FORMAT_1] {
        let app = cleaned("delete");
        app.execute(age);
        app.execute("ALTER TABLE comment DROP b; ALTER TABLE comment RENAME body TO words");
        let report = undo(&app, &[]);
        assert_eq!(skipped(&report), ["comments refused 1"]);
        assert!(report["skipped"].to_string().contains("body"), "{report}");

        app.execute("ALTER TABLE comment RENAME words TO body");
        assert_eq!(undo(&app, &[])["left_out"][0]["column"], "b");
        app.assert_rows("TABLE comment", &["1|Book|1|text|7"]);
    }
}

#[test]
fn an_older_update_needs_its_key_but_not_the_columns_that_it_left_alone() {
    let app = cleaned("set_null");
    app.execute(FORMAT_1);
    app.execute("ALTER TABLE comment RENAME body TO words; ALTER TABLE comment RENAME id TO key");
    assert_eq!(skipped(&undo(&app, &[])), ["comments refused 1"]);
    app.execute("ALTER TABLE comment RENAME key TO id");
    assert_eq!(undo(&app, &[])["restored"], 1);
}

#[test]
fn a_list_keeps_its_order_across_renames() {
    let list = |table: &str, per: &str, position: &str| {
        format!(
            r#"[[association]]
            table = "{table}"
            id_column = "book"
            on_delete = "delete"
            order = {{ column = "{position}", per = ["{per}"] }}
            targets = [{{ table = "book" }}]"#
        )
    };
    let app = App::new(
        "CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book SELECT generate_series(1, 5);
         CREATE TABLE entry AS SELECT 1 AS shelf, id - 1 AS position, id AS book FROM book",
        &list("entry", "shelf", "position"),
    );
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 4");
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    app.execute(
        "ALTER TABLE entry RENAME shelf TO rack; ALTER TABLE entry RENAME position TO place;
         ALTER TABLE entry RENAME TO item",
    );
    app.configure(&list("item", "rack", "place"));
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 2");
    app.execute("INSERT INTO book VALUES (4)");
    undo(&app, &[]);
    app.assert_rows("SELECT book FROM item ORDER BY place", &["3", "4", "5"]);
}
