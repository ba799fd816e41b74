use crate::support::{App, library};

const FILM: &str = r#"{ type = "Film", table = "film" }"#;
const RETIRED: &str = r#"{ type = "Film", retired = true }"#;
const TYPES: &str = "SELECT type, count(*) FROM link GROUP BY 1 ORDER BY 1";

fn retire(app: &App) {
    app.configure(
        &[library::COMMENTS, library::TAGS]
            .concat()
            .replace(FILM, RETIRED),
    );
}

#[test]
fn a_missing_table_cleans_nothing_until_its_type_is_retired() {
    let app = library::with(3);
    app.execute("ALTER TABLE film RENAME TO former");
    app.run(&["sweep"]).mentions(&["table film does not exist"]);
    app.assert_rows(TYPES, &["Book|6", "Film|6"]);

    retire(&app);
    app.install_for("cleaner");
    app.run(&["check"]).exits(0);
    let daemon = app.start();
    assert!(daemon.get("/").body.contains("(retired)"));
    app.run(&["sweep", "--dry-run"]).exits(3);
    app.assert_rows(TYPES, &["Book|6", "Film|6"]);
    app.run(&["sweep"]).exits(0);
    app.assert_rows(TYPES, &["Book|6"]);
    app.run(&["journal", "--type", "Film"])
        .exits(0)
        .mentions(&["set_null", "delete"]);
    app.run(&["undo", "--since", "1h"])
        .exits(0)
        .mentions(&["target_missing"]);
    daemon.stop();

    app.execute("ALTER TABLE former RENAME TO film; GRANT SELECT ON film TO cleaner");
    app.configure(&[library::COMMENTS, library::TAGS].concat());
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(TYPES, &["Book|6", "Film|6"]);
}

#[test]
fn the_daemon_sweeps_a_type_whose_followed_table_was_dropped_under_the_brake() {
    let app = library::with(3);
    app.execute("INSERT INTO tag SELECT 'many', 'Film', 1 FROM generate_series(1, 1000)");
    app.start().stop();
    app.execute("DROP TABLE film");
    retire(&app);
    let _daemon = app.start();
    app.wait_for_rows(
        "SELECT association, type_value FROM polyfk.hold",
        &["tags|Film"],
    );
    app.wait_for_count("comment WHERE type = 'Film'", 0);
    assert_eq!(app.count("tag WHERE type = 'Film'"), 1003);
    app.run(&["sweep", "--force"]).exits(0);
    app.assert_rows(TYPES, &["Book|6"]);
}

#[test]
fn a_type_that_also_has_a_table_is_refused() {
    let app = library::with(1);
    let other = library::TAGS.replace("\"tags\"", "\"others\"");
    for (file, fragment) in [
        (
            library::TAGS.replace(FILM, &format!("{FILM}, {RETIRED}")),
            "is retired, and also has the table film",
        ),
        (
            library::TAGS.replace("table = \"film\"", "table = \"film\", retired = true"),
            "cannot have `table`",
        ),
        (
            library::TAGS.replace(FILM, RETIRED) + &other,
            "would take live references to film for orphans",
        ),
    ] {
        app.configure(&file);
        app.run(&["check"]).exits(2).mentions(&[fragment]);
        app.run(&["sweep", "--force"]).exits(2);
    }
    app.assert_rows(TYPES, &["Book|2", "Film|2"]);
}

#[test]
fn a_django_model_is_retired_with_its_dependents_and_may_then_lose_its_content_type() {
    let file = |retired: &str| {
        format!(
            r#"[[association]]
               table = "note"
               type_column = "content_type_id"
               id_column = "object_id"
               on_delete = "delete"
               dependents = [{{ table = "vote", on_delete = "delete" }}]
               targets = [{{ django_model = "shop.book", table = "book" }}, {{ {retired}, retired = true }}]"#
        )
    };
    let app = App::new(
        "CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
         INSERT INTO django_content_type VALUES (7, 'shop', 'book'), (8, 'shop', 'poll');
         CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book VALUES (1);
         CREATE TABLE note (id int PRIMARY KEY, content_type_id int REFERENCES django_content_type, object_id int);
         CREATE TABLE vote (note_id int REFERENCES note);
         INSERT INTO note VALUES (1, 7, 1), (2, 8, 1); INSERT INTO vote VALUES (1), (2)",
        &file("type = 7"),
    );
    app.run(&["check"])
        .exits(2)
        .mentions(&["is retired, and also has the table book"]);
    app.run(&["sweep", "--force"]);
    assert_eq!(app.count("note"), 2);

    app.configure(&file(r#"django_model = "shop.poll""#));
    app.run(&["sweep"]).exits(0);
    app.assert_rows("SELECT id, note_id FROM note, vote", &["1|1"]);
    app.execute("DELETE FROM django_content_type WHERE id = 8");
    app.run(&["check"]).exits(0);
}

#[test]
fn the_table_of_another_type_is_not_suggested() {
    let app = library::with(1);
    app.execute("ALTER TABLE book RENAME TO blog_post");
    let file = library::TAGS
        .replace("\"book\"", "\"blog_post\"")
        .replace("\"film\"", "\"blog_photo\"");
    let output = app.configure(&file).run(&["check"]).exits(2);
    assert!(
        !output
            .mentions(&["blog_photo does not exist", "retired = true"])
            .contains("did you mean")
    );
}
