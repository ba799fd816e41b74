//! `type_expression` and `id_expression`: type and id in one string, or in JSON.

use serde_json::{Value, json};

use super::{Case, sweep, total};
use crate::support::App;

/// Rows 1 and 2 refer to partner 7. Rows 6 to 8 are junk, of which `::int` fails on the first two.
const ODOO: &str = "
    CREATE TABLE partner (id int PRIMARY KEY);
    CREATE TABLE account (id int PRIMARY KEY);
    CREATE TABLE note (id int PRIMARY KEY, ref varchar(100), gone bool NOT NULL DEFAULT false);
    INSERT INTO partner VALUES (7), (8);
    INSERT INTO account VALUES (7);
    INSERT INTO note VALUES (1, 'res.partner,7'), (2, 'res.partner,7'), (3, 'res.partner,8'), (4, 'res.account,7'),
        (5, 'res.users,7'), (6, 'junk'), (7, 'res.partner,abc'), (8, NULL);";

const NOTES: &str = "SELECT string_agg(id::text, ' ' ORDER BY id) FROM note";
const ALL_ROWS: &str = "SELECT n::text FROM note n ORDER BY id";
const TEXT_ID: &str = "split_part(ref, ',', 2)";
const INTEGER_ID: &str = "split_part(ref, ',', 2)::int";
const WELL_FORMED: &str = "where = \"ref ~ '^[a-z.]+,[0-9]+$'\"";

fn notes(id: &str, keys: &str) -> String {
    format!(
        r#"
[[association]]
name = "notes"
table = "note"
type_expression = "split_part(ref, ',', 1)"
id_expression = "{id}"
on_delete = "delete"
targets = [{{ type = "res.partner", table = "partner" }}, {{ type = "res.account", table = "account" }}]
{keys}
"#
    )
}

#[track_caller]
fn undo(app: &App, options: &[&str]) -> Value {
    let arguments = [&["undo", "--since", "1h", "--json"], options].concat();
    app.run(&arguments).json()
}

fn keys(report: &Value) -> Vec<Value> {
    let rows = report["unreadable_rows"].as_array().unwrap();
    rows.iter().map(|row| row["key"].clone()).collect()
}

#[test]
fn junk_and_other_types_in_the_column_are_left_alone() {
    let case = |id| {
        Case {
            schema: ODOO,
            associations: &notes(id, ""),
            change: "DELETE FROM partner WHERE id = 7",
            query: NOTES,
            rows: &["3 4 5 6 7 8"],
        }
        .both_ways()
    };
    let report = case(TEXT_ID);
    let figures = (&report["unreadable"], &report["unknown"]);
    assert_eq!(
        (figures, total(&report, "malformed")),
        ((&json!(0), &json!(2)), 1)
    );
    let report = case(INTEGER_ID);
    assert_eq!(keys(&report), [json!({"id": "6"}), json!({"id": "7"})]);
    assert_eq!(
        (&report["unknown"], &report["half_null"]),
        (&json!(1), &json!(0))
    );
}

#[test]
fn junk_that_arrives_later_is_logged_and_counts_once_it_is_repaired() {
    let app = App::new(ODOO, &notes(INTEGER_ID, ""));
    app.set("cleanup.workers", 1);
    let daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = 7");
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8"]);
    daemon.wait_for_log(&["an expression fails", "note (id = 7)", "abc"]);
    app.execute(
        "INSERT INTO note VALUES (9, 'res.partner,99999999999');
         UPDATE note SET ref = 'res.partner,8' WHERE id = 7; DELETE FROM partner",
    );
    app.wait_for_rows(NOTES, &["4 5 6 8 9"]);
    daemon.wait_for_log(&["an expression fails", "note (id = 9)"]);
    app.settle();
    assert!(daemon.get("/").body.contains("notes"));
}

#[test]
fn a_dry_run_names_junk_on_a_standby_with_select_alone() {
    let schema = format!(
        "{ODOO} INSERT INTO note SELECT n, CASE n % 10 WHEN 0 THEN 'x' || n ELSE 'res.partner,8' END
         FROM generate_series(101, 12100) n;
         DELETE FROM partner WHERE id = 7;
         CREATE ROLE reader LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader;"
    );
    let app = App::new(&schema, &notes(INTEGER_ID, ""));
    let check = app.run(&["check"]).exits(0);
    assert!(!check.contains("could not look"), "{check}");
    check.mentions(&["note (id = 6)", "res.users"]);
    let standby = app.cluster.standby();
    app.set("database.url", standby.url_as("reader"));
    let output = app.run(&["sweep", "--dry-run"]).exits(3);
    output.mentions(&["1202 rows on which an expression fails", "note (id = 7)"]);
    let report = app.run(&["sweep", "--dry-run", "--json"]).json();
    let report = &report["associations"][0];
    assert_eq!((total(report, "orphans"), keys(report).len()), (2, 100));
    assert_eq!(total(report, "references"), 10_804);
}

#[test]
fn the_index_that_check_prints_spares_each_delete_a_scan() {
    let schema = format!(
        "{ODOO} INSERT INTO note SELECT n, 'res.partner,8' FROM generate_series(101, 5100) n; ANALYZE note;"
    );
    for (id, keys) in [(TEXT_ID, ""), (INTEGER_ID, WELL_FORMED)] {
        let app = App::new(&schema, &notes(id, keys));
        let output = app.run(&["check"]).exits(0).to_string();
        let create = &output[output.find("CREATE INDEX").expect(&output)..];
        app.execute(&create[..create.find(';').unwrap()]);
        app.configure(&notes(
            &format!("( {} )", id.replace("split_part(", "SPLIT_PART(note.")),
            keys,
        ));
        let output = app.run(&["check"]).exits(0);
        assert!(!output.contains("no index"), "{output}");

        let daemon = app.start();
        app.execute("DELETE FROM partner WHERE id = 7");
        app.settle();
        // A connection reports what it has read when it ends, at the latest.
        daemon.stop();
        let read = "SELECT n_tup_del, sum(idx_tup_read) BETWEEN 2 AND 20
                    FROM pg_stat_user_tables JOIN pg_stat_user_indexes i USING (relid)
                    WHERE i.relname = 'note' AND indexrelname <> 'note_pkey' GROUP BY 1";
        app.wait_for_rows(read, &["2|t"]);
    }
}

#[test]
fn junk_outside_an_index_stops_nothing() {
    for (index, keys) in [
        ("(split_part(ref, ',', 1))", String::new()),
        (
            "((split_part(ref, ',', 2)::int)) WHERE ref ~ '^[a-z.]+,[0-9]+$' AND lower(upper(lower(upper(ref)))) > ''",
            "where = \"ref ~ '^[a-z.]+,[0-9]+$' AND lower(upper(lower(upper(ref)))) > ''\"\n\
             order = { column = 'place', per = [] }"
                .to_owned(),
        ),
    ] {
        Case {
            schema: &format!(
                "{ODOO} ALTER TABLE note ADD place int; UPDATE note SET place = id - 1; CREATE INDEX ON note {index}; ANALYZE note"
            ),
            associations: &notes(INTEGER_ID, &keys),
            change: "DELETE FROM partner WHERE id = 7",
            query: NOTES,
            rows: &["3 4 5 6 7 8"],
        }
        .both_ways();
    }
}

#[test]
fn json_in_text_is_updated_and_reverted_in_partitions_with_no_key() {
    let schema = r#"
        CREATE TABLE partner (id uuid PRIMARY KEY);
        CREATE TABLE job (n int, kind text, data text, extra json) PARTITION BY RANGE (n);
        CREATE TABLE job_1 PARTITION OF job FOR VALUES FROM (0) TO (3);
        CREATE TABLE job_2 PARTITION OF job DEFAULT;
        INSERT INTO partner VALUES (md5('a')::uuid), (md5('b')::uuid);
        INSERT INTO job VALUES (1, 'Partner', '{'), (2, 'Partner', json_build_object('id', md5('a')::uuid)),
            (3, 'Partner', json_build_object('id', md5('a')::uuid)), (4, 'Partner', json_build_object('id', md5('b'))),
            (5, 'Other', 'not json')"#;
    let associations = r#"
        [[association]]
        table = "job"
        type_column = "kind"
        id_expression = "data::jsonb ->> 'id'"
        on_delete = "update"
        set = "data = (data::jsonb - 'id')::text"
        where = "data::jsonb ? 'id'"
        targets = [{ type = "Partner", table = "partner" }]"#;
    let (app, rows) = (
        App::new(schema, associations),
        "SELECT j::text FROM job j ORDER BY n",
    );
    let before = app.rows(rows);
    app.install_for("polyfk");
    let _daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = md5('a')::uuid");
    app.wait_for_rows(
        "SELECT n FROM job WHERE data = '{}' ORDER BY n",
        &["2", "3"],
    );
    assert_eq!(sweep(&app)["associations"][0]["unreadable"], 2);
    app.assert_rows(
        "SELECT association, type_value, id = ARRAY[md5('a')::uuid::text] FROM polyfk.journal GROUP BY 1, 2, 3",
        &["job.expression|Partner|t"],
    );
    app.execute("INSERT INTO partner VALUES (md5('a')::uuid)");
    assert_eq!(undo(&app, &[])["restored"], 2);
    assert_eq!(app.rows(rows), before);
}

#[test]
fn a_global_id_for_the_type_goes_with_an_id_column_and_a_delay() {
    Case {
        schema: "CREATE TABLE post (id int PRIMARY KEY); INSERT INTO post VALUES (1), (2);
                 CREATE TABLE note (id int PRIMARY KEY, gid text, target int); CREATE INDEX ON note (target);
                 INSERT INTO note VALUES (1, 'gid://app/Post/1', 1), (2, 'gid://app/Post/2', 2), (3, 'gid://app/Video/1', 1)",
        associations: "[[association]]\ntable = 'note'\ntype_expression = \"split_part(gid, '/', 4) -- the model\"\n\
                       id_column = 'target'\non_delete = 'delete'\ndelay = '1s'\ntargets = [{ type = 'Post', table = 'post' }]",
        change: "DELETE FROM post WHERE id = 1",
        query: NOTES,
        rows: &["2 3"],
    }
    .through_the_stream();
}

#[test]
fn threads_dependents_and_counters_go_and_come_back_past_junk() {
    let schema = format!(
        "{ODOO} CREATE TABLE board (id int PRIMARY KEY, notes int); INSERT INTO board VALUES (1, 8);
         ALTER TABLE note ADD board_id int DEFAULT 1, ADD parent int REFERENCES note, ADD quotes int REFERENCES note ON DELETE SET NULL;
         CREATE TABLE vote (id int PRIMARY KEY, note_id int REFERENCES note); INSERT INTO vote VALUES (1, 2), (2, 3);
         UPDATE note SET parent = 1 WHERE id = 2; UPDATE note SET quotes = 1 WHERE id = 6;"
    );
    let keys = "dependents = [{ table = 'vote', on_delete = 'delete' }]\nnotify = 'gone'\n\
                parents = [{ table = 'board', via = 'board_id', counter = 'notes' }]";
    let app = App::new(&schema, &notes(INTEGER_ID, keys));
    let state = "SELECT (SELECT count(*) FROM note), (SELECT count(*) FROM vote), notes FROM board";
    let before = app.rows(ALL_ROWS);
    app.execute("DELETE FROM partner WHERE id = 7");
    let foreseen = app.run(&["sweep", "--dry-run", "--json"]).exits(3).json();
    let related = &foreseen["associations"][0]["related"];
    assert_eq!(&sweep(&app)["associations"][0]["related"], related);
    app.assert_rows(state, &["6|1|6"]);

    app.execute("INSERT INTO partner VALUES (7)");
    assert_eq!(undo(&app, &["--dry-run"])["restored"], 2);
    let report = undo(&app, &[]);
    assert_eq!(app.rows(ALL_ROWS), before, "{report}");
    app.assert_rows(state, &["8|2|8"]);
}

/// The notes of partners 7 and 8 are cleaned, and partner 7 is back.
fn cleaned(id: &str) -> App {
    let app = App::new(ODOO, &notes(id, ""));
    app.execute("DELETE FROM partner");
    sweep(&app);
    app.execute("INSERT INTO partner VALUES (7)");
    app
}

#[test]
fn undo_follows_a_renamed_column_and_a_changed_expression() {
    let app = cleaned(INTEGER_ID);
    let output = app.run(&["journal", "--since", "1h", "--id", "8"]);
    output.exits(0).mentions(&["res.partner", "8"]);
    app.execute("ALTER TABLE note RENAME ref TO link");
    app.configure(&notes("substring(ref from ',(.*)')", "").replace("(ref", "(link"));
    assert_eq!(undo(&app, &[])["restored"], 2);
    app.assert_rows(NOTES, &["1 2 4 5 6 7 8"]);

    // This expression fails on the old row, so the journal's id decides.
    app.configure(&notes("split_part(ref, ':', 2)::int", "").replace("(ref", "(link"));
    assert_eq!(undo(&app, &[])["restored"], 0);
    app.execute("INSERT INTO partner VALUES (8)");
    assert_eq!(undo(&app, &[])["restored"], 1);
}

#[test]
fn undo_never_brings_a_row_back_as_another_reference() {
    let app = cleaned(TEXT_ID);
    let of_account = "replace(split_part(ref, ',', 1), 'partner', 'account')";
    app.configure(&notes(TEXT_ID, "").replace("split_part(ref, ',', 1)", of_account));
    app.run(&["undo", "--since", "1h"])
        .mentions(&["means another table"]);
    app.configure(&notes(TEXT_ID, "").replace("\"res.partner\"", "\"contact\""));
    app.execute("UPDATE note SET ref = replace(ref, 'res.partner', 'contact')");
    app.run(&["undo", "--since", "1h"])
        .mentions(&["cannot be rewritten"]);
    app.assert_rows(NOTES, &["4 5 6 7 8"]);
}

#[test]
fn undo_repairs_what_a_wrong_expression_has_cleaned() {
    let app = App::new(ODOO, &notes("split_part(ref, ',', 2) || '0'", ""));
    let before = app.rows(ALL_ROWS);
    assert_eq!(total(&sweep(&app)["associations"][0], "cleaned"), 4);
    app.configure(&notes(TEXT_ID, ""));
    app.run(&["undo", "--since", "1h"])
        .mentions(&["--corrected-mapping"]);
    assert_eq!(undo(&app, &["--corrected-mapping"])["restored"], 4);
    assert_eq!(app.rows(ALL_ROWS), before);
}

#[test]
fn a_changed_expression_is_swept_and_a_broken_type_stops_only_itself() {
    let app = App::new(ODOO, &notes("split_part(ref, ':', 2)", ""));
    let daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = 7");
    app.settle();
    daemon.stop();
    assert_eq!(app.count("note"), 8);
    app.execute("DROP TABLE account");
    app.configure(&notes(INTEGER_ID, ""));
    let daemon = app.start();
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8"]);
    daemon.wait_for_log(&["an expression has changed"]);
}

#[test]
fn what_cannot_work_is_refused_with_its_reason() {
    let schema = format!(
        "{ODOO} ALTER TABLE note ADD data jsonb, ADD kind text, ADD target int;
         CREATE FUNCTION look_up(text) RETURNS int STABLE LANGUAGE sql AS 'SELECT min(id) FROM partner'"
    );
    let app = App::new(&schema, "");
    let refused = |associations: &str, reason: &str| {
        let output = app.configure(associations).run(&["check"]);
        output.exits(2).mentions(&[reason]);
    };
    for (id, reason) in [
        ("ref || random()", "is volatile"),
        ("unnest(string_to_array(ref, ','))", "set-returning"),
        ("max(ref)", "aggregate"),
        ("data -> 'id'", "gives jsonb"),
        ("ref || now()", "uses now"),
        ("(SELECT max(id) FROM partner)", "has a subquery"),
        ("look_up(ref)", "reads partner"),
        ("to_jsonb(note) ->> 'ref'", "reads the whole row"),
        ("7", "reads no column"),
        ("missing", "does not exist"),
        ("ref), (ref", "is invalid"),
        ("ref::uuid", "can never match"),
    ] {
        refused(&notes(id, ""), reason);
    }
    for (keys, reason) in [
        ("watch_writes = true", "`watch_writes` cannot go with"),
        ("id_column = 'id'", "both `id_column` and `id_expression`"),
        ("scope = ['id']", "`scope` cannot go with `id_expression`"),
    ] {
        refused(&notes(TEXT_ID, keys), reason);
    }
    let own = notes(TEXT_ID, "");
    refused(
        &own.replace("\"delete\"", "\"set_null\""),
        "cannot be set to null",
    );

    let other = "[[association]]\ntable = 'note'\ntype_column = 'kind'\nid_column = 'target'\n\
                 on_delete = 'set_null'\nset = 'ref = NULL'\ntargets = [{ type = 'A', table = 'account' }]";
    refused(&format!("{own}{other}"), "it changes note.ref");
    let twin = notes(INTEGER_ID, "").replace("\"notes\"", "\"twin\"");
    let twin = twin.replace("table = \"partner\"", "table = \"account\"");
    refused(&format!("{own}{twin}"), "would take live references");

    let stable = notes("concat(split_part(ref, ',', 2))", "");
    let output = app.configure(&stable).run(&["check"]);
    output.exits(0).mentions(&["only what is IMMUTABLE"]);
}

#[test]
fn setup_grants_what_an_expression_calls() {
    Case {
        schema: &format!(
            "{ODOO} CREATE SCHEMA util;
             CREATE FUNCTION util.id_of(ref text) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
             BEGIN IF ref !~ ',[0-9]+$' THEN RAISE 'no id in %', ref; END IF; RETURN split_part(ref, ',', 2); END $$;
             REVOKE ALL ON FUNCTION util.id_of FROM PUBLIC"
        ),
        associations: &notes("util.id_of(ref)", ""),
        change: "DELETE FROM partner WHERE id = 7",
        query: NOTES,
        rows: &["3 4 5 6 7 8"],
    }
    .through_the_stream();
}

#[test]
fn a_replaced_function_is_swept_and_its_former_junk_counts() {
    let function = |body: &str| {
        format!(
            "CREATE OR REPLACE FUNCTION id_of(ref text) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RETURN {body}; END $$"
        )
    };
    let schema = format!(
        "{ODOO} INSERT INTO note VALUES (9, 'res.partner,#7'), (10, 'res.partner,#8'); {}",
        function("split_part(ref, ',', 2)")
    );
    let app = App::new(&schema, &notes("id_of(ref)", ""));
    app.set("cleanup.workers", 1);
    let _daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = 7");
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8 9 10"]);
    app.execute(&function("ltrim(split_part(ref, ',', 2), '#')"));
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8 10"]);
    app.execute("DELETE FROM partner");
    app.wait_for_rows(NOTES, &["4 5 6 7 8"]);
}

#[test]
fn a_start_under_a_locked_table_loses_no_delete() {
    let schema = format!("{ODOO} CREATE INDEX ON note ((split_part(ref, ',', 2)))");
    let app = App::new(&schema, &notes(TEXT_ID, ""));
    app.start().stop();
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK note");
    let daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = 7");
    app.wait_for_slot();
    migration.execute("COMMIT");
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8"]);
    assert!(!daemon.log().contains("no index"), "{}", daemon.log());
}

#[test]
fn the_references_of_a_retired_type_are_swept_past_junk() {
    let retired = notes(INTEGER_ID, "").replace("table = \"account\"", "retired = true");
    let app = App::new(&format!("{ODOO} DROP TABLE account"), &retired);
    sweep(&app);
    app.assert_rows(NOTES, &["1 2 3 5 6 7 8"]);
}

#[test]
fn a_steady_flow_of_junk_holds_no_cleanup_back() {
    // The new rows land in the room at the start of the table, which a search has left long before it ends.
    let schema = format!(
        "{ODOO} INSERT INTO note SELECT n, 'res.partner,8' FROM generate_series(101, 120000) n;
         DELETE FROM note WHERE id BETWEEN 101 AND 60000; CREATE SEQUENCE junk START 200000"
    );
    let app = App::new(&schema, &notes(INTEGER_ID, ""));
    app.execute("VACUUM note");
    app.install_for("polyfk");
    let _daemon = app.start();
    let mut writer = app.connect();
    let mut write = || {
        writer.execute("INSERT INTO note SELECT n, 'res.partner,x' || n FROM nextval('junk') n");
        writer.value("SELECT count(*) FROM note WHERE id < 3")
    };
    write();
    app.execute("DELETE FROM partner WHERE id = 7");
    let started = std::time::Instant::now();
    while write() != "0" {
        assert!(
            started.elapsed().as_secs() < 60,
            "the cleanup never got through"
        );
    }
}

#[test]
fn a_missing_name_and_a_failed_assertion_are_junk_like_any_other() {
    let schema = format!(
        "{ODOO} UPDATE note SET ref = replace(ref, 'res.', ''); INSERT INTO note VALUES (9, 'no.such,7'), (10, 'a b,7');
         CREATE FUNCTION id_of(ref text) RETURNS text IMMUTABLE LANGUAGE plpgsql
         AS $$ BEGIN ASSERT ref IS NULL OR ref ~ ',[0-9]+$'; RETURN split_part(ref, ',', 2); END $$"
    );
    let file = notes("id_of(ref)", "")
        .replace("res.", "")
        .replace("1)\"", "1)::regclass::text\"");
    let app = App::new(&schema, &file);
    let report = app.run(&["sweep", "--dry-run", "--json"]).json();
    assert_eq!(report["associations"][0]["unreadable"], 5);

    let _daemon = app.start();
    app.execute("DELETE FROM partner WHERE id = 7");
    app.wait_for_rows(NOTES, &["3 4 5 6 7 8 9 10"]);
    app.execute("INSERT INTO partner VALUES (7)");
    assert_eq!(undo(&app, &[])["restored"], 2);
}

#[test]
fn two_spellings_of_one_pair_cannot_map_a_type_to_different_tables() {
    let app = App::new(
        &format!(r#"{ODOO} ALTER TABLE note ADD "targetId" int, ADD data jsonb"#),
        "",
    );
    let check = |own: &str, id: &str| {
        let twin = notes(id, "")
            .replace("\"notes\"", "\"twin\"")
            .replace("table = \"partner\"", "table = \"account\"");
        app.configure(&format!("{own}{twin}")).run(&["check"])
    };
    let column = notes("targetId", "").replace("id_expression", "id_column");
    let (part, field) = (notes(TEXT_ID, ""), notes("data ->> 'id'", ""));
    for (own, id) in [
        (&part, "split_part(ref, ',', 2)::varchar(36)"),
        (
            &part,
            "nullif(trim(split_part(ref, ',', 2)), '')::numeric(9, 0)",
        ),
        (&column, r#"\"targetId\"::text"#),
        (&field, "jsonb_extract_path_text(data, 'id')"),
    ] {
        check(own, id)
            .exits(2)
            .mentions(&["would take live references"]);
    }
    check(&field, "data ->> 'other_id'").exits(0);
}
