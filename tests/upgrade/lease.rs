//! Who migrates, and old and new releases side by side.

use super::{FORMAT, Released, current_format, run_script};
use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, Process, Signal};

const WRITERS: [&[&str]; 4] = [
    &["sweep"],
    &["retry"],
    &["undo", "--since", "1h"],
    &["setup"],
];
const READERS: [&[&str]; 6] = [
    &["status"],
    &["journal"],
    &["check"],
    &["sweep", "--dry-run"],
    &["undo", "--since", "1h", "--dry-run"],
    &["setup", "--print"],
];

const OWNERS: &str = "
    SELECT relowner::regrole FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace
    UNION SELECT proowner::regrole FROM pg_proc WHERE pronamespace = 'polyfk'::regnamespace
    UNION SELECT typowner::regrole FROM pg_type WHERE typnamespace = 'polyfk'::regnamespace";

/// The released daemon under least privilege, with book 1 of 4 in its journal.
fn old_daemon(old: Released) -> (App, Process) {
    let app = library::with(4);
    old.install_for(&app, "cleaner");
    let daemon = old.polyfk(&app, &["run"]).start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2", "4|2"]);
    app.settle();
    (app, daemon)
}

#[test]
fn nothing_migrates_under_an_old_daemon() {
    let Some(old) = Released::get() else { return };
    let (app, _daemon) = old_daemon(old);

    for command in WRITERS.map(|args| app.polyfk(args).spawn()) {
        let fix = ["older format", "upgrade or stop every `polyfk run`"];
        command.wait().exits(1).mentions(&fix);
    }
    for args in READERS {
        app.run(args).exits(0);
    }
    run_script(&app, &app.run(&["setup", "--print"]).exits(0).stdout);

    app.assert_rows(FORMAT, &["1"]);
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_rows(BOOK_LINKS, &["3|2", "4|2"]);
}

#[test]
fn commands_that_read_leave_the_format_also_when_the_lease_is_free() {
    let Some(old) = Released::get() else { return };
    let (app, daemon) = old_daemon(old);
    daemon.stop();
    app.execute("INSERT INTO book VALUES (1)");
    for args in READERS {
        app.run(args).exits(0);
    }
    let undo = app.run(&["undo", "--since", "1h", "--dry-run", "--json"]);
    assert_eq!(undo.json()["restored"], 2, "{undo}");
    app.set("database.url", app.cluster.url());
    let rehearsal = app.polyfk(&["run", "--dry-run"]).start();
    app.execute("DELETE FROM book WHERE id = 2");
    rehearsal.wait_for_log(&["would clean"]);
    rehearsal.stop();
    app.assert_rows(FORMAT, &["1"]);
}

#[test]
fn a_role_that_only_has_grants_on_the_schema_is_told_the_fix() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    old.polyfk(&app, &["setup"]).run().exits(0);
    app.execute("CREATE ROLE guest LOGIN REPLICATION IN ROLE pg_read_all_data, pg_write_all_data");
    app.set("database.url", app.cluster.url_as("guest"));
    for command in ["check", "run"] {
        let fix = ["only its owner, postgres", "setup --print --role guest"];
        app.run(&[command]).exits(2).mentions(&fix);
    }
    app.run(&["sweep"])
        .exits(1)
        .mentions(&["cannot migrate", "owns its tables"]);

    run_script(
        &app,
        &app.run(&["setup", "--print", "--role", "guest"])
            .exits(0)
            .stdout,
    );
    app.assert_rows(OWNERS, &["guest"]);
    app.start().stop();
}

#[test]
fn each_command_that_writes_migrates_for_the_owner_when_the_lease_is_free() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    for args in WRITERS {
        for user in ["cleaner", "postgres"] {
            app.set("database.url", app.cluster.url());
            old.install_for(&app, "cleaner");
            app.set("database.url", app.cluster.url_as(user));
            app.run(args).exits(0);

            app.assert_rows(FORMAT, &[&current_format()]);
            app.assert_rows(OWNERS, &["cleaner"]);
            app.run(&["teardown"]).exits(0);
        }
    }
}

#[test]
fn the_printed_sql_migrates_once_and_leaves_the_lease_free() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    old.install_for(&app, "cleaner");
    let script = app.run(&["setup", "--print"]).exits(0).stdout;
    let mut dba = app.connect();
    for _twice in 0..2 {
        dba.execute(&script);
    }

    app.assert_rows(FORMAT, &[&current_format()]);
    app.assert_rows(OWNERS, &["cleaner"]);
    app.start().stop();
}

#[test]
fn a_new_standby_waits_for_the_old_daemon_and_an_old_standby_never_takes_over() {
    let Some(old) = Released::get() else { return };
    let (app, first) = old_daemon(old);
    let new = app.polyfk(&["run"]).spawn();
    new.wait_for_log(&["standing by"]);
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_rows(BOOK_LINKS, &["3|2", "4|2"]);
    app.assert_rows(FORMAT, &["1"]);

    let late = old.polyfk(&app, &["run"]).spawn();
    late.wait_for_log(&["standing by"]);
    // It is held back, so that the new instance is the next to get the lease.
    late.signal(Signal::STOP);
    first.stop();
    new.wait_until_active();
    late.signal(Signal::CONT);
    app.assert_rows(FORMAT, &[&current_format()]);

    new.stop();
    app.execute("DELETE FROM book WHERE id = 3");
    late.wait_for_log(&["newer release"]);
    app.assert_rows(BOOK_LINKS, &["3|2", "4|2"]);
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["4|2"]);
}

#[test]
fn the_old_release_stops_cleanly_on_the_new_format() {
    let Some(old) = Released::get() else { return };
    let app = library::with(2);
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    app.execute("INSERT INTO book VALUES (1); INSERT INTO tag VALUES ('orphan', 'Book', 9)");

    let refuse = || {
        for args in WRITERS.into_iter().chain([&["run"][..], &["check"]]) {
            let output = old.polyfk(&app, args).run();
            output.exits(2).mentions(&["newer release"]);
        }
        app.assert_rows(BOOK_LINKS, &["2|2", "9|1"]);
    };
    refuse();
    daemon.stop();
    refuse();
}

#[test]
fn a_dump_delays_the_migration_and_nothing_else() {
    let Some(old) = Released::get() else { return };
    let app = library::with(2);
    old.install_for(&app, "cleaner");
    let tables = "SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
                  WHERE relnamespace = 'polyfk'::regnamespace AND relkind = 'r'";
    let mut dump = app.connect();
    dump.execute(&format!(
        "SET application_name = nightly; BEGIN; LOCK {} IN ACCESS SHARE MODE",
        app.value(tables)
    ));

    app.run(&["sweep"])
        .exits(1)
        .mentions(&["cannot migrate", "nightly"]);
    let daemon = app.polyfk(&["run"]).spawn();
    daemon.wait_for_log(&["cannot migrate", "nightly"]);
    app.execute("DELETE FROM book WHERE id = 1; TABLE polyfk.journal");
    app.assert_rows(FORMAT, &["1"]);

    dump.execute("COMMIT");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}
