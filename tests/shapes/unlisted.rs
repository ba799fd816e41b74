//! What the data holds and the file does not say.

use serde_json::json;

use crate::support::{library, wait_until};

#[test]
fn a_type_that_a_deploy_starts_to_write_is_named() {
    let app = library::with(1);
    // Tags are too many to read whole, and no index leads with their type.
    app.execute(
        "DROP INDEX tag_pair; INSERT INTO tag SELECT repeat('x', 200), 'Book', 1 FROM generate_series(1, 40000);
         INSERT INTO comment VALUES (9, 'Old', 1)",
    );
    let daemon = app.start();
    daemon.wait_for_metric(r#"polyfk_unlisted_types{association="comments"}"#, 1);
    daemon.wait_for_metric(r#"polyfk_unlisted_types{association="tags"}"#, 0);
    app.connect().execute("UPDATE comment SET type = '<Song>' WHERE id = 9; INSERT INTO tag VALUES ('new', 'Song', 1)");

    let expected = json!([
        {"association": "comments", "type": "<Song>", "label": "\"<Song>\""},
        {"association": "tags", "type": "Song", "label": "\"Song\""},
    ]);
    daemon.wait_for_metric(r#"polyfk_unlisted_types{association="tags"}"#, 1);
    wait_until("both types", || app.status()["unlisted_types"] == expected);
    daemon.wait_for_log(&["no target lists", "tags", "Song"]);
    app.run(&["status"])
        .exits(0)
        .mentions(&["Types that no target lists", "<Song>"]);
    let page = daemon.get("/").body;
    assert!(page.contains("has types that no target lists") && !page.contains("Song"));
}

#[test]
fn an_id_that_means_none_is_pointed_out_with_its_condition() {
    let app = library::with(2);
    app.execute("INSERT INTO tag VALUES ('all', 'Book', 0); INSERT INTO film VALUES (0); INSERT INTO comment VALUES (9, 'Film', 0)");
    let advice = r#"where = "target <> 0""#;
    for (command, code) in [(&["check"][..], 0), (&["sweep", "--dry-run"], 3)] {
        let output = app
            .run(command)
            .exits(code)
            .mentions(&["tag has references with the id 0", advice]);
        assert!(!output.contains("comment has references"));
    }
    app.configure(&format!("{}{advice}", library::TAGS));
    assert!(!app.run(&["check"]).exits(0).contains("with the id"));
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count("tag WHERE target = 0"), 1);
}

#[test]
fn a_rare_placeholder_in_a_large_table_is_found_by_index() {
    let app = library::with(1);
    app.execute("INSERT INTO tag SELECT repeat('x', 200), 'Book', CASE n WHEN 30000 THEN -1 ELSE 1 END FROM generate_series(1, 60000) n");
    app.run(&["check"])
        .exits(0)
        .mentions(&[r#"where = "target <> -1""#]);
}

#[test]
fn a_mapping_that_matches_nothing_gets_a_warning() {
    let app = library::with(5);
    app.execute(
        "DROP VIEW link; ALTER TABLE tag ALTER target TYPE text;
         UPDATE tag SET target = 'book_' || target WHERE type = 'Book'; DELETE FROM film WHERE id > 1",
    );
    let output = app.run(&["check"]).exits(0);
    let output = output.mentions(&[
        "the mapping matches nothing",
        "of type Book in tag",
        "book_",
    ]);
    assert!(!output.contains("of type Film") && !output.contains("in comment"));
}
