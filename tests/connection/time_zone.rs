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
