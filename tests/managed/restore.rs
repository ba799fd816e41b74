//! The runbook's "Restore a backup", as it is printed.

use std::env;
use std::path::Path;

use super::*;
use crate::support::library::BOOK_LINKS;
use crate::support::manual;
use crate::upgrade::Released;

/// The owner's backup has book 1 in the journal, and book 2 deleted with its references still there.
fn back_up(app: &App) {
    app.execute("DELETE FROM book WHERE id = 1");
    let daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2", "4|2"]);
    daemon.stop();
    app.execute("DELETE FROM book WHERE id = 2");
    let args = ["--format=custom", "--file=app.dump"];
    app.dump_as("owner", &args).exits(0);
}

fn assert_goes_on(app: &App) {
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["3|2", "4|2"]);
    app.assert_rows("SELECT polyfk.wait_for_cleanup('60s')", &["t"]);
    app.execute("DELETE FROM book WHERE id = 3; INSERT INTO book VALUES (1)");
    app.wait_for_rows(BOOK_LINKS, &["4|2"]);
    app.run(&["undo", "--since", "1h"]);
    app.assert_rows(BOOK_LINKS, &["1|2", "4|2"]);
    app.dump_as("owner", &[]).exits(0);
}

#[test]
fn the_owner_restores_it_on_another_server() {
    if !has_clients() {
        return;
    }
    let [lost, app] = [4, 0].map(|books| {
        let app = owned_library(books);
        app.execute("CREATE ROLE polyfk LOGIN REPLICATION");
        app.set("database.url", app.cluster.url_as("polyfk"));
        app
    });
    lost.run_as("owner", &["setup", "--role", "polyfk"])
        .exits(0);
    back_up(&lost);
    let backup = std::fs::read(lost.home.path().join("app.dump")).unwrap();
    app.home.write("app.dump", backup);
    app.drop_database();

    let own = Path::new(env!("CARGO_BIN_EXE_polyfk")).parent().unwrap();
    let path = env::join_paths([own, BIN.as_path()]).unwrap();
    let commands = manual::example("Restore a backup");
    let shell = app.program_as("owner", "/bin/sh", &["-ec", &commands]);
    shell.env("PATH", path).run().exits(0);

    assert_goes_on(&app);
}

#[test]
fn a_superuser_restores_it_over_the_database_and_its_slot() {
    if !has_clients() {
        return;
    }
    let app = managed_library(4);
    Way::Command.set_up(&app, &[]).exits(0);
    back_up(&app);
    // The slot moves past the delete that the backup still owes.
    let daemon = app.start();
    app.settle();
    daemon.stop();
    let args = ["--clean", "--exit-on-error", "--dbname=app", "app.dump"];
    let restore = app.program_as("postgres", "pg_restore", &args);
    restore.run().exits(0);

    assert_goes_on(&app);
}

#[test]
fn one_without_polyfks_schema_is_a_fresh_install() {
    if !has_clients() {
        return;
    }
    let app = managed_library(3);
    Way::Command.set_up(&app, &[]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    let dump = app.dump_as("owner", &["--exclude-schema=polyfk"]).exits(0);
    app.recreate_database();
    app.psql_as("postgres", &dump.stdout).exits(0);
    Way::Script.set_up(&app, &[]).exits(0);

    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 2");
    app.settle();
    app.assert_rows(BOOK_LINKS, &["1|2", "3|2"]);
}

#[test]
fn the_script_owes_the_sweep_for_a_released_backup_that_its_author_cannot_read() {
    let Some(old) = Released::get().filter(|_| has_clients()) else {
        return;
    };
    let app = owned_library(2);
    old.install_for(&app, "cleaner");
    old.polyfk(&app, &["run"]).start().stop();
    app.execute("DELETE FROM book WHERE id = 1");
    let dump = app.dump_as("postgres", &["--no-owner"]).exits(0).stdout;
    app.recreate_database();
    app.psql_as("owner", &dump).exits(0);
    Way::Script.set_up(&app, &[]).exits(0);

    let daemon = app.start();
    daemon.wait_for_log(&["the slot was missing"]);
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn setup_or_a_start_takes_back_what_default_privileges_gave_in_a_restore() {
    if !has_clients() {
        return;
    }
    for by_setup in [true, false] {
        let app = owned_library(4);
        app.execute("CREATE ROLE shop LOGIN; CREATE ROLE auditor LOGIN");
        app.run(&["setup"]).exits(0);
        app.execute(
            "GRANT USAGE ON SCHEMA polyfk TO auditor; GRANT SELECT ON polyfk.journal TO auditor",
        );
        back_up(&app);
        app.recreate_database();
        app.execute("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO shop");
        let args = ["--exit-on-error", "--dbname=app", "app.dump"];
        let restore = app.program_as("postgres", "pg_restore", &args);
        restore.run().exits(0);
        let readers = "SELECT rolname FROM pg_roles WHERE rolname IN ('shop', 'auditor')
            AND has_table_privilege(oid, 'polyfk.journal', 'SELECT') ORDER BY 1";
        app.assert_rows(readers, &["auditor", "shop"]);
        let said = || app.run(&["check"]).exits(0).stdout;
        assert!(said().contains("can be read by shop, with"), "{}", said());

        if by_setup {
            app.run(&["setup"]).exits(0);
        } else {
            app.start().stop();
        }
        app.assert_rows(readers, &["auditor"]);
        assert!(!said().contains("can be read by"), "{}", said());
    }
}
