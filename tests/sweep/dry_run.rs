use super::counts;
use crate::support::library::{self, BOOK_LINKS};
use crate::support::{Signal, wait_until};

#[test]
fn it_needs_only_select_and_exits_3_if_it_finds_orphans() {
    let app = library::with(2);
    app.execute(
        "CREATE ROLE reader LOGIN;
         REVOKE TEMPORARY ON DATABASE app FROM PUBLIC;
         GRANT SELECT ON book, film, comment, tag TO reader",
    );
    app.set("database.url", app.cluster.url_as("reader"));
    app.run(&["sweep", "--dry-run"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    let report = app.run(&["sweep", "--dry-run", "--json"]).exits(3).json();

    assert!(report["dry_run"] == true && report["orphans_remain"] == true);
    assert_eq!(counts(&report, "tags", "Book"), [2, 1, 0, 1]);

    // polyfk's schema is closed to this role, which must not matter.
    app.polyfk(&["setup"])
        .env("POLYFK_DATABASE__URL", app.cluster.url())
        .run()
        .exits(0);
    app.run(&["sweep", "--dry-run"]).exits(3);
}

#[test]
fn it_changes_nothing_even_with_every_privilege_and_force() {
    let app = library::with(2);
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["sweep", "--dry-run"]).exits(3);
    assert_ne!(app.run(&["sweep", "--dry-run", "--force"]).code, 0);

    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
    app.assert_nothing_installed();
}

#[test]
fn it_works_on_a_read_replica_where_a_real_sweep_is_refused() {
    let app = library::with(2);
    app.execute("DELETE FROM book WHERE id = 1; DROP INDEX tag_pair");
    let replica = app.cluster.standby();
    app.set("database.url", replica.url());

    let report = app.run(&["sweep", "--dry-run", "--json"]).exits(3).json();
    assert_eq!(counts(&report, "comments", "Book"), [2, 1, 0, 1]);
    assert_eq!(counts(&report, "tags", "Book"), [2, 1, 0, 1]);
    let refused = app.run(&["sweep"]).mentions(&["primary"]);
    assert!(matches!(refused.code, 1 | 2), "{refused}");
}

#[test]
fn a_dry_daemon_logs_what_it_would_clean_and_removes_what_it_made() {
    for signal in [Signal::TERM, Signal::INT] {
        let app = library::with(2);
        app.execute("INSERT INTO tag SELECT n, 'Book', 1 FROM generate_series(1, 6) n");
        let daemon = app.polyfk(&["run", "--dry-run"]).start();
        app.assert_rows("SELECT temporary FROM pg_replication_slots", &["t"]);
        app.execute("DELETE FROM book WHERE id = 1");
        daemon.wait_for_log(&["would clean", "tags", "references=7"]);
        daemon.wait_for_log(&["would clean", "comments", "references=1"]);
        app.execute("TRUNCATE film");
        app.wait_for_slot();
        daemon.signal(signal);
        daemon.wait().exits(0);

        assert_eq!(app.count("link"), 14);
        app.wait_for_count("pg_replication_slots", 0);
        app.assert_nothing_installed();
    }
}

#[test]
fn what_a_killed_dry_daemon_left_goes_at_the_next_start_or_teardown() {
    let app = library::with(1);
    let leave_publications = || {
        app.polyfk(&["run", "--dry-run"]).start().kill();
        app.wait_for_count("pg_stat_activity WHERE application_name LIKE 'polyfk%'", 0);
        app.wait_for_count("pg_replication_slots", 0);
        assert!(app.count("pg_publication") > 0);
    };
    leave_publications();
    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();

    leave_publications();
    let _daemon = app.start();
    let publications = "SELECT pubname FROM pg_publication ORDER BY 1";
    app.wait_for_rows(
        publications,
        &["polyfk_delete", "polyfk_insert", "polyfk_update"],
    );
}

#[test]
fn a_dry_daemon_and_a_real_one_leave_each_other_alone() {
    let app = library::with(3);
    let dry = app.polyfk(&["run", "--dry-run"]).start();
    let real = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);
    real.stop();

    app.execute("DELETE FROM book WHERE id = 2");
    wait_until("the dry daemon to see both", || {
        dry.metric("polyfk_deletes_seen_total") == Some(2.0)
    });
    dry.stop();
    let _real = app.start();
    app.wait_for_rows(BOOK_LINKS, &["3|2"]);
}
