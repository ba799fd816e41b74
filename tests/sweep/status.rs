use serde_json::json;

use crate::support::{library, wait_until};

#[test]
fn before_setup_it_says_so_and_creates_nothing() {
    let app = library::with(1);
    let status = app.status();
    assert!(
        status["installed"] == false && status["active"] == false && status["slot"].is_null(),
        "{status}"
    );
    app.run(&["status"]).exits(0).mentions(&["setup"]);
    app.assert_nothing_installed();
}

#[test]
fn it_shows_the_slot_falling_behind_and_catching_up() {
    const MEGABYTE: u64 = 1 << 20;
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    app.execute("CREATE TABLE noise AS SELECT generate_series(1, 50000)");
    let status = app.status();
    let slot = &status["slot"];
    assert!(
        status["installed"] == true && status["active"] == false,
        "{status}"
    );
    assert!(
        slot["name"] == "polyfk_app" && slot["active"] == false && slot["lost"] == false,
        "{slot}"
    );
    assert!(slot["lag_bytes"].as_u64().unwrap() > MEGABYTE, "{slot}");
    assert!(
        slot["retained_bytes"].as_u64() >= slot["lag_bytes"].as_u64(),
        "{slot}"
    );
    app.run(&["status"]).exits(0).mentions(&["polyfk_app"]);

    let _daemon = app.start();
    app.wait_for_slot();
    let status = app.status();
    assert!(
        status["active"] == true && status["slot"]["active"] == true,
        "{status}"
    );
    assert!(
        status["slot"]["lag_bytes"].as_u64().unwrap() < MEGABYTE,
        "{status}"
    );
}

#[test]
fn it_shows_pending_work_until_that_is_done() {
    let app = library::with(2);
    let _daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment FOR UPDATE");
    app.execute("DELETE FROM book");
    wait_until("two keys to wait", || {
        app.status()["pending"] == json!({"waiting": 2, "failed": 0})
    });

    holder.execute("COMMIT");
    app.settle();
    assert_eq!(app.status()["pending"], json!({"waiting": 0, "failed": 0}));
}

#[test]
fn it_shows_the_last_sweep() {
    let app = library::with(3);
    for (deleted, cleaned) in [("1, 2", 2), ("3", 1)] {
        app.execute(&format!("DELETE FROM book WHERE id IN ({deleted})"));
        app.run(&["sweep", "--association", "tags"]).exits(0);

        let sweeps = &app.status()["last_sweeps"];
        assert_eq!(sweeps.as_array().unwrap().len(), 1, "{sweeps}");
        let last = &sweeps[0];
        assert!(
            last["association"] == "tags" && last["cleaned"] == cleaned && last["orphans"] == 0,
            "{last}"
        );
        assert!(last["finished_at"].is_string(), "{last}");
    }
}
