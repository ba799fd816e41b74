//! Undo finds targets as the cleanup does.

use super::{delete_and_sweep, skipped, undo};
use crate::support::App;
use crate::support::library::{self, COMMENTS, TAGS};

#[test]
fn a_soft_deleted_target_counts_once_it_is_live_again() {
    let app = library::with(2);
    app.configure(&TAGS.replace(
        r#"table = "book""#,
        r#"table = "book", live_when = "title <> 'gone'""#,
    ));
    delete_and_sweep(&app, "UPDATE book SET title = 'gone'");
    app.execute("UPDATE book SET title = NULL WHERE id = 1");

    assert_eq!(skipped(&undo(&app, &[])), ["tags target_missing 1"]);
    app.assert_rows("SELECT target FROM tag WHERE type = 'Book'", &["1"]);
}

#[test]
fn a_composite_text_id_with_a_padded_type_and_two_target_tables() {
    let app = App::new(
        r#"CREATE SCHEMA "Odd";
           CREATE TABLE "Odd"."order" (tenant int, id uuid, PRIMARY KEY (tenant, id));
           CREATE TABLE archive (LIKE "Odd"."order" INCLUDING ALL);
           CREATE TABLE "Odd"."Note" (kind char(8), tenant text, "Id" varchar(40));
           INSERT INTO "Odd"."Note" SELECT 'O''B', n, upper(md5('a')) FROM generate_series(1, 3) n"#,
        r#"
        [[association]]
        name = "notes"
        table = '"Odd"."Note"'
        type_column = "kind"
        id_column = ["tenant", '"Id"']
        on_delete = "set_null_id"
        targets = [{ type = "O'B", table = '"Odd".order' }, { type = "O'B", table = "archive" }]
        "#,
    );
    let rows = r#"TABLE "Odd"."Note" ORDER BY tenant"#;
    let before = app.rows(rows);
    app.run(&["sweep"]).exits(0);
    app.execute(
        r#"INSERT INTO "Odd"."order" VALUES (1, md5('a')::uuid), (3, md5('b')::uuid);
           INSERT INTO archive VALUES (2, md5('a')::uuid)"#,
    );

    assert_eq!(skipped(&undo(&app, &[])), ["notes target_missing 1"]);
    app.assert_rows(rows, &[&before[0], &before[1], "O'B     |NULL|NULL"]);
}

#[test]
fn rows_that_are_each_others_targets() {
    let app = App::new(
        "CREATE TABLE post (id int PRIMARY KEY);
         CREATE TABLE twin (id int PRIMARY KEY, post int, other int);
         INSERT INTO post VALUES (1), (2);
         INSERT INTO twin VALUES (1, 1, 2), (2, 2, 1)",
        r#"
        [[association]]
        table = "twin"
        id_column = "post"
        on_delete = "delete"
        targets = [{ table = "post" }]

        [[association]]
        table = "twin"
        id_column = "other"
        on_delete = "delete"
        targets = [{ table = "twin" }]
        "#,
    );
    let _daemon = app.start();
    app.execute("DELETE FROM post WHERE id = 1");
    app.wait_for_count("twin", 0);
    app.execute("INSERT INTO post VALUES (1)");
    app.settle();

    assert_eq!(undo(&app, &[])["restored"], 2);
    app.settle();
    app.assert_rows("TABLE twin ORDER BY id", &["1|1|2", "2|2|1"]);
}

#[test]
fn a_dry_run_follows_chains() {
    let app = library::with(2);
    let on_comments =
        |text: &str| text.replace("[{", r#"[{ type = "Comment", table = "comment" }, {"#);
    app.configure(&(on_comments(TAGS) + &on_comments(&COMMENTS.replace("set_null", "delete"))));
    app.execute(
        "INSERT INTO comment VALUES (3, 'Comment', 1), (4, 'Comment', 3), (5, 'Comment', 2);
         INSERT INTO tag VALUES ('last', 'Comment', 4)",
    );
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1)");
    let left = app.count("link");

    for options in [&["--dry-run"][..], &[]] {
        assert_eq!(app.count("link"), left);
        let report = undo(&app, options);
        assert_eq!(report["restored"], 5, "{report}");
        assert_eq!(
            skipped(&report),
            ["comments target_missing 2", "tags target_missing 1"]
        );
    }
}

#[test]
fn rows_with_a_real_foreign_key_between_them() {
    let app = library::with(4);
    app.configure(&COMMENTS.replace("set_null", "delete"));
    app.execute(
        "ALTER TABLE comment ADD parent int REFERENCES comment;
         UPDATE comment SET parent = id + 1 WHERE id BETWEEN 1 AND 3",
    );
    let before = app.rows("TABLE comment ORDER BY id");
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book SELECT generate_series(1, 4)");

    assert_eq!(undo(&app, &[])["restored"], 4);
    assert_eq!(app.rows("TABLE comment ORDER BY id"), before);
}
