use crate::support::App;

const SCHEMA: &str = "
    CREATE TABLE post (id int PRIMARY KEY);
    CREATE TABLE comment (id int PRIMARY KEY, type text, target int);
    CREATE TABLE reaction (id int PRIMARY KEY, type text, target int);
    INSERT INTO post VALUES (1), (2)";

const ASSOCIATIONS: &str = r#"
[[association]]
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Post", table = "post" }, { type = "Comment", table = "comment" }]

[[association]]
table = "reaction"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Post", table = "post" }, { type = "Comment", table = "comment" }]
"#;

#[test]
fn a_chain_is_cleaned_to_its_end() {
    let app = App::new(SCHEMA, ASSOCIATIONS);
    app.execute(
        "INSERT INTO comment VALUES (1, 'Post', 1), (100, 'Post', 2);
         INSERT INTO comment SELECT n, 'Comment', n - 1 FROM generate_series(2, 20) n;
         INSERT INTO reaction VALUES (1, 'Comment', 1), (2, 'Comment', 20), (3, 'Comment', 100), (4, 'Post', 2)",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM post WHERE id = 1");

    app.wait_for_rows("SELECT id FROM reaction ORDER BY 1", &["3", "4"]);
    app.assert_rows("SELECT id FROM comment", &["100"]);
}

#[test]
fn a_cycle_is_cleaned_and_ends() {
    let app = App::new(SCHEMA, ASSOCIATIONS);
    app.execute(
        "INSERT INTO comment VALUES (1, 'Comment', 3), (2, 'Comment', 1), (3, 'Comment', 2);
         INSERT INTO comment VALUES (4, 'Comment', 5), (5, 'Comment', 4), (6, 'Comment', 6)",
    );
    let daemon = app.start();
    app.execute("DELETE FROM comment WHERE id = 1");
    app.wait_for_rows("SELECT id FROM comment ORDER BY 1", &["4", "5", "6"]);
    app.settle();

    daemon.wait_for_metric("polyfk_deletes_seen_total", 3);
    daemon.wait_for_metric("polyfk_references_cleaned_total", 2);
    assert_eq!(app.count("comment"), 3);
}
