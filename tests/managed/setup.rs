//! `setup` by an owner that is no superuser, where it cannot simply work.

use super::*;
use crate::support::library::{BOOK_LINKS, TAGS};

/// Neither way leaves anything, not even a script that is run on after its error.
#[track_caller]
fn assert_refused(app: &App, exit: i32, words: &[&str]) {
    Way::Command.set_up(app, &[]).exits(exit).mentions(words);
    app.assert_nothing_installed();
    let script = app.run(&["setup", "--print"]).exits(0).stdout;
    let ran = app.psql("owner", &script).mentions(&["ERROR"]);
    let said = format!("{script}{ran}");
    assert!(words.iter().all(|word| said.contains(word)), "{said}");
    app.assert_nothing_installed();
}

#[test]
fn replication_that_the_owner_cannot_give_is_named_as_a_prerequisite() {
    if !has_clients() {
        return;
    }
    let app = managed_library(1);
    app.execute("ALTER ROLE cleaner NOREPLICATION");
    let fix = "ALTER ROLE \"cleaner\" REPLICATION;";
    assert_refused(&app, 1, &["superuser", fix]);

    app.execute(fix);
    let script = app.run(&["setup", "--print"]).exits(0).stdout;
    assert!(!script.contains(fix), "{script}");
    app.psql_as("owner", &script).exits(0);
    app.run(&["check"]).exits(0);
}

#[test]
fn a_providers_role_for_replication_is_granted_in_place_of_the_attribute() {
    let app = owned_library(1);
    app.execute("CREATE ROLE rds_replication; CREATE ROLE cleaner LOGIN");
    let print = || app.run(&["setup", "--print", "--role", "cleaner"]).stdout;
    let grant = "GRANT rds_replication TO \"cleaner\";";
    let script = print();
    assert!(script.contains(grant) && !script.contains("\" REPLICATION;"));
    app.execute(grant);
    assert!(!print().contains(grant));
}

#[test]
fn row_level_security_on_a_target_names_bypassrls_for_the_daemons_role() {
    if !has_clients() {
        return;
    }
    let app = managed_library(2);
    app.execute("ALTER TABLE book ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
    assert_refused(&app, 2, &["book", "BYPASSRLS"]);
    let fix = "ALTER ROLE \"cleaner\" BYPASSRLS;";
    let by_superuser = app.run_as("postgres", &["setup", "--role", "cleaner"]);
    by_superuser.exits(2).mentions(&[fix]);
    let printed = app.run(&["setup", "--print"]);
    assert!(printed.stderr.contains("BYPASSRLS"), "{printed}");

    app.execute(fix);
    Way::Command.set_up(&app, &[]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn a_grant_that_only_warns_fails_the_setup() {
    if !has_clients() {
        return;
    }
    let app = managed_library(1);
    app.execute("ALTER TABLE tag OWNER TO postgres; GRANT ALL ON tag TO owner");
    assert_refused(&app, 1, &["cleaner did not get", "tag"]);
}

#[test]
fn anothers_table_stops_the_setup_as_a_dependent_and_not_as_a_cascade() {
    if !has_clients() {
        return;
    }
    let app = managed_library(1);
    app.execute(
        "ALTER TABLE tag ADD id serial PRIMARY KEY; CREATE SCHEMA theirs;
         CREATE TABLE theirs.vote (tag int REFERENCES tag ON DELETE CASCADE);
         ALTER TABLE theirs.vote ENABLE ROW LEVEL SECURITY",
    );
    let dependents = r#"dependents = [{ table = "theirs.vote", on_delete = "delete" }]"#;
    app.configure(&format!("{TAGS}{dependents}"));
    let refused = Way::Command.set_up(&app, &[]).exits(2);
    refused.mentions(&["theirs.vote", "BYPASSRLS"]);

    app.configure(TAGS);
    for way in Way::BOTH {
        way.set_up(&app, &[]).exits(0);
    }
    let check = app.run(&["check"]).exits(0);
    check.mentions(&["ON \"theirs\".\"vote\" TO \"cleaner\""]);
}

#[test]
fn a_script_that_fails_after_a_lost_slot_makes_none_that_would_hide_the_gap() {
    if !has_clients() {
        return;
    }
    let app = managed_library(2);
    let first = app.run(&["setup", "--print"]).exits(0).stdout;
    app.psql_as("owner", &first).exits(0);
    app.execute("SELECT pg_drop_replication_slot('polyfk_app')");
    app.psql("owner", &first).mentions(&["already exists"]);
    app.execute("DELETE FROM book WHERE id = 1; ALTER TABLE book ENABLE ROW LEVEL SECURITY");
    let script = app.run(&["setup", "--print"]).exits(0).stdout;
    app.psql("owner", &script).mentions(&["BYPASSRLS"]);
    assert_eq!(app.count("pg_replication_slots"), 0);
}

#[test]
fn an_installation_of_a_superusers_is_joined_or_the_grant_is_named() {
    if !has_clients() {
        return;
    }
    let app = managed_library(1);
    app.run_as("postgres", &["setup", "--role", "cleaner"])
        .exits(0);
    let fix = "GRANT cleaner TO owner;";
    if app.cluster.version() >= 16 {
        for way in Way::BOTH {
            assert_ne!(way.set_up(&app, &[]).mentions(&[fix]).code, 0);
        }
        app.execute(fix);
    }
    for way in Way::BOTH {
        way.set_up(&app, &[]).exits(0);
    }
    app.run(&["check"]).exits(0);
}

#[test]
fn mending_is_granted_where_the_server_allows_it() {
    if !has_clients() {
        return;
    }
    let app = managed_library(2);
    Way::Command.set_up(&app, &[]).exits(0);
    if app.cluster.version() >= 16 {
        let refused = Way::Command.set_up(&app, &["--allow-mending"]);
        refused.exits(1).mentions(&["\"owner\"", "superuser"]);
        app.execute("GRANT owner TO cleaner");
    }
    for way in Way::BOTH {
        way.set_up(&app, &["--allow-mending"]).exits(0);
    }
    let _daemon = app.start();
    app.execute("DROP PUBLICATION polyfk_delete; DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn a_role_that_only_has_the_third_roles_name_is_never_granted() {
    let app = managed_library(1);
    app.execute("CREATE ROLE cleaner_owner; GRANT cleaner_owner TO owner WITH ADMIN OPTION");
    let refused = Way::Command.set_up(&app, &["--allow-mending"]);
    refused.exits(1).mentions(&["cleaner_owner", "exists"]);
    app.assert_rows(
        "SELECT pg_has_role('cleaner', 'cleaner_owner', 'MEMBER')",
        &["f"],
    );
    app.assert_nothing_installed();
}

#[test]
fn a_roles_name_stays_a_name() {
    if !has_clients() {
        return;
    }
    let app = owned_library(1);
    let name = r#"it's "$polyfk$" \ %I"#;
    let quoted = name.replace('"', "\"\"");
    app.execute(&format!("CREATE ROLE \"{quoted}\" LOGIN REPLICATION"));
    let script = app.run(&["setup", "--print", "--role", name]).exits(0);
    app.psql_as("owner", &script.stdout).exits(0);
    // The owner's next script is for that role, with no need to name it.
    let again = app.run_as("owner", &["setup", "--print"]).exits(0);
    let again = again.mentions(&[&format!("\"book\" TO \"{quoted}\";")]);
    app.psql_as("owner", &again.stdout).exits(0);
}
