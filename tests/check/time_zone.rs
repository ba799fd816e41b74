//! SQL that would run in UTC on a database that lives elsewhere.

use super::*;

const TIMES: &str = "ALTER TABLE book ADD expires_at timestamp;
    ALTER TABLE comment ADD at timestamp, ADD zoned timestamptz;";

fn in_zone(zone: &str, changes: &str, associations: &str) -> App {
    let server = quiet()
        .setting("timezone", zone)
        .setting("log_timezone", "UTC");
    App::on(server, &format!("{SCHEMA} {TIMES} {changes}"), associations)
}

#[test]
fn the_servers_zone_is_found_without_privileges() {
    let app = in_zone(
        "America/Los_Angeles",
        "",
        &with_target("live_when = 'expires_at > now()'"),
    );
    app.install_for("cleaner");
    warning(
        &app,
        &["live_when", "database.time_zone", "America/Los_Angeles"],
    )
    .at(6)
    .suggests("time_zone = \"America/Los_Angeles\"");
    assert!(app.start().log().contains("database.time_zone"));
    app.set("database.time_zone", "UTC");
    assert_sound(&app);
}

#[test]
fn the_databases_zone_counts_and_so_does_that_of_the_tables_owner() {
    let app = in_zone(
        "Etc/UTC",
        "CREATE ROLE owner; ALTER TABLE comment OWNER TO owner;",
        &format!("{COMMENTS}set = 'at = now()'"),
    );
    assert_sound(&app);
    let database = format!("DATABASE {}", app.cluster.database());
    for holder in [database.as_str(), "ROLE owner"] {
        app.execute(&format!("ALTER {holder} SET timezone = 'Europe/London'"));
        warning(&app, &["SQL in set", "Europe/London"]);
        app.execute(&format!("ALTER {holder} RESET timezone"));
    }
}

#[test]
fn only_sql_that_can_depend_on_the_zone_is_named() {
    let associations = with_target("live_when = 'expires_at IS NULL'") + "set = 'zoned = now()'";
    let app = in_zone("Asia/Tokyo", "", &associations);
    let touch = |column: &str| {
        app.execute(&format!(
            "CREATE OR REPLACE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql
                 AS 'BEGIN NEW.{column} := now(); RETURN NEW; END';
             CREATE OR REPLACE TRIGGER touched BEFORE UPDATE ON comment FOR EACH ROW EXECUTE FUNCTION touch()"
        ));
    };
    touch("zoned");
    assert_sound(&app);
    touch("at");
    warning(&app, &["trigger touched on comment", "time_zone"]);
    app.configure(&comments("set_null", "delete"));
    assert_sound(&app);
}
