//! The server's settings and state.

use super::*;

#[test]
fn wal_level_must_be_logical() {
    let app = App::on(quiet().setting("wal_level", "replica"), SCHEMA, COMMENTS);
    error(&app, &["wal_level is replica"])
        .suggests("restart")
        .apply(&app);
    app.cluster.restart();
    assert_sound(&app);
}

#[test]
fn a_slot_must_be_free() {
    let app = App::on(
        quiet().setting("max_replication_slots", "1"),
        SCHEMA,
        COMMENTS,
    );
    app.execute("SELECT pg_create_physical_replication_slot('other')");
    error(&app, &["no free replication slot"]).suggests("max_replication_slots");
    app.execute("SELECT pg_drop_replication_slot('other')");
    assert_sound(&app);
}

#[test]
fn the_slot_must_not_be_another_programs() {
    let app = app("", COMMENTS);
    app.execute("SELECT pg_create_logical_replication_slot('debezium', 'pgoutput')");
    app.set("database.slot", "debezium");
    error(&app, &["slot debezium belongs to another"]).suggests("database.slot");
}

#[test]
fn a_wal_sender_must_be_free() {
    let app = App::on(quiet().setting("max_wal_senders", "0"), SCHEMA, COMMENTS);
    error(&app, &["no free WAL sender"]).suggests("max_wal_senders");
}

#[test]
fn polyfk_must_not_count_as_a_synchronous_standby() {
    let server = quiet().setting("synchronous_commit", "local");
    let app = App::on(
        server.setting("synchronous_standby_names", "ANY 1 (a, *)"),
        SCHEMA,
        COMMENTS,
    );
    error(&app, &["synchronous standby"]).suggests("by name");
}

#[test]
fn a_standby_is_refused() {
    let app = app("", &format!("{COMMENTS}set = \"version = version + 1\""));
    let standby = app.cluster.standby();
    app.set("database.url", standby.url());
    error(&app, &["standby"]).suggests("primary");
}

#[test]
fn unlimited_wal_retention_is_a_warning() {
    let server = Cluster::options().setting("max_slot_wal_keep_size", "-1");
    let app = App::on(server, SCHEMA, COMMENTS);
    warning(&app, &["max_slot_wal_keep_size"]).apply(&app);
    app.wait_for_rows("SHOW max_slot_wal_keep_size", &["10GB"]);
    assert_sound(&app);
}

#[test]
fn a_wrong_role_is_an_error() {
    let app = app("", COMMENTS);
    app.set("database.url", app.cluster.url_as("stranger"));
    error(&app, &["stranger"]);
}

#[test]
fn pgoutput_must_be_among_the_output_plugins() {
    let app = app("", COMMENTS);
    if app.count("pg_settings WHERE name = 'output_plugin_libraries'") == 0 {
        return;
    }
    // This role may not read the setting.
    app.install_for("cleaner");
    assert_sound(&app);
    app.execute("ALTER SYSTEM SET output_plugin_libraries = 'test_decoding'");
    app.execute("SELECT pg_reload_conf()");
    app.wait_for_rows("SHOW output_plugin_libraries", &["test_decoding"]);
    error(&app, &["output_plugin_libraries leaves out pgoutput"]);
    assert_eq!(app.count("pg_replication_slots"), 1);

    app.set("database.url", app.cluster.url());
    app.run(&["run"]).exits(2);
    error(&app, &["output_plugin_libraries leaves out pgoutput"]).apply(&app);
    app.wait_for_rows("SHOW output_plugin_libraries", &["test_decoding, pgoutput"]);
    assert_sound(&app);
}
