use super::*;

const CASCADES: &str = "
    CREATE TABLE vote (id serial PRIMARY KEY, comment_id int REFERENCES comment ON DELETE CASCADE);
    CREATE TABLE flag (vote_id int REFERENCES vote ON DELETE CASCADE INITIALLY DEFERRED);
    CREATE TABLE board (id int PRIMARY KEY, pinned int REFERENCES comment ON DELETE SET NULL);
    CREATE TABLE seen (who text, comment_id int REFERENCES comment ON DELETE SET NULL);
    INSERT INTO vote (comment_id) SELECT id FROM comment, generate_series(1, 2);
    INSERT INTO flag SELECT id FROM vote, generate_series(1, 2);
    INSERT INTO board VALUES (1, 107), (2, 207);
    INSERT INTO seen VALUES ('a', 101), ('a', 101), ('a', NULL), ('b', 102);";

const TABLES: &[&str] = &["comment", "vote", "flag", "board", "seen"];
const COUNTS: [&str; 4] = [
    "board set_null 1",
    "flag delete 200",
    "seen set_null 3",
    "vote delete 100",
];

#[test]
fn the_servers_own_cascades_are_journalled_and_undone() {
    let app = blog(CASCADES, "");
    app.install_for("cleaner");
    round_trip(&app, TABLES, |report| assert_eq!(counts(report), COUNTS));
}

#[test]
fn a_large_cascade_is_taken_in_parts() {
    let app = blog(
        &format!(
            "{CASCADES} INSERT INTO vote (comment_id) SELECT 101 FROM generate_series(1, 300)"
        ),
        "",
    );
    app.set("cleanup.batch_rows", 25);
    round_trip(&app, TABLES, |_| {
        assert_eq!(
            app.count("polyfk.journal_batch WHERE json_array_length(old_rows) > 25"),
            0
        );
    });
}

#[test]
fn older_grants_clean_as_before_and_get_the_grant_that_undo_needs() {
    let app = blog("", "");
    app.install_for("cleaner");
    app.execute(CASCADES);
    let grant = r#"GRANT SELECT, UPDATE, DELETE, INSERT ON "public"."vote" TO "cleaner";"#;
    app.run(&["check"])
        .exits(0)
        .mentions(&["vote_comment_id_fkey", grant]);
    app.execute("DELETE FROM post WHERE id = 2");
    sweep(&app, &[], 0);
    assert_eq!(
        (app.count("vote"), app.count("polyfk.journal_related")),
        (100, 0)
    );

    // Reading is enough for the journal.
    app.execute("GRANT SELECT ON vote, flag, board, seen TO cleaner");
    app.set("cleanup.batch_rows", 3);
    let before = dump(&app, TABLES);
    app.execute("DELETE FROM post WHERE id = 1");
    assert_eq!(counts(&sweep(&app, &[], 0)), COUNTS);
    app.execute("INSERT INTO post VALUES (1)");
    app.run(&["check"])
        .exits(0)
        .mentions(&["cannot write that table", grant]);
    app.run(&["undo", "--since", "1h"])
        .exits(0)
        .mentions(&["Restored 50 references", "which undo needs"]);
    app.set("database.url", app.cluster.url());
    undo(&app, &[]);
    assert_eq!(dump(&app, TABLES), before);
}

#[test]
fn a_cascade_that_a_migration_has_just_added_is_journalled() {
    let app = blog("", "");
    let _daemon = app.start();
    app.execute(&format!("{CASCADES} DELETE FROM post WHERE id = 1"));
    app.wait_for_count("comment", 50);
    assert_eq!(app.count("polyfk.journal_related"), 304);
}

#[test]
fn undo_does_not_overwrite_a_key_that_was_set_since() {
    let app = blog(CASCADES, "");
    app.execute("DELETE FROM post WHERE id = 1");
    sweep(&app, &[], 0);
    app.execute("INSERT INTO post VALUES (1); UPDATE board SET pinned = 201 WHERE id = 1");
    let skipped = &undo(&app, &[])["related"]["skipped"][0];
    assert_eq!(
        (&skipped["table"], &skipped["reason"]),
        (&"board".into(), &"newer_value".into())
    );
    app.assert_rows("SELECT pinned FROM board ORDER BY id", &["201", "207"]);
}
