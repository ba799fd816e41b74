//! A role that is no superuser, with exactly the grants that `setup --print` gives.

use super::fixture::*;
use crate::support::*;

const SHELVES: &str = r#"
    [[association]]
    name = "shelves"
    table = "store.shelf"
    type_column = "type"
    id_column = "target"
    on_delete = "delete"
    order = { column = "position", per = ["owner"] }
    targets = [{ type = "Book", table = "book" }]
"#;

/// The tables belong to `migrator`, and polyfk connects as `cleaner`.
fn least_privileged(options: &[&str]) -> App {
    let schema = format!(
        "CREATE ROLE migrator; CREATE ROLE cleaner LOGIN;
         GRANT CREATE ON SCHEMA public TO migrator;
         CREATE SCHEMA store AUTHORIZATION migrator;
         SET ROLE migrator;
         {SCHEMA}
         CREATE TABLE store.shelf (owner int, position int, type text, target int, PRIMARY KEY (owner, position));
         CREATE INDEX ON store.shelf (type, target);
         INSERT INTO store.shelf SELECT 1, id - 1, 'Book', id FROM book"
    );
    let app = App::new(&schema, &format!("{TAGS}{NOTES}{SHELVES}"));
    run_printed_setup(&app, options);
    app.set("database.url", app.cluster.url_as("cleaner"));
    app
}

fn run_printed_setup(app: &App, options: &[&str]) {
    let arguments = [&["setup", "--print", "--role", "cleaner"], options].concat();
    for statement in app.run(&arguments).exits(0).stdout.split(";\n\n") {
        app.execute(statement);
    }
}

fn try_as(app: &App, role: &str, sql: &str) -> Result<Vec<String>, String> {
    app.connect().try_rows(&format!("SET ROLE {role}; {sql}"))
}

#[track_caller]
fn assert_denied(app: &App, role: &str, sql: &str) {
    let error = try_as(app, role, sql).expect_err(sql);
    assert!(error.starts_with("42501"), "{sql}: {error}");
}

#[test]
fn the_printed_grants_suffice_for_every_command() {
    for options in [&[][..], &["--allow-mending"]] {
        let app = least_privileged(options);
        app.set("cleanup.recheck_after", "100ms");
        app.run(&["check"]).exits(0);
        let _daemon = app.start();

        app.execute("DELETE FROM book WHERE id = 1");
        app.settle();
        assert_ids(&app, BOOK_TAGS, "2 3 4 5");
        assert_ids(&app, BOOK_NOTES, "2 3 4 5");
        app.assert_rows(
            "SELECT position FROM store.shelf ORDER BY target",
            &["0", "1", "2", "3"],
        );

        app.run(&["journal"])
            .exits(0)
            .mentions(&["tags", "notes", "shelves"]);
        app.execute(
            "INSERT INTO book VALUES (1); INSERT INTO tag (type, target) VALUES ('Film', 99)",
        );
        let undone = app
            .run(&["undo", "--since", "1h", "--json"])
            .exits(0)
            .json();
        assert_eq!(undone["restored"], 3, "{undone}");
        app.run(&["sweep"]).exits(0);
        assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
        app.run(&["retry"]).exits(0);
        assert_eq!(app.status()["active"], true);
    }
}

#[test]
fn the_printed_grants_allow_no_change_to_targets_or_tables() {
    let app = least_privileged(&[]);

    for sql in [
        "DELETE FROM book",
        "UPDATE book SET id = id + 10",
        "INSERT INTO book VALUES (6)",
        "DELETE FROM note",
        "TRUNCATE tag",
        "DROP TABLE tag",
        "CREATE ROLE other",
    ] {
        assert_denied(&app, "cleaner", sql);
    }
}

#[test]
fn a_lost_slot_is_rebuilt_without_the_right_to_mend() {
    let app = least_privileged(&[]);
    app.start().stop();
    app.execute("DELETE FROM book WHERE id = 1");
    drop_slot(&app);

    let _daemon = app.start();

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn silent_links_are_replaced_without_being_superuser() {
    let app = least_privileged(&[]);
    let proxy = behind_proxy(&app);
    app.set("database.url", proxy.url().replace("postgres@", "cleaner@"));
    let _daemon = app.start();

    proxy.strand();
    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn without_the_right_to_mend_the_type_stops_with_the_sql_to_run() {
    let app = least_privileged(&[]);
    let daemon = app.start();

    app.execute("ALTER PUBLICATION polyfk_delete DROP TABLE film; DELETE FROM film WHERE id = 1");
    let help = wait_for_broken(&app, &daemon, "tags");
    app.execute("DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_NOTES, "2 3 4 5");

    let sql = &help[help.find("ALTER PUBLICATION").expect(&help)..];
    app.execute(sql.split(';').next().unwrap());
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    daemon.wait_for_metric("polyfk_associations_paused", 0);
}

#[test]
fn without_the_right_to_mend_a_dropped_publication_is_reported_and_heals_after_setup() {
    let app = least_privileged(&[]);
    let daemon = app.start();

    app.execute("DROP PUBLICATION polyfk_delete; DELETE FROM book WHERE id = 1");
    daemon.wait_for_log(&["ERROR", "polyfk_delete"]);

    app.set("database.url", app.cluster.url());
    run_printed_setup(&app, &[]);
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn with_the_right_to_mend_a_recreated_table_and_a_dropped_publication_heal_alone() {
    let app = least_privileged(&["--allow-mending"]);
    let _daemon = app.start();

    let recreate =
        "DROP TABLE film; CREATE TABLE film (id int PRIMARY KEY); INSERT INTO film VALUES (4), (5)";
    try_as(&app, "migrator", recreate).unwrap();
    wait_for_ids(&app, FILM_TAGS, "4 5");

    app.execute("DROP PUBLICATION polyfk_delete; DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn without_the_right_to_mend_a_target_that_loses_its_key_is_still_unpublished() {
    let app = least_privileged(&[]);
    let _daemon = app.start();

    app.execute("ALTER TABLE film DROP CONSTRAINT film_pkey");

    app.wait_for_rows("DELETE FROM film WHERE id = 1 RETURNING id", &["1"]);
}

#[test]
fn a_revoked_grant_is_loud_and_loses_nothing() {
    let app = least_privileged(&[]);
    let daemon = app.start();

    app.execute("REVOKE SELECT ON film FROM cleaner; DELETE FROM film WHERE id = 1");
    let help = wait_for_broken(&app, &daemon, "tags");
    assert!(help.contains("GRANT"), "{help}");
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    app.execute("GRANT SELECT ON film TO cleaner");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn other_roles_cannot_read_the_journal_even_under_generous_default_privileges() {
    for printed in [false, true] {
        let app = books_and_films();
        app.execute(
            "CREATE ROLE reporting; CREATE ROLE cleaner;
             ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO PUBLIC, reporting;
             ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC, reporting",
        );
        if printed {
            run_printed_setup(&app, &[]);
        }
        let _daemon = app.start();
        app.execute("DELETE FROM film WHERE id = 1");
        app.wait_for_count("polyfk.journal", 1);

        for table in app
            .rows("SELECT table_name FROM information_schema.tables WHERE table_schema = 'polyfk'")
        {
            assert_denied(&app, "reporting", &format!("TABLE polyfk.{table}"));
        }
    }
}
