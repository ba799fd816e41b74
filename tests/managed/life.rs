//! From setup to removal, with no superuser once the roles exist.

use super::*;
use crate::support::library::{BOOK_LINKS, COMMENTS, TAGS};
use crate::upgrade::Released;

const SONGS: &str = r#"
[[association]]
name = "plays"
table = "play"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Song", table = "song" }]
"#;

/// Starts with book 1 of 3 deleted, and polyfk set up.
fn live(app: &App, way: Way) {
    app.run(&["check"]).exits(0);
    let daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);

    let songs = "CREATE TABLE song (id int PRIMARY KEY); CREATE TABLE play (type text, target int);
                 INSERT INTO song VALUES (1), (2); INSERT INTO play VALUES ('Song', 1), ('Song', 2)";
    app.psql_as("owner", songs).exits(0);
    app.configure(&format!("{COMMENTS}{TAGS}{SONGS}"));
    way.set_up(app, &[]).exits(0);
    daemon.stop();
    let daemon = app.start();
    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM song WHERE id = 1");
    app.run(&["resume"]).exits(0);
    app.wait_for_rows("SELECT target FROM play", &["2"]);
    let waits = "DELETE FROM song; SELECT polyfk.wait_for_cleanup('60s') AS waited \\gset\n\
                 SELECT 'cleaned ' || :'waited' || (SELECT count(*) FROM play);";
    app.psql_as("owner", waits).mentions(&["cleaned t0"]);

    // Only the publication's owner can take out a table whose deletes would now fail.
    app.execute("ALTER TABLE song DROP CONSTRAINT song_pkey");
    app.wait_for_count("pg_publication_tables WHERE tablename = 'song'", 0);
    app.configure(&format!("{COMMENTS}{TAGS}"));

    app.execute("INSERT INTO book VALUES (1)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2", "3|2"]);
    app.dump_as("owner", &[]).exits(0);
    app.assert_rows(
        "SELECT has_database_privilege('cleaner', 'app', 'CREATE'), has_table_privilege('cleaner', 'book', 'DELETE')",
        &["f|f"],
    );

    daemon.stop();
    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();
}

fn from_the_start(app: &App, way: Way) {
    way.set_up(app, &[]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    live(app, way);
}

#[test]
fn by_command_for_a_role_that_the_provider_made() {
    if has_clients() {
        from_the_start(&managed_library(3), Way::Command);
    }
}

#[test]
fn by_script_for_a_role_that_the_provider_made() {
    if has_clients() {
        from_the_start(&managed_library(3), Way::Script);
    }
}

#[test]
fn for_a_role_that_the_owner_made() {
    if !has_clients() {
        return;
    }
    let app = owned_library(3);
    app.psql_as("owner", "CREATE ROLE cleaner LOGIN").exits(0);
    if app.cluster.version() < 16 {
        app.execute("ALTER ROLE cleaner REPLICATION");
    }
    app.set("database.url", app.cluster.url_as("cleaner"));
    from_the_start(&app, Way::Command);
    assert_eq!(app.count("pg_roles WHERE rolname = 'cleaner_owner'"), 0);
}

#[test]
fn through_an_upgrade_from_the_last_release() {
    let Some(old) = Released::get().filter(|_| has_clients()) else {
        return;
    };
    let app = managed_library(3);
    // That release's own script takes a superuser, so the owner runs it and this one hands it over.
    let as_owner =
        |args| (old.polyfk(&app, args)).env("POLYFK_DATABASE__URL", app.cluster.url_as("owner"));
    let released = as_owner(&["run"]).start();
    Way::Script.set_up(&app, &[]).exits(0);
    released.stop();
    app.assert_rows("SELECT count(*) FROM polyfk.migration", &["1"]);

    app.execute("DELETE FROM book WHERE id = 1");
    live(&app, Way::Script);
}
