//! Tables that cannot be targets or hold references.

use super::*;

/// The fix has worked if the application can delete from `table` and the delete is followed.
#[track_caller]
fn assert_followed(app: &App, table: &str) {
    let _daemon = app.start();
    app.execute(&format!("DELETE FROM {table} WHERE id = 1"));
    app.wait_for_rows("SELECT target FROM comment ORDER BY id", &["NULL", "2"]);
}

#[test]
fn a_missing_table_gets_the_nearest_name() {
    let app = app(
        "CREATE SCHEMA shop; CREATE TABLE shop.\"Order\" ();",
        COMMENTS,
    );
    app.configure(&comments("\"book\"", "\"books\""));
    error(&app, &["table books does not exist"])
        .at(6)
        .suggests("public.book?");
    app.configure(&comments("\"book\"", "\"order\""));
    error(&app, &["does not exist"]).suggests("shop.\"Order\"?");
    app.configure(&comments("\"comment\"", "\"zzz\""));
    error(&app, &["table zzz does not exist"])
        .at(2)
        .suggests("search_path");
}

#[test]
fn views_and_foreign_tables_are_refused_on_either_side() {
    let app = app(
        "CREATE VIEW plain AS SELECT * FROM comment;
         CREATE MATERIALIZED VIEW stored AS SELECT * FROM comment;
         CREATE FOREIGN DATA WRAPPER wrapper; CREATE SERVER remote FOREIGN DATA WRAPPER wrapper;
         CREATE FOREIGN TABLE far (id int, type text, target bigint) SERVER remote;",
        COMMENTS,
    );
    for (name, what) in [
        ("plain", "a view"),
        ("stored", "a materialized view"),
        ("far", "a foreign table"),
    ] {
        for (table, line) in [("\"book\"", 6), ("\"comment\"", 2)] {
            app.configure(&comments(table, &format!("\"{name}\"")));
            error(&app, &[&format!("{name} is {what}")])
                .at(line)
                .suggests("instead");
        }
    }
    app.configure(COMMENTS);
    app.execute("CREATE FOREIGN TABLE far_book () INHERITS (book) SERVER remote");
    error(&app, &["far_book is a foreign table"]);
}

#[test]
fn an_unlogged_target_is_refused() {
    let app = app("ALTER TABLE book SET UNLOGGED;", COMMENTS);
    error(&app, &["book is unlogged"])
        .at(6)
        .suggests("map a logged table")
        .cure(&app);
    assert_followed(&app, "book");
}

#[test]
fn an_unlogged_partition_is_refused() {
    let app = app(
        "CREATE TABLE event (id bigint PRIMARY KEY) PARTITION BY RANGE (id);
         CREATE UNLOGGED TABLE event_rest PARTITION OF event DEFAULT;",
        &comments("\"book\"", "\"event\""),
    );
    error(&app, &["event_rest is unlogged"]).cure(&app);
}

#[test]
fn a_target_needs_a_key() {
    let app = app(
        "ALTER TABLE book DROP CONSTRAINT book_pkey; CREATE INDEX ON book (id);",
        COMMENTS,
    );
    error(&app, &["book has no primary key"])
        .at(6)
        .suggests("key = ")
        .apply(&app);
    app.configure(&with_target("key = \"id\""));
    assert_sound(&app);
    assert_followed(&app, "book");
}

#[test]
fn a_key_outside_the_replica_identity_is_refused() {
    let isbn = "ALTER TABLE book ADD isbn bigint UNIQUE; UPDATE book SET isbn = id;";
    let app = app(isbn, &with_target("key = \"isbn\""));
    error(&app, &["replica identity of book lacks isbn"])
        .at(6)
        .cure(&app);
    assert_followed(&app, "book");
}

#[test]
fn a_target_without_a_replica_identity_is_refused() {
    let app = app("", COMMENTS);
    for change in [
        "ALTER TABLE book REPLICA IDENTITY NOTHING",
        "CREATE UNIQUE INDEX gone ON book (id);
         ALTER TABLE book REPLICA IDENTITY USING INDEX gone; DROP INDEX gone",
    ] {
        app.execute(change);
        error(&app, &["book has no usable replica identity"])
            .at(6)
            .cure(&app);
    }
}

#[test]
fn a_deferrable_key_is_refused_until_the_identity_is_full() {
    let deferrable = "ALTER TABLE book DROP CONSTRAINT book_pkey, ADD PRIMARY KEY (id) DEFERRABLE;";
    let app = app(deferrable, COMMENTS);
    app.run(&["run"]).exits(2);
    app.execute("DELETE FROM book WHERE id = 3");
    error(&app, &["DEFERRABLE"]).at(6).cure(&app);
    assert_followed(&app, "book");
}

#[test]
fn a_generated_key_works_from_version_18_and_is_refused_before() {
    let app = app(
        "CREATE TABLE scan (raw text, id bigint GENERATED ALWAYS AS (raw::bigint) STORED PRIMARY KEY);
         INSERT INTO scan VALUES ('1'), ('2');",
        &comments("\"book\"", "\"scan\""),
    );
    if app.cluster.version() < 18 {
        error(&app, &["scan.id is a generated column"])
            .at(6)
            .apply(&app);
    }
    assert_sound(&app);
    assert_followed(&app, "scan");
}

#[test]
fn a_generated_column_beside_the_key_never_makes_deletes_fail() {
    let app = app(
        "ALTER TABLE book ADD loud text GENERATED ALWAYS AS (upper(title)) STORED, REPLICA IDENTITY FULL;",
        COMMENTS,
    );
    assert_sound(&app);
    if app.cluster.version() >= 18 {
        app.execute("ALTER TABLE book ADD quiet text GENERATED ALWAYS AS (lower(title)) VIRTUAL");
        error(&app, &["replica identity"]).suggests("FULL does not work");
        app.execute("ALTER TABLE book REPLICA IDENTITY USING INDEX book_pkey");
    }
    assert_followed(&app, "book");
}

#[test]
fn a_child_without_a_replica_identity_is_refused() {
    let app = app(
        "CREATE TABLE rare_book () INHERITS (book); CREATE INDEX ON rare_book (id);
         DELETE FROM book WHERE id = 1; INSERT INTO rare_book VALUES (1);",
        COMMENTS,
    );
    error(&app, &["rare_book has no usable replica identity"])
        .at(6)
        .cure(&app);
    assert_followed(&app, "rare_book");
}

#[test]
fn each_partition_needs_a_replica_identity() {
    let app = app(
        "CREATE TABLE event (id bigint) PARTITION BY LIST (id); CREATE INDEX ON event (id);
         CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);
         CREATE TABLE event_2 PARTITION OF event FOR VALUES IN (2);
         INSERT INTO event VALUES (1), (2); ALTER TABLE event REPLICA IDENTITY FULL;",
        &comments("\"book\"", "\"event\", key = \"id\""),
    );
    let problems = problems(&app);
    assert_eq!(problems.len(), 2, "{problems:#?}");
    problems.iter().for_each(|problem| problem.apply(&app));
    assert_sound(&app);
    assert_followed(&app, "event");
}

#[test]
fn rules_on_the_referencing_table_are_refused() {
    let app = app(
        "CREATE RULE keep AS ON UPDATE TO comment DO INSTEAD NOTHING;",
        COMMENTS,
    );
    error(&app, &["comment has rules"]).at(2).suggests("report");
    app.configure(&comments("set_null", "report"));
    assert_sound(&app);
}

#[test]
fn associations_may_not_disagree_about_the_same_references() {
    let app = app(
        "CREATE TABLE archive (id bigint PRIMARY KEY);
         CREATE TABLE reply () INHERITS (comment); CREATE INDEX ON reply (type, target);",
        COMMENTS,
    );
    let both = comments("}]", "}, { type = \"Book\", table = \"archive\" }]");
    for narrow in [
        COMMENTS.to_owned(),
        comments("\"comment\"", "\"reply\""),
        format!("{COMMENTS}where = \"version > 0\"\n"),
    ] {
        app.configure(&format!("{narrow}{both}name = \"both\""));
        error(&app, &["live references to archive"]).at(1);
    }
    let apart = format!(
        "{COMMENTS}where = \"version > 0\"\n{both}name = \"both\"\nwhere = \"version < 0\""
    );
    app.configure(&apart);
    assert_sound(&app);
}
