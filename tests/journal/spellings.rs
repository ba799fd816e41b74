//! Values whose text depends on the encoding or the time zone.

use super::{delete_and_sweep, entries, skipped, undo};
use crate::support::library::{self, COMMENTS, TAGS};

#[test]
fn a_byte_that_has_no_utf8_equivalent_stops_nothing_and_comes_back() {
    // Each is an é, the stray byte, and text that looks like an escape.
    for (encoding, bytes) in [("WIN1252", "e99d5c783431"), ("SQL_ASCII", "c3a99d5c783431")] {
        let app = library::with(1);
        app.execute(&format!(
            "UPDATE pg_database SET encoding = pg_char_to_encoding('{encoding}') WHERE datname = 'app'"
        ));
        app.configure(&format!("{COMMENTS}set = \"body = body || '!'\"\n{TAGS}"));
        let mut sql = app.connect();
        sql.execute(&format!(
            r"ALTER TABLE tag ADD labels varchar(9)[], ADD control text DEFAULT chr(1) || '41';
              UPDATE comment SET body = convert_from('\x{bytes}', '{encoding}');
              UPDATE tag SET (label, labels) = (SELECT body, ARRAY[body] FROM comment LIMIT 1);
              INSERT INTO tag TABLE tag"
        ));
        let rows = "SELECT md5(t::text) FROM tag t UNION ALL SELECT md5(c::text) FROM comment c ORDER BY 1";
        let before = sql.rows(rows);
        sql.execute("CREATE TABLE copy AS SELECT * FROM tag WHERE type = 'Book' LIMIT 1");
        delete_and_sweep(&app, "DELETE FROM book");

        let shown = r"é\x9d\x41";
        let listed = entries(&app, &["--association", "tags"]);
        assert_eq!(listed[0]["row"]["label"], shown);
        let view = "SELECT old_row ->> 'body' FROM polyfk.journal WHERE association = 'comments'";
        assert_eq!(sql.rows(view), [shown]);

        sql.execute("INSERT INTO book VALUES (1); INSERT INTO tag TABLE copy");
        for options in [&["--dry-run"][..], &[]] {
            assert_eq!(skipped(&undo(&app, options)), ["tags newer_value 1"]);
        }
        assert_eq!(sql.rows(rows), before);
    }
}

#[test]
fn undo_works_after_the_time_zone_was_changed() {
    let app = library::with(1);
    app.set("database.time_zone", "America/Los_Angeles");
    app.configure(&format!("{COMMENTS}set = 'seen = now()'\n{TAGS}"));
    app.execute(
        "ALTER TABLE comment ADD seen timestamptz DEFAULT '2020-01-01Z';
         ALTER TABLE tag ADD times timestamptz[] DEFAULT ARRAY[now()], ADD span tstzrange DEFAULT tstzrange(now(), NULL);
         INSERT INTO tag TABLE tag; CREATE TABLE copy AS SELECT * FROM tag WHERE type = 'Book' LIMIT 1",
    );
    let rows = "SELECT t::text FROM tag t UNION ALL SELECT c::text FROM comment c ORDER BY 1";
    let before = app.rows(rows);
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1); INSERT INTO tag TABLE copy");

    app.set("database.time_zone", "Asia/Kolkata");
    assert_eq!(skipped(&undo(&app, &[])), ["tags newer_value 1"]);
    assert_eq!(app.rows(rows), before);
}

#[test]
fn times_are_printed_and_read_in_utc_whatever_the_zone() {
    let app = library::with(1);
    app.configure(TAGS);
    app.set("database.time_zone", "America/Los_Angeles");
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("UPDATE polyfk.journal_batch SET at = '2026-03-01 14:00Z'");

    let listed = entries(
        &app,
        &["--since", "2026-03-01 14:00", "--until", "2026-03-01 14:00"],
    );
    assert_eq!(listed[0]["at"], "2026-03-01T14:00:00+00:00");
    app.run(&["journal"]).mentions(&["2026-03-01T14:00:00Z"]);
}
