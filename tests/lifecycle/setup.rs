use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};

const EVERYTHING: [&str; 5] = [
    "publication|polyfk_delete",
    "publication|polyfk_insert",
    "publication|polyfk_update",
    "schema|polyfk",
    "slot|polyfk_app",
];

#[test]
fn run_creates_what_it_needs_and_adds_nothing_to_the_applications_tables() {
    let app = library::with(1);
    let shape = "SELECT relname, relnatts, relhastriggers, relreplident FROM pg_class
                 WHERE relnamespace = 'public'::regnamespace ORDER BY 1";
    let before = app.rows(shape);
    let _daemon = app.start();

    assert_eq!(app.installed(), EVERYTHING);
    assert_eq!(app.rows(shape), before);
}

#[test]
fn deletes_after_setup_are_kept_for_the_first_run_also_by_a_second_setup() {
    let app = library::with(2);
    app.run(&["setup"]).exits(0);
    assert_eq!(app.installed(), EVERYTHING);
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["setup"]).exits(0);
    assert_eq!(app.installed(), EVERYTHING);

    let _daemon = app.start();
    app.settle();
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn neither_a_first_start_nor_a_new_association_cleans_the_backlog() {
    let app = library::with(2);
    app.execute("DELETE FROM book WHERE id = 1");
    for associations in [COMMENTS.to_owned(), format!("{COMMENTS}{TAGS}")] {
        app.configure(&associations);
        let daemon = app.start();
        app.settle();
        assert_eq!(app.status()["owed_sweeps"], serde_json::json!([]));
        daemon.stop();
        app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
    }
}

#[test]
fn print_changes_nothing() {
    let app = library::with(1);
    app.run(&["setup", "--print"])
        .exits(0)
        .mentions(&["CREATE PUBLICATION", "polyfk_app"]);
    app.assert_nothing_installed();
}

#[test]
fn the_printed_sql_is_all_that_a_plain_role_needs() {
    let app = library::with(2);
    app.install_for("cleaner");
    assert_eq!(app.installed(), EVERYTHING);
    app.execute("DELETE FROM book WHERE id = 1");
    let _daemon = app.start();

    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    app.assert_rows(
        "SELECT has_table_privilege('cleaner', 'book', 'INSERT, UPDATE, DELETE')",
        &["f"],
    );
}

#[test]
fn teardown_removes_polyfk_and_nothing_else() {
    let app = library::with(1);
    app.execute("CREATE PUBLICATION theirs FOR TABLE book");
    app.execute("SELECT pg_create_logical_replication_slot('theirs', 'pgoutput')");
    app.start().stop();

    for _twice in 0..2 {
        app.run(&["teardown"]).exits(0);
        assert_eq!(app.installed(), ["publication|theirs", "slot|theirs"]);
    }
    assert_eq!(app.count("link"), 4);
}

#[test]
fn teardown_works_after_the_configured_tables_are_gone() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    app.execute("DROP TABLE book, tag CASCADE");

    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();
}

#[test]
fn teardown_refuses_while_the_daemon_runs() {
    let app = library::with(2);
    let _daemon = app.start();
    let output = app.run(&["teardown"]).mentions(&["help"]);
    assert_ne!(output.code, 0);

    assert_eq!(app.installed(), EVERYTHING);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn statements_on_a_table_without_a_key_never_fail() {
    for extra in ["", "watch_writes = true"] {
        let app = library::with(1);
        app.configure(&format!("{TAGS}{extra}"));
        let _daemon = app.start();
        app.execute(
            "INSERT INTO tag VALUES ('new', 'Book', 1);
             UPDATE tag SET label = 'changed' WHERE label = 'new';
             DELETE FROM tag WHERE label = 'good'",
        );
        app.settle();
        app.assert_rows("TABLE tag", &["changed|Book|1"]);
        app.execute("TRUNCATE tag");
    }
}

#[test]
fn a_target_without_a_replica_identity_is_refused_and_stays_writable() {
    let app = library::with(1);
    app.execute("ALTER TABLE book DROP CONSTRAINT book_pkey");
    app.configure(&COMMENTS.replace(r#"table = "book""#, r#"table = "book", key = "id""#));
    app.run(&["setup"])
        .exits(2)
        .mentions(&["book", "REPLICA IDENTITY"]);
    app.assert_nothing_installed();
    let daemon = app.start();
    daemon.wait_for_log(&["type is broken", "book", "REPLICA IDENTITY"]);

    app.execute("UPDATE book SET title = 'changed'; DELETE FROM book");
}

#[test]
fn setup_leaves_an_active_instance_its_slot() {
    let app = library::with(2);
    let _daemon = app.start();
    let sender = "SELECT slot_name, active_pid FROM pg_replication_slots";
    let before = app.rows(sender);

    app.run(&["setup"])
        .exits(0)
        .mentions(&["already", "active"]);
    app.set("database.slot", "polyfk_other");
    app.run(&["setup"])
        .exits(1)
        .mentions(&["active instance", "database.slot"]);

    assert_eq!(app.rows(sender), before);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn setup_after_a_lost_slot_leaves_the_daemon_a_sweep() {
    let app = library::with(2);
    app.start().stop();
    app.wait_for_count("pg_replication_slots WHERE active", 0);
    app.execute("SELECT pg_drop_replication_slot('polyfk_app')");
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["setup"])
        .exits(0)
        .mentions(&["may have been missed"]);

    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn two_setups_at_once_both_succeed() {
    let app = library::with(1);
    for setup in [(); 2].map(|()| app.polyfk(&["setup"]).spawn()) {
        setup.wait().exits(0);
    }
    assert_eq!(app.installed(), EVERYTHING);
}
