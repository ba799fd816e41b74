//! A standby server is promoted.

use super::fixture::*;
use crate::support::*;

#[track_caller]
fn wait_for_book_tags(server: &Cluster, ids: &str) {
    let mut sql = Sql::from(server.connect());
    wait_for(&format!("the tags of books {ids}"), || {
        match sql.value(&ids_of(BOOK_TAGS)) {
            found if found == ids => Ok(()),
            found => Err(found),
        }
    });
}

/// The primary dies after a delete that reached the standby but not polyfk.
fn fail_over(app: &App, standby: &Cluster, proxy: &Proxy) {
    proxy.freeze();
    proxy.cut();
    app.execute("DELETE FROM book WHERE id = 1");
    standby.catch_up_with(&app.cluster);
    app.cluster.crash();
    proxy.redirect(standby.port());
    proxy.thaw();
}

#[track_caller]
fn assert_takes_up_work(promoted: &Cluster) {
    wait_for_book_tags(promoted, "2 3 4 5");
    Sql::from(promoted.connect()).execute("DELETE FROM book WHERE id = 2");
    wait_for_book_tags(promoted, "3 4 5");
}

#[test]
fn a_promoted_standby_without_the_slot_is_swept() {
    let app = books_and_films();
    let standby = app.cluster.standby();
    let proxy = behind_proxy(&app);
    let daemon = app.start();

    fail_over(&app, &standby, &proxy);
    // The address leads to the standby before it is promoted.
    daemon.wait_for_metric("polyfk_active", 0);
    outlast(2);
    standby.promote();

    assert_takes_up_work(&standby);
}

#[test]
fn among_several_hosts_the_primary_is_followed() {
    let app = books_and_films();
    let standby = app.cluster.standby();
    let (first, second) = (standby.port(), app.cluster.port());
    app.set(
        "database.url",
        format!("postgres://postgres@127.0.0.1:{first},127.0.0.1:{second}/app"),
    );
    let _daemon = app.start();
    standby.catch_up_with(&app.cluster);

    app.cluster.crash();
    standby.promote();
    Sql::from(standby.connect()).execute("DELETE FROM book WHERE id = 1");

    assert_takes_up_work(&standby);
}

#[test]
fn a_failover_slot_carries_the_stream_over() {
    let app = books_and_films();
    if app.cluster.version() < 17 {
        return;
    }
    let standby = app.cluster.standby();
    app.execute("SELECT pg_create_physical_replication_slot('standby')");
    let mut on_standby = Sql::from(standby.connect());
    let primary = format!(
        "host=127.0.0.1 port={} user=postgres dbname=app",
        app.cluster.port()
    );
    for setting in [
        "primary_slot_name = standby",
        "hot_standby_feedback = on",
        &format!("primary_conninfo = '{primary}'"),
    ] {
        on_standby.execute(&format!("ALTER SYSTEM SET {setting}"));
    }
    on_standby.execute("SELECT pg_reload_conf()");
    let proxy = behind_proxy(&app);
    let daemon = app.start();
    app.assert_rows(
        "SELECT failover FROM pg_replication_slots WHERE slot_name = 'polyfk_app'",
        &["t"],
    );
    wait_for("the slot to reach the standby", || {
        // Nothing here takes a transaction id, or the slot would stay one behind the standby.
        app.execute("SELECT pg_log_standby_snapshot()");
        on_standby.try_rows("SELECT pg_sync_replication_slots()")?;
        let kept =
            on_standby.rows("SELECT FROM pg_replication_slots WHERE synced AND NOT temporary");
        kept.first().map(drop).ok_or_else(String::new)
    });

    fail_over(&app, &standby, &proxy);
    standby.promote();

    assert_takes_up_work(&standby);
    let seen = daemon.metric("polyfk_deletes_seen_total");
    assert!(
        seen >= Some(2.0),
        "both deletes come through the stream, but it had {seen:?}"
    );
}
