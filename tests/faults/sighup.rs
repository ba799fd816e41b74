//! SIGHUP: the file is read again, and the lease stays where it is.

use std::process::Command;
use std::thread;

use super::fixture::*;
use crate::support::*;

const LEASE_HOLDER: &str = "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted
    AND classid = x'706f6c79'::int::oid AND objid = 1 AND objsubid = 2";

const OK: &str = r#"polyfk_config_reloads_total{result="ok"}"#;
const FAILED: &str = r#"polyfk_config_reloads_total{result="failed"}"#;

fn books_only() -> String {
    TAGS.replace(r#", { type = "Film", table = "film" }"#, "")
}

/// Sends SIGHUP, and waits until `result` has counted it.
#[track_caller]
fn hang_up(daemon: &Process, result: &str) {
    let before = daemon.metric(result).unwrap();
    daemon.signal(Signal::HUP);
    daemon.wait_for_metric(result, before + 1.0);
}

fn stand_by(app: &App) -> Process {
    let standby = app.polyfk(&["run"]).spawn();
    standby.wait_for_log(&["standing by"]);
    standby
}

#[test]
fn a_reload_takes_the_whole_new_file_and_keeps_the_lease() {
    let app = App::new(SCHEMA, &books_only());
    let daemon = app.start();
    let holder = app.value(LEASE_HOLDER);
    app.execute("DELETE FROM book WHERE id = 1; DELETE FROM film WHERE id = 5");
    daemon.wait_for_metric("polyfk_references_cleaned_total", 1);

    app.configure(&format!("{TAGS}{NOTES}"))
        .set("journal.keep", "0s")
        .set("cleanup.workers", 3)
        .set("database.timeout", "3s")
        .set("log.level", "debug");
    hang_up(&daemon, OK);
    app.execute("DELETE FROM book WHERE id = 2; DELETE FROM film WHERE id = 2");

    wait_for_ids(&app, FILM_TAGS, "1 3 4 5");
    daemon.wait_for_log(&["DEBUG", "cleaned", "notes"]);
    daemon.wait_for_metric(r#"polyfk_references_cleaned_total{association="tags"}"#, 3);
    assert_eq!(app.count("polyfk.journal WHERE id = '{2}'"), 0);
    assert!(daemon.get("/").body.contains("notes"));

    app.configure(TAGS);
    hang_up(&daemon, OK);
    assert!(!daemon.get("/metrics").body.contains("notes"));
    assert_eq!(app.value(LEASE_HOLDER), holder);
}

#[test]
fn reloads_under_a_steady_load_of_deletes_lose_none_and_keep_the_lease() {
    const BOOKS: u32 = 20_000;
    let app = books_and_films();
    app.execute(&format!(
        "INSERT INTO book SELECT generate_series(6, {BOOKS});
         INSERT INTO tag (type, target) SELECT 'Book', generate_series(6, {BOOKS}); ANALYZE"
    ));
    let (active, standby) = (app.start(), stand_by(&app));
    let holder = app.value(LEASE_HOLDER);
    let orphans = "tag WHERE type = 'Book' AND NOT EXISTS (SELECT FROM book WHERE id = target)";

    thread::scope(|scope| {
        let reloads = scope.spawn(|| {
            for round in 1..=8 {
                // Each round gives the association another name, under which queued work is unknown.
                let tags = TAGS.replace("\"tags\"", &format!("\"tags{round}\""));
                app.configure(&tags).set("cleanup.workers", 1 + round % 3);
                standby.signal(Signal::HUP);
                hang_up(&active, OK);
                let cleaned =
                    format!(r#"polyfk_references_cleaned_total{{association="tags{round}"}}"#);
                wait_until("a cleanup", || active.metric(&cleaned) > Some(0.0));
                assert_eq!(active.metric("polyfk_active"), Some(1.0));
            }
        });
        let mut application = app.connect();
        for id in 1..BOOKS {
            if reloads.is_finished() {
                break;
            }
            application.execute(&format!(
                "DELETE FROM book WHERE id = {id}; SELECT pg_sleep(0.002)"
            ));
        }
    });

    app.wait_for_count(orphans, 0);
    assert_eq!(app.count(BOOK_TAGS), app.count("book"));
    assert_eq!(app.value(LEASE_HOLDER), holder);
    assert!(!standby.log().contains("active slot"), "{}", standby.log());
    // A sweep would have hidden a lost delete.
    assert_eq!(app.status()["last_sweeps"], serde_json::json!([]));
}

#[test]
fn a_reload_changes_a_delay_and_leaves_an_operators_pause_standing() {
    let app = App::new(SCHEMA, TAGS);
    let daemon = app.start();
    app.configure(&format!("{TAGS}delay = '1h'"));
    hang_up(&daemon, OK);
    app.execute("DELETE FROM film WHERE id = 1");
    daemon.wait_for_metric(r#"polyfk_association_pending_keys{state="delayed"}"#, 1);

    app.run(&["pause"]).exits(0);
    app.configure(TAGS);
    hang_up(&daemon, OK);
    app.execute("DELETE FROM film WHERE id = 2");
    app.wait_for_slot();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    app.run(&["resume"]).exits(0);
    wait_for_ids(&app, FILM_TAGS, "3 4 5");
}

#[test]
fn a_bad_file_is_logged_and_counted_and_the_old_one_stays_in_force() {
    let app = App::new(SCHEMA, TAGS);
    app.execute("CREATE TABLE song (id int PRIMARY KEY); GRANT SELECT ON song TO PUBLIC");
    app.install_for("cleaner");
    let daemon = app.start();
    let reader = "SELECT active_pid FROM pg_replication_slots";
    let stream = app.value(reader);

    for (file, cause) in [
        ("[[association]\n".to_owned(), "polyfk.toml:1"),
        (format!("{TAGS}on_delet = 1"), "on_delet"),
        (String::new(), "no association"),
        (TAGS.replace("\"tag\"", "\"nowhere\""), "nowhere"),
        (
            books_only().replace("\"book\"", "\"song\""),
            "song is not published",
        ),
    ] {
        app.configure(&file);
        hang_up(&daemon, FAILED);
        daemon.wait_for_log(&[cause]);
    }
    app.configure(TAGS)
        .set("database.time_zone", "Mars/Olympus");
    hang_up(&daemon, FAILED);
    std::fs::remove_file(app.home.path().join("polyfk.toml")).unwrap();
    hang_up(&daemon, FAILED);

    daemon.wait_for_log(&["ERROR", "the old configuration stays in force"]);
    assert_eq!(daemon.metric("polyfk_config_reload_failed"), Some(1.0));
    assert!(daemon.get("/").body.contains("The last reload failed"));
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    app.unset("database.time_zone");
    hang_up(&daemon, OK);
    assert_eq!(daemon.metric("polyfk_config_reload_failed"), Some(0.0));
    assert_eq!(
        app.value(reader),
        stream,
        "an unchanged file restarts nothing"
    );
}

#[test]
fn keys_that_need_a_restart_are_named_and_the_others_take_effect() {
    let app = App::new(SCHEMA, &books_only());
    let daemon = app.start();

    app.configure(TAGS)
        .set("database.url", app.cluster.url_as("nobody"))
        .set("database.slot", "polyfk_other")
        .set("http.listen", "127.0.0.1:1")
        .set("log.format", "json");
    hang_up(&daemon, OK);

    for key in ["database.url", "database.slot", "http.listen", "log.format"] {
        daemon.wait_for_log(&["WARN", key, "needs a restart"]);
    }
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    app.assert_rows(
        "SELECT slot_name FROM pg_replication_slots",
        &["polyfk_app"],
    );
}

#[test]
fn a_standby_takes_over_with_the_file_that_it_has_reloaded() {
    let app = App::new(SCHEMA, &books_only());
    let (active, standby) = (app.start(), stand_by(&app));

    app.configure(TAGS);
    hang_up(&standby, OK);
    assert_eq!(standby.get("/readyz").body, "standby\n");
    app.configure(&TAGS.replace("\"tag\"", "\"nowhere\""));
    hang_up(&standby, FAILED);
    active.stop();

    standby.wait_until_active();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn a_dry_run_reloads_and_stays_dry() {
    let app = App::new(SCHEMA, &books_only());
    let daemon = app.polyfk(&["run", "--dry-run"]).start();

    app.configure(TAGS);
    hang_up(&daemon, OK);
    daemon.wait_until_active();
    app.execute("DELETE FROM film WHERE id = 1");

    daemon.wait_for_log(&["would clean", "Film"]);
    daemon.stop();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
    wait_until("nothing to be left", || app.installed().is_empty());
}

#[test]
fn an_instance_that_is_connecting_judges_the_new_file_once_the_server_answers() {
    let unusable = TAGS.replace("\"tag\"", "\"nowhere\"");
    for (file, result, films) in [(TAGS, OK, "2 3 4 5"), (&unusable, FAILED, "1 2 3 4 5")] {
        let app = App::new(SCHEMA, &books_only());
        app.cluster.stop(Shutdown::Fast);
        let daemon = app.polyfk(&["run"]).spawn();
        daemon.wait_for_log(&["not connected"]);

        app.configure(file);
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(&["waits until the server answers"]);
        app.cluster.start();

        daemon.wait_for_metric(result, 1);
        daemon.wait_until_active();
        app.execute("DELETE FROM film WHERE id = 1; DELETE FROM book WHERE id = 1");
        wait_until_idle(&app);
        assert_ids(&app, BOOK_TAGS, "2 3 4 5");
        assert_ids(&app, FILM_TAGS, films);
    }
}

#[test]
fn an_instance_that_has_never_connected_takes_a_new_url() {
    let app = books_and_films();
    let nowhere = format!("host={} dbname=app", app.home.path().display());
    let daemon = app.set("database.url", nowhere).polyfk(&["run"]).spawn();
    daemon.wait_for_log(&["not connected"]);

    app.set("database.url", app.cluster.url());
    hang_up(&daemon, OK);

    daemon.wait_until_active();
}

#[test]
fn a_reload_while_the_slot_waits_for_an_open_transaction_loses_nothing() {
    let app = App::new(SCHEMA, &books_only());
    let mut open = begin(&app, "INSERT INTO note (type) VALUES ('Book')");
    let daemon = app.polyfk(&["run"]).spawn();
    app.wait_for_count("pg_replication_slots", 1);
    let holder = app.value(LEASE_HOLDER);

    app.configure(TAGS);
    daemon.signal(Signal::HUP);
    daemon.wait_for_metric(r#"polyfk_deletes_seen_total{table="film"}"#, 0);
    open.execute("COMMIT");

    daemon.wait_for_metric(OK, 1);
    daemon.wait_until_active();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    assert_eq!(app.value(LEASE_HOLDER), holder);
}

#[test]
fn a_sweep_does_not_go_on_with_the_old_file() {
    let app = App::new(SCHEMA, TAGS);
    app.execute("INSERT INTO tag (type, target) SELECT 'Film', generate_series(6, 900)");
    app.set("sweep.every", "1s")
        .set("cleanup.max_rows_per_second", 20);
    let daemon = app.start();
    wait_until("the sweep to begin", || app.count(FILM_TAGS) < 900);

    app.configure(&books_only());
    hang_up(&daemon, OK);
    let left = app.count(FILM_TAGS);

    app.execute("INSERT INTO tag (type, target) VALUES ('Book', 99)");
    wait_for_ids(&app, BOOK_TAGS, "1 2 3 4 5");
    assert!(left > 5);
    assert_eq!(app.count(FILM_TAGS), left);
}

#[test]
fn a_target_that_is_set_up_beside_the_old_daemon_is_cleaned_without_its_backlog() {
    for reload in [false, true] {
        let app = App::new(SCHEMA, &books_only());
        app.execute("DELETE FROM film WHERE id = 5");
        app.install_for("cleaner");
        let mut daemon = app.start();

        app.configure(TAGS);
        let script = app.run(&["setup", "--print", "--role", "cleaner"]).exits(0);
        for statement in script.stdout.split_inclusive(";\n\n") {
            app.execute(statement);
        }
        // The old daemon reads the catalog again before it can clean this.
        app.execute("ALTER TABLE tag ADD colour text; DELETE FROM book WHERE id = 1");
        wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
        if reload {
            hang_up(&daemon, OK);
        } else {
            daemon.stop();
            daemon = app.start();
        }

        app.execute("DELETE FROM book WHERE id = 2; DELETE FROM film WHERE id = 2");
        wait_until_idle(&app);
        assert_ids(&app, BOOK_TAGS, "3 4 5");
        assert_ids(&app, FILM_TAGS, "1 3 4 5");
        assert_eq!(daemon.metric("polyfk_associations_paused"), Some(0.0));
    }
}

/// Runs the unit's own `ExecReload`, as `systemctl reload` would.
fn systemctl_reload(daemon: &Process) {
    let unit = include_str!("../../deploy/systemd/polyfk.service");
    let line = unit.lines().find_map(|l| l.strip_prefix("ExecReload="));
    let mut shell = Command::new("sh");
    shell.args(["-c", line.unwrap()]);
    let status = shell.env("MAINPID", daemon.pid().to_string()).status();
    assert!(status.unwrap().success());
}

#[test]
fn the_runbook_renames_a_model() {
    let runbook = include_str!("../../docs/runbook.md");
    let (_, section) = runbook.split_once("# Rename a model\n").unwrap();
    let blocks = section.split("```").skip(1).step_by(2);
    let mut blocks = blocks.map(|block| block.split_once('\n').unwrap().1);
    let [migration, target, commands] = [(); 3].map(|()| blocks.next().unwrap());
    let app = App::new(SCHEMA, TAGS);
    app.install_for("cleaner");
    let daemon = app.start();

    app.execute(migration);
    app.execute("DELETE FROM movie WHERE id = 1; DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    let old_target = r#"{ type = "Film", table = "film" }"#;
    app.configure(&TAGS.replace(old_target, target.trim()));
    for line in commands.lines() {
        let words = line.split('#').next().unwrap().split_whitespace();
        match &Vec::from_iter(words)[..] {
            ["systemctl", "reload", "polyfk"] => {
                systemctl_reload(&daemon);
                daemon.wait_for_metric(OK, 1);
            }
            ["polyfk", arguments @ ..] => {
                assert!(!app.run(arguments).exits(0).contains("Broken"));
            }
            other => panic!("cannot run {other:?}"),
        }
    }

    wait_for_ids(&app, "tag WHERE type = 'Movie'", "2 3 4 5");
    wait_until_idle(&app);
    app.execute("DELETE FROM movie WHERE id = 2");
    wait_for_ids(&app, "tag WHERE type = 'Movie'", "3 4 5");
}
