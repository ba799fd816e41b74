//! On random data: cleanup, restoring the targets and `undo` give back the starting rows.

use fastrand::Rng;

use super::now;
use crate::support::App;

const POSTS: u32 = 12;
const NOTES: u32 = 40;

const SCHEMA: &str = "
    CREATE TABLE post (id int PRIMARY KEY);
    CREATE TABLE note (id int PRIMARY KEY, type text, target int, score float8, data bytea);
    CREATE TABLE pin (id int PRIMARY KEY, type text, target int, extra jsonb);
    CREATE TABLE tag (type text, target int, label text);
    CREATE TABLE entry (list int, position int, type text, target int, PRIMARY KEY (list, position));
    CREATE TABLE deleted_post (LIKE post);
    CREATE TABLE deleted_note (LIKE note);
    CREATE VIEW orphan AS
        SELECT type, target FROM note UNION SELECT type, target FROM pin WHERE type IS NOT NULL
        UNION SELECT type, target FROM tag UNION SELECT type, target FROM entry
        EXCEPT (SELECT 'post', id FROM post UNION SELECT 'note', id FROM note)";

const EVERY_ROW: &str = "
    SELECT 'note' || note::text FROM note UNION ALL SELECT 'pin' || pin::text FROM pin
    UNION ALL SELECT 'tag' || tag::text FROM tag UNION ALL SELECT 'entry' || entry::text FROM entry
    ORDER BY 1";

fn application() -> App {
    let associations = [
        ("tag", "delete", ""),
        (
            "entry",
            "delete",
            r#"order = { column = "position", per = ["list"], base = 1 }"#,
        ),
        ("pin", "set_null", ""),
        ("note", "delete", ""),
    ]
    .map(|(table, action, extra)| {
        format!(
            r#"
            [[association]]
            table = "{table}"
            type_column = "type"
            id_column = "target"
            on_delete = "{action}"
            targets = [{{ type = "post", table = "post" }}, {{ type = "note", table = "note" }}]
            {extra}
            "#
        )
    });
    App::new(SCHEMA, &associations.concat())
}

/// Notes point at any note, so there are chains, cycles and notes on themselves.
fn reference(rng: &mut Rng) -> String {
    if rng.u8(..3) == 0 {
        format!("'post', {}", rng.u32(1..=POSTS))
    } else {
        format!("'note', {}", rng.u32(1..=NOTES))
    }
}

fn fill(app: &App, rng: &mut Rng) {
    let mut sql = format!(
        "DELETE FROM tag; DELETE FROM entry; DELETE FROM pin; DELETE FROM note; DELETE FROM post;
         INSERT INTO post SELECT generate_series(1, {POSTS});"
    );
    for id in 1..=NOTES {
        let (score, data) = (f64::from_bits(rng.u64(..)), rng.u32(..));
        let extra = rng.choice(["NULL", "'null'", "'[1.0]'"]).unwrap();
        let label = rng.choice(["NULL", "''", "'NULL'"]).unwrap();
        let (list, position) = (id % 5, id.div_ceil(5));
        let [note, pin, tag, entry] = [(); 4].map(|()| reference(rng));
        sql += &format!(
            r"INSERT INTO note VALUES ({id}, {note}, '{score:e}', '\x{data:08x}');
              INSERT INTO pin VALUES ({id}, {pin}, {extra});
              INSERT INTO tag SELECT {tag}, {label} FROM generate_series(1, {});
              INSERT INTO entry VALUES ({list}, {position}, {entry});",
            rng.u8(1..3)
        );
    }
    app.execute(&sql);
}

fn round_trip(app: &App, seed: u64, clean: impl Fn()) {
    let rng = &mut Rng::with_seed(seed);
    fill(app, rng);
    let (start, before) = (now(app), app.rows(EVERY_ROW));
    for _ in 0..rng.u8(2..5) {
        for (table, last) in [("post", POSTS), ("note", NOTES)] {
            let ids = format!("{}, {}", rng.u32(1..=last), rng.u32(1..=last));
            app.execute(&format!(
                "WITH gone AS (DELETE FROM {table} WHERE id IN ({ids}) RETURNING *)
                 INSERT INTO deleted_{table} TABLE gone"
            ));
        }
        clean();
        assert_eq!(app.count("orphan"), 0, "seed {seed}");
    }
    app.execute(
        "INSERT INTO post TABLE deleted_post; INSERT INTO note TABLE deleted_note;
         TRUNCATE deleted_post, deleted_note",
    );
    assert_ne!(app.rows(EVERY_ROW), before, "seed {seed} cleaned nothing");

    let output = app.run(&["undo", "--since", &start]).exits(0);
    assert_eq!(app.rows(EVERY_ROW), before, "seed {seed}, {output}");
}

#[test]
fn through_sweeps() {
    let app = application();
    for seed in 0..8 {
        app.set("cleanup.batch_rows", [2, 7, 5000][seed as usize % 3]);
        round_trip(&app, seed, || drop(app.run(&["sweep"]).exits(0)));
    }
}

#[test]
fn through_the_stream() {
    let app = application();
    app.set("cleanup.batch_rows", 7);
    let _daemon = app.start();
    for seed in 100..108 {
        round_trip(&app, seed, || {
            app.wait_for_count("orphan", 0);
            // A restored note is an orphan until the undo, and a late suspect would find it.
            app.settle();
        });
    }
}
