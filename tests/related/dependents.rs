use super::*;
use crate::support::{Cluster, wait_until};

/// Each comment has two votes, each vote has a flag, and board 1 pins comment 107.
const FAMILY: &str = "
    CREATE TABLE vote (id serial PRIMARY KEY, comment_id int NOT NULL REFERENCES comment);
    CREATE TABLE flag (vote_id int NOT NULL REFERENCES vote ON DELETE RESTRICT, why text);
    CREATE TABLE board (id int PRIMARY KEY, pinned int REFERENCES comment, secret text);
    CREATE INDEX ON vote (comment_id); CREATE INDEX ON flag (vote_id); CREATE INDEX ON board (pinned);
    INSERT INTO vote (comment_id) SELECT id FROM comment, generate_series(1, 2);
    INSERT INTO flag SELECT id, 'spam' FROM vote;
    INSERT INTO board VALUES (1, 107, 'hush'), (2, 207, 'hush');";

const LISTED: &str = r#"dependents = [
  { table = "flag", on_delete = "delete" },
  { table = "board", column = "pinned", on_delete = "set_null" },
  { table = "vote", on_delete = "delete" },
]"#;

const TABLES: &[&str] = &["comment", "vote", "flag", "board"];

const SIZES: &str = "SELECT (SELECT count(*) FROM comment), (SELECT count(*) FROM vote),
    (SELECT count(*) FROM flag), (SELECT count(pinned) FROM board)";

#[test]
fn an_unlisted_key_holds_only_the_rows_that_it_points_at() {
    for (timing, may_read) in [
        ("INITIALLY DEFERRED", true),
        ("", true),
        ("INITIALLY DEFERRED", false),
    ] {
        let app = blog(
            &format!(
                "CREATE TABLE quote (comment_id int CONSTRAINT quoted REFERENCES comment {timing});
                 INSERT INTO quote VALUES (117)"
            ),
            "",
        );
        let entry = r#"{ table = "quote", column = "comment_id", on_delete = "delete" }"#;
        app.run(&["check"]).exits(0).mentions(&["quoted", entry]);
        if !may_read {
            app.install_for("cleaner");
            app.execute("REVOKE SELECT ON quote FROM cleaner");
        }
        let daemon = app.start();
        app.execute("DELETE FROM post");
        app.wait_for_rows("SELECT id FROM comment", &["117"]);
        app.wait_for_slot();
        app.wait_for_rows(
            "SELECT reason, keys, error ~ 'quoted' FROM polyfk.pending",
            &["failed|1|t"],
        );
        daemon.wait_for_log(&["a cleanup failed", "dependents"]);
        daemon.stop();

        app.configure(&comments(&format!("dependents = [{entry}]")));
        app.set("database.url", app.cluster.url());
        let _daemon = app.start();
        app.wait_for_count("comment", 0);
        app.assert_rows("TABLE quote", &[]);
    }
}

#[test]
fn many_held_rows_do_not_hide_those_behind_them() {
    let app = blog(
        "INSERT INTO comment SELECT n, 'Post', 1 FROM generate_series(1000, 7000) n;
         CREATE TABLE quote (comment_id int PRIMARY KEY REFERENCES comment);
         INSERT INTO quote SELECT id FROM comment WHERE id BETWEEN 1000 AND 6900 AND id % 100 > 0;
         DELETE FROM post WHERE id = 1",
        "",
    );
    sweep(&app, &["--force"], 3);
    assert_eq!(app.count("comment WHERE target = 1"), app.count("quote"));
}

#[test]
fn a_trigger_that_clears_a_key_is_not_second_guessed() {
    let app = blog(
        "CREATE TABLE vote (comment_id int REFERENCES comment); INSERT INTO vote SELECT id FROM comment;
         CREATE TABLE quote (comment_id int REFERENCES comment); INSERT INTO quote VALUES (117);
         CREATE FUNCTION clear() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN DELETE FROM vote WHERE comment_id = OLD.id; RETURN OLD; END $$;
         CREATE TRIGGER clear BEFORE DELETE ON comment FOR EACH ROW EXECUTE FUNCTION clear();
         DELETE FROM post",
        "",
    );
    sweep(&app, &[], 3);
    app.assert_rows("SELECT id FROM comment", &["117"]);
}

#[test]
fn dependents_go_in_any_order_of_entries_and_come_back() {
    let app = blog(FAMILY, LISTED);
    app.install_for("cleaner");
    let check = app.run(&["check"]).exits(0);
    assert!(!check.contains("foreign key") && !check.contains("no index"));
    round_trip(&app, TABLES, |report| {
        assert_eq!(
            counts(report),
            ["board set_null 1", "flag delete 100", "vote delete 100"]
        );
        app.assert_rows(SIZES, &["50|100|100|1"]);
    });
}

#[test]
fn the_stream_cleans_them_and_the_journal_lists_them_only_on_request() {
    let app = blog(FAMILY, LISTED);
    let _daemon = app.start();
    app.execute("DELETE FROM post WHERE id = 1");
    app.wait_for_rows(SIZES, &["50|100|100|1"]);

    app.assert_rows(
        "SELECT DISTINCT table_name, count(*) OVER () FROM polyfk.journal",
        &["comment|50"],
    );
    app.assert_rows(
        "SELECT id, old_row::jsonb FROM polyfk.journal_related WHERE table_name = 'board'",
        &[r#"{1}|{"id": "1", "pinned": "107"}"#],
    );
    let entries = |options: &[&str]| {
        let output = app.run(&[&["journal", "--json", "--id", "1"], options].concat());
        output.exits(0).json()["entries"]
            .as_array()
            .unwrap()
            .clone()
    };
    assert_eq!(entries(&[]).len(), 50);
    let all = entries(&["--related"]);
    assert_eq!(
        (
            all.len(),
            all.iter().filter(|e| e["related"] == true).count()
        ),
        (251, 201)
    );
    app.run(&["journal", "--related"])
        .exits(0)
        .mentions(&["delete in vote"]);
}

#[test]
fn dependents_count_toward_the_size_of_a_transaction() {
    let app = blog(
        &format!(
            "{FAMILY}
             INSERT INTO vote (comment_id) SELECT 110 FROM generate_series(1, 90);
             INSERT INTO flag SELECT 1, 'more ' || n FROM generate_series(1, 70) n;
             INSERT INTO board SELECT n, 120 FROM generate_series(10, 60) n;"
        ),
        LISTED,
    );
    app.set("cleanup.batch_rows", 20);
    round_trip(&app, TABLES, |_| {
        app.assert_rows(SIZES, &["50|100|100|1"]);
        let most = "SELECT max(n) <= 20 FROM (
            SELECT sum(json_array_length(old_rows)) n FROM polyfk.journal_batch GROUP BY stamp) each";
        app.assert_rows(most, &["t"]);
    });
}

#[test]
fn a_held_reference_keeps_its_dependents_however_many_there_are() {
    let app = blog(
        &format!(
            "{FAMILY}
             INSERT INTO vote (comment_id) SELECT 101 FROM generate_series(1, 90);
             CREATE TABLE quote (comment_id int REFERENCES comment); INSERT INTO quote VALUES (101);
             CREATE TABLE audit (vote_id int REFERENCES vote);
             INSERT INTO audit SELECT min(id) FROM vote WHERE comment_id = 130;
             DELETE FROM post WHERE id = 1"
        ),
        LISTED,
    );
    app.set("cleanup.batch_rows", 20);
    sweep(&app, &[], 3);
    app.assert_rows(
        "SELECT c.id, count(v) FROM comment c LEFT JOIN vote v ON comment_id = c.id WHERE target = 1 GROUP BY 1 ORDER BY 1",
        &["101|92", "130|2"],
    );
}

#[test]
fn a_target_that_returns_while_a_dependent_is_awaited_loses_nothing() {
    let options = Cluster::options().setting("deadlock_timeout", "10s");
    let app = App::on(
        options,
        &format!("{BLOG}{FAMILY} DELETE FROM board"),
        &comments(LISTED),
    );
    app.execute(
        "DELETE FROM flag WHERE vote_id IN (SELECT id FROM vote WHERE comment_id > 101);
                 DELETE FROM vote WHERE comment_id > 101; DELETE FROM comment WHERE id > 101",
    );
    let before = dump(&app, TABLES);
    let _daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM vote FOR UPDATE");
    app.execute("DELETE FROM post WHERE id = 1");
    wait_until("a long wait for the vote", || {
        app.count(
            "pg_locks WHERE NOT granted AND waitstart < clock_timestamp() - interval '100 ms'",
        ) > 0
    });
    holder.execute("INSERT INTO post VALUES (1); COMMIT");
    app.settle();
    assert_eq!(dump(&app, TABLES), before);
}

#[test]
fn composite_keys_and_partitions() {
    let schema = "
        CREATE TABLE post (id int PRIMARY KEY); INSERT INTO post VALUES (1), (2);
        CREATE TABLE shop (region text, id int, comments int, PRIMARY KEY (region, id)) PARTITION BY LIST (region);
        CREATE TABLE comment (region text, id int, shop int, type text, target int, PRIMARY KEY (region, id)) PARTITION BY LIST (region);
        CREATE TABLE vote (n int, region text, comment_id int, FOREIGN KEY (region, comment_id) REFERENCES comment) PARTITION BY HASH (n);
        CREATE TABLE pin (region text NOT NULL, comment_id int, FOREIGN KEY (region, comment_id) REFERENCES comment);
        CREATE TABLE shop_all PARTITION OF shop DEFAULT;
        CREATE TABLE comment_north PARTITION OF comment FOR VALUES IN ('north');
        CREATE TABLE comment_south PARTITION OF comment FOR VALUES IN ('south');
        CREATE TABLE vote_0 PARTITION OF vote FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE vote_1 PARTITION OF vote FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE snow (region text, comment_id int, FOREIGN KEY (region, comment_id) REFERENCES comment_north ON DELETE CASCADE);
        INSERT INTO shop VALUES ('north', 1, 4), ('south', 1, 4);
        INSERT INTO comment SELECT region, n, 1, 'Post', CASE WHEN n <= 3 AND region = 'north' OR n = 4 AND region = 'south' THEN 1 ELSE 2 END
            FROM shop, generate_series(1, 4) n;
        INSERT INTO vote SELECT n, region, id FROM comment, generate_series(1, 3) n;
        INSERT INTO pin SELECT region, id FROM comment;
        INSERT INTO snow SELECT region, id FROM comment_north;";
    let app = App::new(
        schema,
        &comments(
            r#"dependents = [{ table = "vote", on_delete = "delete" }, { table = "pin", on_delete = "set_null" }]
               parents = [{ table = "shop", via = ["region", "shop"], counter = "comments" }]"#,
        ),
    );
    app.install_for("cleaner");
    round_trip(
        &app,
        &["shop", "comment", "vote", "pin", "snow"],
        |report| {
            assert_eq!(
                counts(report),
                ["pin set_null 4", "snow delete 3", "vote delete 12"]
            );
            app.assert_rows(
                "SELECT region, comments FROM shop ORDER BY 1",
                &["north|1", "south|3"],
            );
            app.assert_rows("SELECT count(region), count(comment_id) FROM pin", &["8|4"]);
        },
    );
}

#[test]
fn rows_that_point_at_each_other_go_and_come_back() {
    let app = blog(
        "CREATE TABLE reply (id int PRIMARY KEY, comment_id int NOT NULL REFERENCES comment, after int REFERENCES reply);
         ALTER TABLE comment ADD accepted int REFERENCES reply;
         INSERT INTO reply SELECT id * 10, id FROM comment;
         INSERT INTO reply SELECT id * 10 + 1, id, id * 10 FROM comment;
         UPDATE comment SET accepted = id * 10 + 1",
        r#"dependents = [{ table = "reply", on_delete = "delete" }]"#,
    );
    round_trip(&app, &["comment", "reply"], |report| {
        assert_eq!(counts(report), ["reply delete 100"])
    });
}

#[test]
fn a_count_that_triggers_keep_is_exact_after_undo() {
    let app = blog(
        "ALTER TABLE comment ADD votes int NOT NULL DEFAULT 0;
         CREATE TABLE vote (id serial PRIMARY KEY, comment_id int REFERENCES comment);
         CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             UPDATE comment SET votes = votes + CASE TG_OP WHEN 'INSERT' THEN 1 ELSE -1 END
             WHERE id = coalesce(NEW.comment_id, OLD.comment_id); RETURN NULL; END $$;
         CREATE TRIGGER tally AFTER INSERT OR DELETE ON vote FOR EACH ROW EXECUTE FUNCTION tally();
         INSERT INTO vote (comment_id) SELECT id FROM comment, generate_series(1, 3)",
        r#"dependents = [{ table = "vote", on_delete = "delete" }]"#,
    );
    round_trip(&app, &["comment", "vote"], |_| {
        assert_eq!(app.count("comment"), 50)
    });
}

#[test]
fn undo_follows_renames_and_gives_no_children_to_a_row_that_took_the_key() {
    let app = blog(FAMILY, LISTED);
    app.execute("DELETE FROM post WHERE id = 1");
    sweep(&app, &[], 0);
    app.execute(
        "INSERT INTO post VALUES (1); INSERT INTO comment VALUES (107, 'Post', 2, 'another');
         ALTER TABLE vote RENAME comment_id TO about; ALTER TABLE vote RENAME TO ballot",
    );
    app.configure(&comments(""));
    let report = undo(&app, &[]);
    assert_eq!(
        (&report["restored"], &report["related"]["restored"]),
        (&49.into(), &196.into())
    );
    assert_eq!(report["related"]["skipped"].as_array().unwrap().len(), 3);
    assert_eq!(
        (
            app.count("ballot WHERE about = 107"),
            app.count("board WHERE pinned = 107")
        ),
        (0, 0)
    );
    app.run(&["undo", "--since", "1h"])
        .exits(0)
        .mentions(&["2 of vote", "its reference is not back"]);
}

#[test]
fn a_table_without_a_journal_is_never_copied() {
    let other = r#"
[[association]]
table = "flag"
id_column = "vote_id"
on_delete = "report"
journal = false
targets = [{ table = "vote" }]"#;
    let listed = LISTED.replace(r#""set_null""#, r#""set_null", journal = false"#);
    let app = blog(FAMILY, &format!("{listed}{other}"));
    app.execute("DELETE FROM post WHERE id = 1");
    sweep(&app, &[], 0);
    app.assert_rows(SIZES, &["50|100|100|1"]);
    app.assert_rows(
        "SELECT DISTINCT table_name FROM polyfk.journal_batch ORDER BY 1",
        &["comment", "vote"],
    );
}

#[test]
fn a_chain_goes_on_from_a_dependent() {
    let likes = r#"
[[association]]
name = "likes"
table = "liking"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Vote", table = "vote" }]"#;
    let app = blog(
        &format!(
            "{FAMILY} CREATE TABLE liking (type text, target int); INSERT INTO liking SELECT 'Vote', id FROM vote"
        ),
        &format!("{LISTED}{likes}"),
    );
    round_trip(&app, &["comment", "vote", "flag", "liking"], |_| {
        assert_eq!(app.count("liking"), 100)
    });

    app.execute("DELETE FROM post WHERE id = 2");
    sweep(&app, &["--association", "comments"], 0);
    assert_eq!(app.count("liking"), 100);
}
