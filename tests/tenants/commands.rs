//! The commands, for all tenants of an association and for one.

use super::*;

#[test]
fn sweep_journal_and_undo_take_the_files_name_or_one_tenants() {
    let app = shops();
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_b.post WHERE id = 2");
    let with = |command: &[&str], name| app.run(&[command, &["--association", name]].concat());

    with(&["sweep"], "comments@shop_a").exits(0);
    app.assert_rows(&commented("shop_a"), &["2", "3"]);
    app.assert_rows(&commented("shop_b"), &["1", "2", "3"]);
    with(&["sweep"], "comments@public")
        .exits(2)
        .mentions(&["no tenant's association"]);
    with(&["sweep"], "comments").exits(0);
    with(&["journal"], "comments").mentions(&["comments@shop_a", "comments@shop_b"]);
    assert!(
        !with(&["journal"], "comments@shop_b")
            .exits(0)
            .contains("shop_a")
    );

    app.execute("INSERT INTO shop_a.post VALUES (1); INSERT INTO shop_b.post VALUES (2)");
    with(&["undo", "--since", "1h"], "comments@shop_b").exits(0);
    assert_eq!(
        ["shop_a.comment", "shop_b.comment"].map(|table| app.count(table)),
        [5, 6]
    );
    with(&["undo", "--since", "1h"], "comments").exits(0);
    assert_eq!(app.count("shop_a.comment"), 6);
}

#[test]
fn a_sweep_goes_past_a_locked_tenant_and_says_so() {
    let app = shops();
    app.execute("DELETE FROM shop_b.post WHERE id = 2");
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK shop_a.comment");

    app.run(&["sweep"])
        .exits(3)
        .mentions(&["could not sweep a tenant", "shop_a"]);
    app.assert_rows(&commented("shop_b"), &["1", "3"]);
}

#[test]
fn a_pause_of_the_association_covers_tenants_that_come_later() {
    let app = shops();
    let daemon = app.start();
    app.run(&["pause", "--association", "comments"]).exits(0);
    app.execute(&tenant("shop_c"));
    daemon.wait_for_log(&["following a tenant", "shop_c"]);
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_c.post WHERE id = 1");
    let waiting = r#"polyfk_association_pending_keys{association="comments",state="waiting"}"#;
    daemon.wait_for_metric(waiting, 2);
    let one = app.run(&["resume", "--association", "comments@shop_a"]);
    one.exits(1).mentions(&["paused for all its tenants"]);
    assert_eq!(
        app.count("shop_a.comment") + app.count("shop_c.comment"),
        12
    );

    app.run(&["resume", "--association", "comments"]).exits(0);
    app.wait_for_rows(&commented("shop_a"), &["2", "3"]);
    app.wait_for_rows(&commented("shop_c"), &["2", "3"]);
}

#[test]
fn a_reload_that_widens_the_glob_sweeps_only_the_added_tenants() {
    let app = shops();
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_b.post WHERE id = 1");
    app.configure(&COMMENTS.replace("shop_*", "shop_a"));
    let daemon = app.start();

    app.configure(&format!(
        "{COMMENTS}delay = '1s'\nmax_rows_per_second = 100"
    ));
    daemon.signal(rustix::process::Signal::HUP);
    app.wait_for_rows(&commented("shop_b"), &["2", "3"]);
    app.execute("DELETE FROM shop_a.post WHERE id = 2");
    app.wait_for_rows(&commented("shop_a"), &["1", "3"]);
}

/// More tables than the server's lock table has room for, and than are asked for pending work by name.
#[test]
fn many_tenants_are_set_up_followed_and_torn_down_within_the_lock_table() {
    let options = crate::support::Cluster::options()
        .setting("max_locks_per_transaction", "10")
        .setting("max_connections", "20");
    let app = App::on(options, "", COMMENTS);
    for n in 1..=210 {
        app.execute(&format!(
            "CREATE SCHEMA shop_{n}; CREATE TABLE shop_{n}.comment (type char(5), target_id int);
             CREATE TABLE shop_{n}.post (id int PRIMARY KEY); CREATE TABLE shop_{n}.photo (id int PRIMARY KEY)"
        ));
    }
    app.run(&["check"])
        .exits(0)
        .mentions(&["likewise in 207 more schemas"]);
    app.run(&["setup"]).exits(0);
    app.configure(&format!("{COMMENTS}delay = '1s'"));
    let daemon = app.start();
    app.execute(
        "INSERT INTO shop_99.post VALUES (1); INSERT INTO shop_99.comment VALUES ('Post', 1);
         DELETE FROM shop_99.post",
    );
    app.wait_for_count("shop_99.comment", 0);
    daemon.stop();

    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();
}
