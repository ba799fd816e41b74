//! Sampling is safe on a production database.

use super::{comments, database, discover, found, summary, tables};

const PAIR: &str = "comments(commentable_type, commentable_id)";

#[test]
fn select_is_enough_and_an_unreadable_table_is_explained() {
    let app = database(&format!(
        "{}{}
        CREATE TABLE notes (owner_type text, owner_id bigint);
        CREATE ROLE reader LOGIN;
        ALTER ROLE reader SET default_transaction_read_only = on;
        GRANT SELECT ON comments, posts, videos TO reader;
        ALTER TABLE videos ENABLE ROW LEVEL SECURITY",
        tables("posts photos videos"),
        comments("('Post', 1), ('Photo', 1), ('Video', 1)")
    ));
    let url = app.cluster.url_as("reader");
    let output = app.run(&["discover", "--json", "--url", &url]).exits(0);
    assert_eq!(
        summary(&output),
        [
            &format!("{PAIR} report: Post=posts Photo?photos Video?videos"),
            "notes(owner_type, owner_id) report:"
        ]
    );
    output.mentions(&[
        "may not read photos",
        "BYPASSRLS",
        "cannot read all of the table's rows",
    ]);
}

#[test]
fn a_large_table_is_not_read_whole_and_its_rare_type_is_found() {
    let app = database(&format!(
        "{}{}
        ALTER TABLE comments SET (autovacuum_enabled = off);
        INSERT INTO comments (commentable_type, commentable_id)
            SELECT 'Post', n % 5 + 1 FROM generate_series(1, 100000) n;
        INSERT INTO comments (commentable_type, commentable_id) VALUES ('Photo', 1);
        ANALYZE",
        tables("posts photos"),
        comments("('Post', 1)")
    ));
    let output = discover(&app, &["--json", "--sample-rows", "1000"]);
    assert_eq!(
        summary(&output),
        [format!("{PAIR} delete: Photo=photos Post=posts")]
    );

    // A session reports its reads when it ends. Building the indexes read none of these rows.
    let read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables \
                WHERE relname = 'comments' AND idx_scan > 0";
    app.wait_for_count("pg_stat_activity WHERE application_name LIKE 'polyfk%'", 0);
    app.wait_for_count(&format!("({read}) seen"), 1);
    let rows: u64 = app.value(read).parse().unwrap();
    assert!((1..5000).contains(&rows), "{rows} rows were read");
}

#[test]
fn a_sample_that_may_lack_types_says_so() {
    let app = database(&format!(
        "{}
        CREATE TABLE likes (likeable_type text NOT NULL, likeable_id bigint NOT NULL);
        INSERT INTO likes SELECT 'Post', 1 FROM generate_series(1, 20)",
        tables("posts")
    ));
    discover(&app, &["--sample-rows", "10"]).mentions(&["10 references sampled, so rare types"]);
}

#[test]
fn a_locked_table_costs_one_timeout_and_the_rest_is_still_found() {
    let app = database(&format!(
        "{}{}
        CREATE TABLE likes (likeable_type text NOT NULL, likeable_id bigint NOT NULL);
        INSERT INTO likes VALUES ('Post', 1)",
        tables("posts"),
        comments("('Post', 1)")
    ));
    let likes = "likes(likeable_type, likeable_id) delete: Post=posts";
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK comments");
    let output = discover(&app, &["--json", "--sample-timeout", "2s"]);
    assert_eq!(summary(&output), [&format!("{PAIR} report:"), likes]);
    output.mentions(&["no sample", "timeout"]);

    migration.execute("COMMIT");
    assert_eq!(found(&app), [&format!("{PAIR} delete: Post=posts"), likes]);
}

#[test]
fn a_locked_target_is_left_open() {
    let app = database(&(tables("posts photos") + &comments("('Post', 1), ('Photo', 1)")));
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK photos");
    let output = discover(&app, &["--json", "--sample-timeout", "2s"]);
    assert_eq!(
        summary(&output),
        [format!("{PAIR} report: Post=posts Photo?photos")]
    );
}

#[test]
fn a_standby_will_do() {
    let app = database(&(tables("posts") + &comments("('Post', 1)")));
    let standby = app.cluster.standby();
    let output = app.run(&["discover", "--json", "--url", &standby.url()]);
    assert_eq!(
        summary(&output.exits(0)),
        [format!("{PAIR} delete: Post=posts")]
    );
}
