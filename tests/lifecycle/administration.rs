//! `setup` for another role, and `setup` that cannot finish.

use crate::support::{Signal, library};

#[test]
fn setup_gives_a_named_role_what_it_needs() {
    let app = library::with(1);
    app.run(&["setup", "--role", "cleaner"])
        .exits(2)
        .mentions(&["CREATE ROLE"]);
    app.run(&["setup", "--allow-mending"])
        .exits(2)
        .mentions(&["--role"]);
    app.assert_nothing_installed();

    app.execute("CREATE ROLE cleaner LOGIN");
    app.run(&["setup", "--role", "cleaner"]).exits(0);
    app.set("database.url", app.cluster.url_as("cleaner"));
    app.run(&["check"]).exits(0);
    assert_eq!(app.status()["installed"], true);
    app.run(&["journal"]).exits(0);
    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();
}

#[test]
fn the_printed_sql_creates_a_role_that_is_missing() {
    let app = library::with(1);
    let script = app
        .run(&["setup", "--print", "--role", "New role"])
        .exits(0)
        .stdout;
    for statement in script.split_inclusive(";\n\n") {
        app.execute(statement);
    }
    app.set("database.url", app.cluster.url_as("New%20role"));
    app.run(&["check"]).exits(0);
}

#[test]
fn a_role_with_no_privileges_can_print_the_sql_for_itself() {
    let app = library::with(1);
    app.execute("CREATE ROLE plain LOGIN");
    app.set("database.url", app.cluster.url_as("plain"));
    let printed = app.run(&["setup", "--print"]).exits(0);
    assert_eq!(printed.stderr, "");
    for statement in printed.stdout.split_inclusive(";\n\n") {
        app.execute(statement);
    }
    app.run(&["check"]).exits(0);
}

#[test]
fn an_administrators_printed_sql_leaves_an_installation_with_its_owner() {
    let app = library::with(1);
    app.install_for("cleaner");
    app.set("database.url", app.cluster.url());
    app.run(&["setup", "--print"])
        .exits(0)
        .mentions(&["ALTER SCHEMA polyfk OWNER TO \"cleaner\""]);
}

#[test]
fn grants_that_fail_leave_nothing_behind() {
    let app = library::with(1);
    app.execute("CREATE ROLE cleaner; CREATE ROLE plain LOGIN REPLICATION; ALTER DATABASE app OWNER TO plain");
    for table in ["book", "film", "comment", "tag"] {
        app.execute(&format!("ALTER TABLE {table} OWNER TO plain"));
    }
    app.set("database.url", app.cluster.url_as("plain"));
    app.run(&["setup", "--role", "cleaner"])
        .exits(1)
        .mentions(&["cleaner", "superuser"]);
    app.assert_nothing_installed();
}

#[test]
fn a_signal_during_the_wait_for_the_slot_leaves_nothing_behind() {
    let app = library::with(1);
    let mut writer = app.connect();
    writer.execute("BEGIN; SELECT pg_current_xact_id()");
    let setup = app.polyfk(&["setup"]).spawn();
    app.wait_for_count(
        "pg_locks WHERE locktype = 'transactionid' AND NOT granted",
        1,
    );
    setup.signal(Signal::INT);
    setup.wait().exits(1).mentions(&["interrupted"]);
    app.assert_nothing_installed();
}

#[test]
fn a_role_that_cannot_use_the_schema_is_told_so_and_removes_nothing() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    let installed = app.installed();
    app.execute("CREATE ROLE plain LOGIN REPLICATION");
    app.set("database.url", app.cluster.url_as("plain"));
    for command in ["teardown", "status", "journal"] {
        app.run(&[command])
            .exits(2)
            .mentions(&["cannot use the polyfk schema"]);
    }
    assert_eq!(app.installed(), installed);
}

#[test]
fn teardown_leaves_another_programs_schema_of_the_same_name() {
    let app = library::with(1);
    app.execute("CREATE SCHEMA polyfk; CREATE TABLE polyfk.theirs ()");
    app.run(&["setup"]).exits(2).mentions(&["other objects"]);
    app.run(&["teardown"]).exits(0);
    assert_eq!(app.installed(), ["schema|polyfk"]);
}
