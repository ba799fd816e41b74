//! A database that already feeds a subscriber through `FOR ALL TABLES`.

use std::{env, fs};

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, manual};
use crate::upgrade::{Released, run_script};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/store/subscribers.sql");

/// The publisher, and its subscriber.
fn pair(books: u32) -> (App, App) {
    let (app, replica) = (library::with(books), library::with(0));
    for side in [&app, &replica] {
        side.execute("ALTER TABLE tag REPLICA IDENTITY FULL");
    }
    replica.execute("ALTER SYSTEM SET wal_retrieve_retry_interval = '100ms'");
    replica.execute("SELECT pg_reload_conf()");
    app.execute("CREATE PUBLICATION warehouse FOR ALL TABLES");
    replica.execute(&format!(
        "CREATE SUBSCRIPTION feed CONNECTION '{}' PUBLICATION warehouse",
        app.cluster.url()
    ));
    replica.wait_for_count("pg_subscription_rel WHERE srsubstate <> 'r'", 0);
    (app, replica)
}

/// The SQL that `check` gives for subscribers.
fn printed_sql(app: &App, exit: i32) -> String {
    let report = app.run(&["check", "--json"]).exits(exit).json();
    let mut problems = report["problems"].as_array().unwrap().iter();
    let problem = problems.find(|problem| problem["message"].to_string().contains("warehouse"));
    let help = &problem.expect("check names the publication")["help"];
    help.as_str().unwrap().to_owned()
}

fn refresh(replica: &App) {
    replica.execute("ALTER SUBSCRIPTION feed REFRESH PUBLICATION");
    replica.wait_for_count("pg_subscription_rel WHERE srsubstate NOT IN ('s', 'r')", 0);
}

#[track_caller]
fn assert_never_stopped(replica: &App) {
    let log = replica.cluster.log();
    assert!(!log.contains("ERROR"), "{log}");
}

#[test]
fn a_first_install_creates_nothing_until_it_is_confirmed() {
    let app = library::with(1);
    app.execute(
        "ALTER TABLE tag REPLICA IDENTITY FULL; CREATE PUBLICATION warehouse FOR ALL TABLES",
    );
    for args in [
        &["check"][..],
        &["run"],
        &["sweep"],
        &["setup"],
        &["setup", "--print"],
    ] {
        let fix = ["warehouse", "--subscribers-ready", "CREATE TABLE IF NOT"];
        app.run(args).exits(2).mentions(&fix);
    }
    for args in [
        &["retry"][..],
        &["undo", "--since", "1h"],
        &["sweep", "--dry-run"],
    ] {
        app.run(args).exits(0);
    }
    assert_eq!(app.installed(), ["publication|warehouse"]);

    app.run(&["sweep", "--subscribers-ready"]).exits(0);
    assert_eq!(app.installed(), ["publication|warehouse", "schema|polyfk"]);
    app.run(&["sweep"]).exits(0);
    app.run(&["teardown"]).exits(0);

    let print = app.run(&["setup", "--print", "--subscribers-ready"]);
    run_script(&app, &print.exits(0).stdout);
    app.run(&["check"]).exits(0).mentions(&["warehouse"]);
    app.start().stop();
}

#[test]
fn a_daemon_whose_schema_is_dropped_does_not_make_it_again_unasked() {
    let app = library::with(1);
    let daemon = app.start();
    app.execute("CREATE PUBLICATION warehouse FOR ALL TABLES; DROP SCHEMA polyfk CASCADE");
    daemon.wait_for_log(&["warehouse", "--subscribers-ready"]);
    assert_eq!(app.count("pg_namespace WHERE nspname = 'polyfk'"), 0);
}

#[test]
fn a_prepared_subscriber_goes_on_also_after_a_refresh() {
    let (app, replica) = pair(3);
    let sql = printed_sql(&app, 2);
    replica.execute(&sql);
    app.run(&["setup", "--subscribers-ready"]).exits(0);
    app.set("cleanup.recheck_after", "1s");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    replica.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);

    refresh(&replica);
    replica.execute(&sql);
    app.execute("DELETE FROM book WHERE id = 2");
    replica.wait_for_rows(BOOK_LINKS, &["3|2"]);
    app.wait_for_count("polyfk.pending", 0);
    app.execute("INSERT INTO book VALUES (1), (2)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.run(&["sweep"]).exits(0);

    app.execute("INSERT INTO tag VALUES ('last', 'Book', 3)");
    replica.wait_for_rows(BOOK_LINKS, &["1|2", "2|2", "3|3"]);
    replica.wait_for_count("polyfk.journal_undone", 4);
    assert_never_stopped(&replica);
    replica.run(&["run"]).exits(2).mentions(&["subscription"]);
}

#[test]
fn the_manuals_sql_carries_a_subscriber_through_an_upgrade() {
    let Some(old) = Released::get() else { return };
    let (app, replica) = pair(3);
    // The subscriber has all of the released schema, as from `pg_dump --schema-only`.
    old.polyfk(&replica, &["sweep"]).run().exits(0);
    replica.execute("TRUNCATE polyfk.migration, polyfk.state, polyfk.association");
    let daemon = old.polyfk(&app, &["run"]).start();
    refresh(&replica);
    app.execute("DELETE FROM book WHERE id = 1");
    replica.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);

    printed_sql(&app, 0);
    replica.execute(&manual::example("Logical replicas"));
    daemon.stop();
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 2");
    replica.wait_for_rows(BOOK_LINKS, &["3|2"]);

    refresh(&replica);
    app.execute("DELETE FROM book WHERE id = 3");
    replica.wait_for_rows(BOOK_LINKS, &[]);
    assert_never_stopped(&replica);
}

/// Each table's name, the columns of its primary key with their types, and its other columns.
const TABLES: &str = "
    SELECT relname,
           string_agg(definition, ',' ORDER BY place) FILTER (WHERE place IS NOT NULL),
           string_agg(name, ', ' ORDER BY place) FILTER (WHERE place IS NOT NULL),
           coalesce(string_agg(definition, ',' ORDER BY attnum) FILTER (WHERE place IS NULL), '')
    FROM pg_class c
    JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    LEFT JOIN pg_constraint k ON conrelid = c.oid AND contype = 'p',
    LATERAL (SELECT quote_ident(attname), format('%I %s', attname, format_type(atttypid, atttypmod)),
                    array_position(conkey, attnum)) parts (name, definition, place)
    WHERE relnamespace = 'polyfk'::regnamespace AND relkind = 'r' AND relpersistence = 'p'
    GROUP BY relname ORDER BY relname";

fn sql_for_table(row: &str) -> String {
    let [table, key_columns, key, others] = row.split('|').collect::<Vec<_>>()[..] else {
        panic!("{row}")
    };
    // Under such a publication, the publisher's own updates and deletes would fail.
    assert_ne!(key, "NULL", "polyfk.{table} has no primary key");
    let key_columns = key_columns.replace(',', ", ");
    let mut sql = format!(
        "CREATE TABLE IF NOT EXISTS polyfk.{table} ({key_columns}, PRIMARY KEY ({key}));\n"
    );
    if !others.is_empty() {
        let add = Vec::from_iter(
            others
                .split(',')
                .map(|column| format!("ADD IF NOT EXISTS {column}")),
        );
        let lines = Vec::from_iter(add.chunks(3).map(|line| line.join(", ")));
        sql += &format!(
            "ALTER TABLE polyfk.{table}\n    {};\n",
            lines.join(",\n    ")
        );
    }
    sql
}

#[test]
fn the_sql_in_the_code_and_the_manual_follows_from_the_migrations() {
    let app = library::with(1);
    app.run(&["sweep"]).exits(0);
    let tables = String::from_iter(app.rows(TABLES).iter().map(|row| sql_for_table(row)));
    let sql = format!("CREATE SCHEMA IF NOT EXISTS polyfk;\n{tables}");
    let example = format!("-- On each subscriber:\n{sql}");

    if env::var_os("POLYFK_TEST_UPDATE").is_some() {
        let text = fs::read_to_string(manual::OPERATIONS).unwrap();
        let text = text.replace(&manual::example("Logical replicas"), &example);
        fs::write(manual::OPERATIONS, text).unwrap();
        fs::write(FILE, &sql).unwrap();
    }
    let fix = "run this test with POLYFK_TEST_UPDATE=1 to write it anew";
    assert_eq!(fs::read_to_string(FILE).unwrap(), sql, "{fix}");
    assert_eq!(manual::example("Logical replicas"), example, "{fix}");
}
