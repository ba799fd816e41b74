//! Several instances on one database: one is active, and another takes over.

use super::fixture::*;
use crate::support::*;

fn standby(app: &App) -> Process {
    let standby = app.polyfk(&["run"]).spawn();
    standby.wait_until_ready();
    standby
}

/// Waits until all are ready and exactly one is active, and returns its index.
#[track_caller]
fn the_active_one(replicas: &[Process]) -> usize {
    wait_for("exactly one active instance", || {
        replicas.iter().for_each(Process::wait_until_ready);
        let is_active = |index: &usize| replicas[*index].metric("polyfk_active") == Some(1.0);
        match (0..replicas.len()).filter(is_active).collect::<Vec<_>>()[..] {
            [index] => Ok(index),
            ref active => Err(format!("active: {active:?}")),
        }
    })
}

#[test]
fn instances_that_start_together_agree_and_take_over_in_turn() {
    let app = books_and_films();
    let mut replicas: Vec<_> = (0..3).map(|_| app.polyfk(&["run"]).spawn()).collect();
    let mut active = the_active_one(&replicas);

    for book in 1..=2 {
        replicas.remove(active).kill();
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        active = the_active_one(&replicas);
        app.wait_for_count(BOOK_TAGS, 5 - book);
    }

    assert_ids(&app, BOOK_TAGS, "3 4 5");
    assert_eq!(app.count("pg_replication_slots"), 1);
}

#[test]
fn a_standby_changes_nothing_until_it_takes_over() {
    let app = App::new(SCHEMA, NOTES);
    let active = app.start();
    let standby = standby(app.configure(TAGS));

    app.execute("DELETE FROM book WHERE id = 1");
    // Long enough for several of the standby's attempts.
    outlast(4);
    app.settle();
    assert_eq!(standby.metric("polyfk_active"), Some(0.0));
    assert_ids(&app, BOOK_NOTES, "2 3 4 5");
    assert_eq!(app.count("tag"), 10);
    app.assert_rows("SELECT tablename FROM pg_publication_tables", &["book"]);

    active.stop();
    standby.wait_until_active();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

/// A stopped process keeps its sockets open, and its kernel answers keepalives.
#[test]
fn a_standby_takes_over_from_an_instance_that_hangs() {
    let app = books_and_films();
    app.set("database.timeout", "2s")
        .set("database.statement_timeout", "5s");
    let replicas = [app.start(), standby(&app)];
    let hanging = the_active_one(&replicas);

    replicas[hanging].signal(Signal::STOP);
    app.execute("DELETE FROM book WHERE id = 1");
    replicas[1 - hanging].wait_until_active();
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");

    app.execute("INSERT INTO book VALUES (1); INSERT INTO tag (type, target) VALUES ('Book', 1)");
    replicas[hanging].signal(Signal::CONT);
    the_active_one(&replicas);
    app.execute("DELETE FROM book WHERE id = 2");
    app.settle();
    assert_ids(&app, BOOK_TAGS, "1 3 4 5");
}

#[test]
fn one_instance_is_active_after_a_server_restart() {
    let app = books_and_films();
    let replicas = [app.start(), standby(&app)];

    app.cluster.restart();
    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    the_active_one(&replicas);
}
