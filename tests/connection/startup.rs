//! The session settings that polyfk pins, against a role and options that say otherwise.

use super::*;

#[test]
fn pinned_settings_win_and_the_rest_are_kept() {
    let app = app_on(Cluster::options());
    app.execute(
        "ALTER ROLE alice SET search_path = extra, public;
         ALTER ROLE alice SET synchronous_commit = off;
         ALTER ROLE alice SET row_security = on;
         CREATE TABLE seen (name text, value text);
         CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO seen SELECT name, reset_val FROM pg_settings WHERE name IN
                 ('search_path', 'work_mem', 'TimeZone', 'row_security', 'synchronous_commit');
             RETURN OLD;
         END $$;
         CREATE TRIGGER look BEFORE DELETE ON note FOR EACH ROW EXECUTE FUNCTION look()",
    );
    works(
        &app,
        run_with(&app, "options='-c work_mem=7MB -c TimeZone=Asia/Tokyo'"),
    );
    app.assert_rows(
        "SELECT * FROM seen ORDER BY lower(name)",
        &[
            "row_security|off",
            "search_path|extra, public",
            "synchronous_commit|local",
            "TimeZone|UTC",
            "work_mem|7168",
        ],
    );
}

#[test]
fn keys_travel_intact_whatever_the_roles_formats() {
    let schema = "
        CREATE TABLE reading (at timestamptz, value float8, place text, PRIMARY KEY (at, value, place));
        CREATE TABLE note (at timestamptz, value float8, place text);
        INSERT INTO reading VALUES ('2024-02-01 00:00+00', 0.1::float8 + 0.2, 'Zürich €');
        INSERT INTO note TABLE reading;
        ALTER ROLE postgres SET DateStyle = 'SQL, DMY';
        ALTER ROLE postgres SET TimeZone = 'Asia/Kolkata';
        ALTER ROLE postgres SET extra_float_digits = -5;
        ALTER ROLE postgres SET client_encoding = 'LATIN1';
    ";
    let association = r#"
        [[association]]
        table = "note"
        id_column = ["at", "value", "place"]
        on_delete = "delete"
        targets = [{ table = "reading" }]
    "#;
    let app = App::new(schema, association);
    let _daemon = app.start();
    app.execute("DELETE FROM reading");
    app.wait_for_count("note", 0);
}

#[test]
fn a_message_of_many_megabytes_arrives_whole() {
    let app = app_on(Cluster::options());
    app.execute(
        "ALTER TABLE book ADD body text, REPLICA IDENTITY FULL;
         INSERT INTO book VALUES (7, repeat('x', 20000000));
         INSERT INTO note VALUES ('Book', 7)",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_count("note", 0);
    assert_cleans(&app);
}

#[test]
fn bad_options_are_not_retried() {
    let app = app_on(Cluster::options());
    for options in ["-c no_such=1", "-c work_mem=lots", "-c port=1", "stray"] {
        refused(run_with(&app, "").env("PGOPTIONS", options), &["PGOPTIONS"]);
    }
}

const TO_SQL_ASCII: &str =
    "UPDATE pg_database SET encoding = pg_char_to_encoding('SQL_ASCII') WHERE datname = 'app'";

#[test]
fn a_stray_byte_in_a_sql_ascii_database_does_not_stop_the_stream() {
    let options = Cluster::options().setting("max_wal_senders", "1");
    let app = App::on(options, &format!("{SCHEMA} {TO_SQL_ASCII}"), ASSOCIATION);
    app.execute(
        r"ALTER TABLE book ADD title text, REPLICA IDENTITY FULL;
          INSERT INTO book VALUES (7, E'caf\xe9');
          INSERT INTO note VALUES ('Book', 7)",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_count("note", 0);
}

#[test]
fn a_stray_byte_in_a_key_is_swept_and_holds_up_no_other_key() {
    let schema = "CREATE TABLE book (id text PRIMARY KEY);
                  CREATE TABLE note (subject_type text, subject_id text);";
    let app = App::new(&format!("{schema} {TO_SQL_ASCII}"), ASSOCIATION);
    app.execute(
        r"INSERT INTO book VALUES (E'caf\xe9'), (E'caf\xe8'), ('café'), ('tea');
          INSERT INTO note SELECT 'Book', id FROM book",
    );
    let daemon = app.start();
    app.execute(r"DELETE FROM book WHERE id <> E'caf\xe8'");
    app.wait_for_count("note WHERE subject_id IN ('café', 'tea')", 0);
    daemon.wait_for_log(&["swept"]);
    assert_eq!(app.count("note"), 1);
    app.wait_for_slot();
    assert_eq!(app.count(r"note WHERE subject_id = E'caf\xe8'"), 1);
}
