//! The nightly `pg_dump` of the database's owner, where another role runs polyfk.

use super::*;
use crate::support::library::{BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{Signal, wait_until};
use crate::upgrade::Released;

const OWNER_READS: &str = "SELECT has_table_privilege('owner', 'polyfk.journal_batch', 'SELECT')
    OR has_table_privilege('owner', 'polyfk.journal', 'SELECT')";

/// The help of the warning about `pg_dump`, if `check` gives one that names `table`.
fn choice(app: &App, table: &str) -> Option<String> {
    let report = app.run(&["check", "--json"]).exits(0).json();
    let mut problems = report["problems"].as_array().unwrap().iter();
    let problem = problems.find(|problem| problem["message"].to_string().contains("pg_dump"))?;
    assert!(problem["message"].to_string().contains(table), "{problem}");
    Some(problem["help"].as_str().unwrap().to_owned())
}

#[test]
fn it_works_whichever_way_a_superuser_installed_polyfk() {
    if !has_clients() {
        return;
    }
    let app = owned_library(2);
    let ways: [&dyn Fn(); 4] = [
        &|| drop(app.run(&["sweep"]).exits(0)),
        &|| drop(app.run(&["setup"]).exits(0)),
        &|| drop(app.start().stop()),
        &|| app.install_for("cleaner"),
    ];
    for install in ways {
        install();
        let dump = app.dump_as("owner", &[]).exits(0);
        assert!(
            !dump
                .mentions(&["COPY polyfk.journal_batch"])
                .contains("lz4")
        );
        assert_eq!(choice(&app, ""), None);
        app.run(&["teardown"]).exits(0);
    }
}

#[test]
fn the_owner_can_only_read() {
    let app = owned_library(1);
    app.run(&["setup"]).exits(0);
    let installed = app.installed();
    for command in ["status", "journal"] {
        app.run_as("owner", &[command]).exits(0);
    }
    for command in ["check", "run", "sweep", "setup", "pause"] {
        let output = app.run_as("owner", &[command]).exits(2);
        output.mentions(&["not write", "setup --print --role owner"]);
    }
    let output = app.run_as("owner", &["teardown"]).exits(2);
    output.mentions(&["role that owns"]);
    assert_eq!(app.installed(), installed);
}

#[test]
fn it_works_after_an_upgrade_and_so_does_a_backup_roles() {
    let Some(old) = Released::get().filter(|_| has_clients()) else {
        return;
    };
    for users in ["backup, feed", "PUBLIC"] {
        dumps_after_an_upgrade(old, users);
    }
}

/// `users` have `USAGE` on the schema.
fn dumps_after_an_upgrade(old: Released, users: &str) {
    let app = owned_library(2);
    old.install_for(&app, "cleaner");
    app.execute("DELETE FROM book WHERE id = 1");
    old.polyfk(&app, &["sweep"]).run().exits(0);
    app.dump_as("owner", &[]).exits(1);
    app.execute(&format!(
        "CREATE ROLE backup LOGIN; CREATE ROLE feed; GRANT USAGE ON SCHEMA polyfk TO {users};
         GRANT SELECT ON ALL TABLES IN SCHEMA public, polyfk TO backup;
         GRANT SELECT ON ALL SEQUENCES IN SCHEMA polyfk TO backup; GRANT SELECT ON polyfk.journal TO feed",
    ));

    let _daemon = app.start();
    for role in ["owner", "backup"] {
        assert!(!app.dump_as(role, &[]).exits(0).contains("lz4"));
    }
    let open = "pg_class WHERE relnamespace = 'polyfk'::regnamespace AND relkind = 'r'
                AND has_table_privilege('feed', oid, 'SELECT')";
    assert_eq!(app.count(open), 0);
}

#[test]
fn a_table_that_the_owner_cannot_read_in_full_closes_the_journal() {
    let app = owned_library(1);
    app.execute("ALTER TABLE tag OWNER TO postgres");
    for (change, reads) in [
        ("", "f"),
        ("GRANT SELECT (label, type) ON tag TO owner", "f"),
        ("GRANT SELECT ON tag TO owner", "t"),
        ("ALTER TABLE tag ENABLE ROW LEVEL SECURITY", "f"),
        ("ALTER TABLE tag OWNER TO owner", "t"),
        ("ALTER TABLE tag FORCE ROW LEVEL SECURITY", "f"),
        ("ALTER ROLE owner BYPASSRLS", "t"),
        (
            "ALTER TABLE tag ADD id serial UNIQUE;
             CREATE TABLE tag_vote (tag int REFERENCES tag (id) ON DELETE CASCADE)",
            "f",
        ),
        ("GRANT SELECT ON tag_vote TO owner", "t"),
        ("CREATE TABLE old_tag () INHERITS (tag)", "f"),
    ] {
        app.execute(change);
        app.run(&["sweep"]).exits(0);
        assert_eq!(app.value(OWNER_READS), reads, "{change}");
        assert_eq!(choice(&app, "tag").is_some(), reads == "f", "{change}");
    }
    app.configure(&format!("{COMMENTS}{TAGS}journal = false"));
    app.run(&["sweep"]).exits(0);
    app.assert_rows(OWNER_READS, &["t"]);
}

#[test]
fn a_table_that_joins_the_file_closes_it_until_its_rows_have_left_the_journal() {
    let app = owned_library(2);
    app.execute("ALTER TABLE tag OWNER TO postgres; ALTER VIEW link OWNER TO postgres");
    app.configure(COMMENTS);
    let daemon = app.start();
    app.assert_rows(OWNER_READS, &["t"]);

    app.configure(&format!("{COMMENTS}{TAGS}"));
    daemon.signal(Signal::HUP);
    app.wait_for_count("polyfk.association", 2);
    app.assert_rows(OWNER_READS, &["f"]);
    // A sweep with the earlier file finds nothing of that table in the journal yet.
    app.configure(COMMENTS);
    app.run(&["sweep"]).exits(0);
    app.assert_rows(OWNER_READS, &["f"]);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    daemon.stop();

    app.start().stop();
    app.assert_rows(OWNER_READS, &["f"]);
    assert!(choice(&app, "tag").is_some());
    app.execute("DELETE FROM polyfk.journal_batch WHERE table_name = 'tag'");
    app.start().stop();
    app.assert_rows(OWNER_READS, &["t"]);
}

#[test]
fn a_journal_too_large_to_search_is_opened_only_to_an_owner_that_reads_every_table() {
    let app = owned_library(1);
    app.execute("DELETE FROM book; CREATE TABLE secret ()");
    app.run(&["sweep"]).exits(0);
    app.execute(
        "REVOKE SELECT ON ALL TABLES IN SCHEMA polyfk FROM pg_database_owner;
         ALTER TABLE polyfk.journal_batch SET (fillfactor = 10);
         INSERT INTO polyfk.journal_batch (association, table_schema, table_name, action, targets, id_columns, columns, old_rows)
         SELECT repeat('x', 500), 'public', 'tag', 'delete', '{}', '{}', '{}', '[]' FROM generate_series(1, 8500)",
    );
    app.run(&["sweep"]).exits(0);
    app.assert_rows(OWNER_READS, &["f"]);
    assert!(choice(&app, "secret").is_some());
    app.execute("GRANT SELECT ON secret TO owner");
    app.run(&["sweep"]).exits(0);
    app.assert_rows(OWNER_READS, &["t"]);
}

#[test]
fn a_running_daemon_follows_a_policy_and_a_new_owner() {
    let app = owned_library(1);
    let daemon = app.start();
    app.execute("ALTER TABLE tag ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
    daemon.wait_for_log(&["pg_dump", "tag"]);
    app.assert_rows(OWNER_READS, &["f"]);
    app.execute("ALTER TABLE tag DISABLE ROW LEVEL SECURITY");
    app.wait_for_rows(OWNER_READS, &["t"]);

    app.execute("CREATE ROLE heir; ALTER DATABASE app OWNER TO heir");
    app.wait_for_rows(&OWNER_READS.replace("'owner'", "'heir'"), &["f"]);
}

#[test]
fn both_choices_work_and_the_operators_own_grant_stays() {
    if !has_clients() {
        return;
    }
    let app = owned_library(1);
    app.execute("ALTER TABLE tag OWNER TO postgres");
    let grants = choice(&app, "tag").expect("the choice comes before the install");
    assert!(grants.contains("--exclude-schema=polyfk"), "{grants}");
    app.run(&["setup"]).exits(0);
    let dump = |args: &[&str]| app.dump_as("owner", &[&["--exclude-table=tag"], args].concat());
    dump(&[]).exits(1);
    dump(&["--exclude-schema=polyfk"]).exits(0);

    app.execute(&grants);
    app.start().stop();
    dump(&[]).exits(0);
    assert_eq!(choice(&app, ""), None);
}

#[test]
fn the_journal_is_compressed_with_lz4_where_the_server_has_it() {
    let app = owned_library(1);
    app.execute("UPDATE comment SET body = repeat('long ', 5000)");
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    wait_until("the cleanup", || app.count("polyfk.journal") == 2);
    let fastest = app.value(
        "SELECT min(method) FROM pg_settings, unnest(enumvals) method WHERE name = 'default_toast_compression'",
    );
    app.assert_rows(
        "SELECT pg_column_compression(old_rows) FROM polyfk.journal_batch WHERE table_name = 'comment'",
        &[&fastest],
    );
}
