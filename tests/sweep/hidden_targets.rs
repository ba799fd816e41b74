//! A target that polyfk cannot see is not a deleted one.

use serde_json::json;

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, wait_until};

const ROW_SECURITY: &str = "ALTER TABLE book ENABLE ROW LEVEL SECURITY";

fn with_plain_role() -> App {
    let app = library::with(2);
    app.install_for("cleaner");
    app
}

#[track_caller]
fn assert_every_sweep_fails(hide: &str, fragments: &[&str]) {
    let app = with_plain_role();
    app.run(&["sweep"]).exits(0);
    app.execute(hide);
    for args in [
        &["sweep"][..],
        &["sweep", "--force"],
        &["sweep", "--dry-run"],
    ] {
        app.run(args).exits(2).mentions(fragments);
        app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
    }
}

#[test]
fn row_level_security_fails_a_sweep() {
    assert_every_sweep_fails(ROW_SECURITY, &["book", "BYPASSRLS"]);
}

#[test]
fn row_level_security_forced_on_the_owner_fails_a_sweep() {
    let forced =
        format!("ALTER TABLE book OWNER TO cleaner; {ROW_SECURITY}, FORCE ROW LEVEL SECURITY");
    assert_every_sweep_fails(&forced, &["book", "BYPASSRLS"]);
}

#[test]
fn a_missing_privilege_fails_a_sweep() {
    assert_every_sweep_fails("REVOKE ALL ON book FROM cleaner", &["book", "GRANT"]);
}

#[test]
fn a_missing_table_fails_a_sweep() {
    assert_every_sweep_fails("DROP TABLE book", &["book"]);
}

#[test]
fn row_level_security_is_no_obstacle_to_a_role_that_bypasses_it() {
    let app = with_plain_role();
    app.execute(&format!(
        "{ROW_SECURITY}; ALTER ROLE cleaner BYPASSRLS; DELETE FROM book WHERE id = 1"
    ));
    app.run(&["sweep"]).exits(0);
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn targets_hidden_under_a_running_daemon_change_no_row_and_lose_no_delete() {
    for (hide, show) in [
        (ROW_SECURITY, "ALTER TABLE book DISABLE ROW LEVEL SECURITY"),
        (
            "REVOKE ALL ON book FROM cleaner",
            "GRANT SELECT ON book TO cleaner",
        ),
    ] {
        let app = with_plain_role();
        let daemon = app.start();
        app.execute(&format!(
            "{hide}; DELETE FROM book; INSERT INTO book VALUES (2)"
        ));
        app.wait_for_slot();
        wait_until("status to show it", || {
            let status = app.status();
            status["paused"] != json!([]) || status["failures"] != json!([])
        });
        daemon.wait_for_log(&["ERROR", "book"]);
        app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);

        app.execute(show);
        app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    }
}
