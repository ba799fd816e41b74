//! Delete, wait, read: many times over, so that a race would show.

use std::thread;

use postgres::{Client, NoTls};

use super::{WAIT, connect_as};
use crate::support::{App, Cluster, Pooler, Sql, library};

const APPLICATION: &str = "CREATE ROLE shop LOGIN PASSWORD 'secret';
    GRANT SELECT, DELETE ON ALL TABLES IN SCHEMA public TO shop";

fn delete_wait_read(sql: &mut Sql, books: impl Iterator<Item = u32>) {
    for book in books {
        sql.execute(&format!("DELETE FROM book WHERE id = {book}"));
        assert_eq!(sql.value(WAIT), "t", "book {book}");
        let left = format!("SELECT count(*) FROM link WHERE type = 'Book' AND target = {book}");
        assert_eq!(sql.value(&left), "0", "book {book}");
    }
}

#[test]
fn a_role_with_no_grant_never_reads_an_orphan_in_a_thousand_rounds() {
    let app = library::with(1000);
    app.execute(APPLICATION);
    app.install_for("cleaner");
    app.unset("cleanup.recheck_after");
    let _daemon = app.start();

    let mut shop = connect_as(&app, "shop");
    delete_wait_read(&mut shop, 1..=1000);
    assert_eq!(app.count("link WHERE type = 'Film'"), 2000);
    let refusal = shop.try_rows("SELECT FROM polyfk.journal").unwrap_err();
    assert!(refusal.starts_with("42501"), "{refusal}");
}

#[test]
fn neither_do_fifty_callers_at_once() {
    let app = library::with(500);
    let _daemon = app.start();
    thread::scope(|scope| {
        for first in 1..=50 {
            let mut sql = app.connect();
            scope.spawn(move || delete_wait_read(&mut sql, (first..=500).step_by(50)));
        }
    });
}

#[test]
fn a_commit_that_is_not_on_disk_yet_is_waited_for() {
    // Left to itself, the server would flush each delete only after ten seconds.
    let options = Cluster::options().setting("wal_writer_delay", "10s");
    let app = library::on(options.setting("synchronous_commit", "off"), 200);
    let _daemon = app.start();
    delete_wait_read(&mut app.connect(), 1..=200);
}

#[test]
fn callers_share_the_connections_of_a_transaction_pooler() {
    let app = library::with(120);
    app.execute(APPLICATION);
    let Some(pooler) = Pooler::start(&app, "shop", "secret", "default_pool_size = 2") else {
        return;
    };
    let _daemon = app.start();
    let url = format!("postgres://shop:secret@127.0.0.1:{}/app", pooler.port());
    thread::scope(|scope| {
        for first in 1..=6 {
            let mut sql = Sql::from(Client::connect(&url, NoTls).unwrap());
            scope.spawn(move || delete_wait_read(&mut sql, (first..=120).step_by(6)));
        }
    });
    let left = "pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND usename = 'shop'";
    assert_eq!(app.count(left), 0);
}

const THREADS: &str = r#"
[[association]]
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Post", table = "post" }, { type = "Comment", table = "comment" }]
"#;

#[test]
fn chains_are_finished_while_others_keep_starting() {
    let app = App::new(
        "CREATE TABLE post (id int PRIMARY KEY);
         CREATE TABLE comment (id int PRIMARY KEY, type text, target int, post int);
         CREATE INDEX ON comment (type, target);
         INSERT INTO post SELECT generate_series(1, 160);
         INSERT INTO comment SELECT id * 10, 'Post', id, id FROM post;
         INSERT INTO comment SELECT id * 10 + n, 'Comment', id * 10 + n - 1, id FROM post, generate_series(1, 4) n",
        THREADS,
    );
    let _daemon = app.start();
    thread::scope(|scope| {
        for first in 1..=4 {
            let mut sql = app.connect();
            scope.spawn(move || {
                for post in (first..=160).step_by(4) {
                    sql.execute(&format!("DELETE FROM post WHERE id = {post}"));
                    assert_eq!(sql.value(WAIT), "t");
                    let left = format!("SELECT id FROM comment WHERE post = {post}");
                    assert_eq!(sql.rows(&left), [""; 0]);
                }
            });
        }
    });
}
