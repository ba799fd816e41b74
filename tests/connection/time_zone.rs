//! `database.time_zone`: the application's expressions run in it, and keys do not depend on it.

use super::*;

const ZONE: &str = "America/Los_Angeles";

#[test]
fn expressions_run_in_the_applications_zone() {
    let schema = format!(
        "ALTER DATABASE app SET TimeZone = '{ZONE}'; SET TimeZone = '{ZONE}';
         CREATE TABLE offer (id int PRIMARY KEY, expires_at timestamp);
         ALTER TABLE offer REPLICA IDENTITY FULL;
         CREATE TABLE note (id int PRIMARY KEY, offer_id int, at timestamp);
         INSERT INTO offer SELECT n, now() + '3 hours' FROM generate_series(1, 2) n;
         INSERT INTO note SELECT id, id FROM offer"
    );
    let association = r#"
        [[association]]
        table = "note"
        id_column = "offer_id"
        on_delete = "set_null"
        set = "at = now()"
        targets = [{ table = "offer", live_when = "expires_at > now()" }]
    "#;
    let app = App::new(&schema, association);
    app.set("database.time_zone", ZONE);
    let _daemon = app.start();
    app.execute(
        "UPDATE offer SET expires_at = expires_at + '1 minute' WHERE id = 1;
         UPDATE offer SET expires_at = now() - interval '1 minute' WHERE id = 2",
    );
    app.wait_for_count("note WHERE id = 2 AND offer_id IS NULL", 1);
    app.settle();
    app.assert_rows(
        "SELECT id, offer_id IS NULL, (at BETWEEN now() - interval '1 hour' AND now()) IS TRUE
         FROM note ORDER BY id",
        &["1|f|f", "2|t|t"],
    );
}

#[test]
fn a_zone_that_the_server_does_not_know_is_named() {
    let app = app_on(Cluster::options());
    for zone in ["Mars/Olympus_Mons", "UTC -c row_security=on"] {
        for command in ["run", "check", "sweep", "status"] {
            let invocation = app.polyfk(&[command]);
            refused(
                invocation.env("POLYFK_DATABASE__TIME_ZONE", zone),
                &["database.time_zone", "SHOW TimeZone"],
            );
        }
    }
}

/// The two books are an hour apart, and the zone's clock shows 01:30 for both.
#[test]
fn a_timestamptz_key_means_the_same_instant_in_any_zone() {
    let schema = "
        CREATE TABLE book (at timestamptz PRIMARY KEY);
        CREATE TABLE note (at timestamptz);
        INSERT INTO book VALUES ('2024-11-03 08:30+00'), ('2024-11-03 09:30+00'), ('2024-11-03 01:30+00');
        INSERT INTO note TABLE book";
    let association = r#"
        [[association]]
        table = "note"
        id_column = "at"
        on_delete = "delete"
        targets = [{ table = "book" }]
    "#;
    const HOURS: &str = "SELECT extract(hour FROM at) FROM note ORDER BY 1";
    let app = App::new(schema, association);
    app.set("database.time_zone", ZONE);
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE at = '2024-11-03 09:30+00'");
    app.wait_for_rows(HOURS, &["1", "8"]);
    daemon.stop();

    app.execute("DELETE FROM book WHERE at = '2024-11-03 08:30+00'");
    app.run(&["sweep"]).exits(0);
    app.assert_rows(HOURS, &["1"]);

    app.execute("INSERT INTO book VALUES ('2024-11-03 08:30+00'), ('2024-11-03 09:30+00')");
    app.set("database.time_zone", "Asia/Kathmandu");
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(HOURS, &["1", "8", "9"]);
}

#[test]
fn status_gives_its_times_in_utc() {
    let app = library::with(1100);
    app.configure(library::TAGS).set("database.time_zone", ZONE);
    app.execute("DELETE FROM book");
    app.run(&["sweep"]).exits(3);
    app.execute(
        "UPDATE polyfk.hold SET since = '2026-03-01 02:00:00.5+00';
         UPDATE polyfk.association SET swept_at = '2026-07-01 03:00:00+00'",
    );
    (app.run(&["status"])).mentions(&["2026-03-01T02:00:00Z", "2026-07-01T03:00:00Z"]);
    (app.run(&["status", "--json"]))
        .mentions(&["2026-03-01T02:00:00.5+00:00", "2026-07-01T03:00:00+00:00"]);
}
