//! A byte with no UTF-8 equivalent stalls nothing, and all other text is still understood.

use crate::support::{App, Process};

struct Encoding {
    name: &'static str,
    /// Text that it can hold.
    word: &'static str,
    /// SQL for a character that it can hold, and UTF-8 cannot.
    stray: &'static str,
}

const ENCODINGS: [Encoding; 3] = [
    Encoding {
        name: "WIN1252",
        word: "é€",
        stray: r"E'\x9d'",
    },
    Encoding {
        name: "EUC_JP",
        word: "本ｱ丂",
        stray: r"E'\xf5\xa1'",
    },
    Encoding {
        name: "SQL_ASCII",
        word: "é本",
        stray: r"E'\xe9'",
    },
];

impl Encoding {
    /// Fills in `WORD` and `STRAY`.
    fn sql(&self, sql: &str) -> String {
        sql.replace("WORD", self.word).replace("STRAY", self.stray)
    }

    /// Items 1 to 4, each with a reference. The type value, the keys and their column are not ASCII.
    fn app(&self) -> App {
        let association = self.sql(
            r#"[[association]]
               table = "ref"
               type_column = "type"
               id_column = "target"
               on_delete = "delete"
               watch_writes = true
               targets = [{ type = "WORD", table = "item", live_when = "NOT hidden" }]"#,
        );
        // An empty database can take any encoding. The connection after this one sees it.
        let recode = format!(
            "UPDATE pg_database SET encoding = pg_char_to_encoding('{}') WHERE datname = 'app'",
            self.name
        );
        let app = App::new(&recode, &association);
        app.execute(&self.sql(
            r#"CREATE TABLE item (n int, "WORD" text PRIMARY KEY, note text, hidden bool DEFAULT false);
               ALTER TABLE item REPLICA IDENTITY FULL;
               CREATE TABLE ref (n int PRIMARY KEY, type text, target text, note text);
               CREATE INDEX ON ref (type, target);
               INSERT INTO item SELECT n, 'WORD' || n, STRAY FROM generate_series(1, 4) n;
               INSERT INTO ref SELECT n, 'WORD', "WORD" FROM item"#,
        ));
        app
    }
}

const REFERENCES: &str = "SELECT n FROM ref ORDER BY n";

#[track_caller]
fn assert_never_interrupted(daemon: &Process) {
    let log = daemon.log();
    assert!(!log.contains("trying again"), "{log}");
}

#[test]
fn a_stray_byte_beside_the_keys_holds_up_no_update_delete_or_write() {
    for encoding in ENCODINGS {
        let app = encoding.app();
        let daemon = app.start();
        app.execute(&encoding.sql(
            "UPDATE item SET hidden = n = 1; DELETE FROM item WHERE n = 2;
             INSERT INTO ref VALUES (5, 'WORD', 'WORD3', STRAY), (6, 'WORD', 'WORD6', NULL),
                                    (7, STRAY, 'WORD7', NULL), (8, 'WORD', STRAY, NULL)",
        ));

        app.wait_for_rows(REFERENCES, &["3", "4", "5", "7", "8"]);
        app.settle();
        assert_never_interrupted(&daemon);
        assert!(!daemon.log().contains("a sweep is owed"));
    }
}

#[test]
fn a_stray_byte_in_a_key_holds_up_no_other_key() {
    for encoding in ENCODINGS {
        let app = encoding.app();
        app.execute(&encoding.sql(
            "INSERT INTO item VALUES (5, 'WORD1' || STRAY);
             INSERT INTO ref VALUES (5, 'WORD', 'WORD1' || STRAY)",
        ));
        let daemon = app.start();
        app.execute("DELETE FROM item WHERE n = 5; DELETE FROM item WHERE n = 2");

        daemon.wait_for_log(&["a sweep is owed"]);
        app.wait_for_rows(REFERENCES, &["1", "3", "4"]);
        app.settle();

        app.execute(&encoding.sql("INSERT INTO item VALUES (5, 'WORD1' || STRAY)"));
        app.run(&["undo", "--since", "1h"]).exits(0);
        app.assert_rows(REFERENCES, &["1", "3", "4", "5"]);
    }
}

#[test]
fn a_sweep_reads_past_stray_bytes_in_types_ids_and_the_references_own_key() {
    for encoding in ENCODINGS {
        let app = encoding.app();
        app.execute(&encoding.sql(
            "ALTER TABLE ref DROP CONSTRAINT ref_pkey, ALTER n DROP NOT NULL;
             INSERT INTO item VALUES (5, 'live' || STRAY);
             INSERT INTO ref VALUES (5, 'WORD', 'live' || STRAY), (6, 'other WORD' || STRAY, 'x');
             INSERT INTO ref SELECT NULL, 'WORD', STRAY || n FROM generate_series(1, 6000) n;
             ALTER TABLE ref ADD own text PRIMARY KEY DEFAULT STRAY || gen_random_uuid()",
        ));
        let unknown = encoding.sql(r#""other WORD\x"#);

        app.run(&["check"]).exits(0).mentions(&[&unknown]);
        app.run(&["sweep", "--dry-run"])
            .mentions(&["6000", &unknown]);
        app.run(&["sweep", "--force"]).exits(0);

        app.assert_rows(REFERENCES, &["1", "2", "3", "4", "5", "6"]);
    }
}

#[test]
fn stray_bytes_in_the_names_of_a_table_and_a_column_hold_up_nothing() {
    for encoding in ENCODINGS {
        let app = encoding.app();
        app.start().stop();
        // The stream describes the table as it was at the delete.
        app.execute(&encoding.sql(
            "DO $$ BEGIN
                 EXECUTE format('ALTER TABLE item RENAME note TO %I', STRAY);
                 EXECUTE format('ALTER TABLE item RENAME TO %I', STRAY);
                 EXECUTE format('DELETE FROM %I WHERE n = 1', STRAY);
                 EXECUTE format('ALTER TABLE %I RENAME TO item', STRAY);
                 EXECUTE format('ALTER TABLE item RENAME %I TO note', STRAY);
             END $$",
        ));
        let daemon = app.start();

        app.wait_for_rows(REFERENCES, &["2", "3", "4"]);
        app.settle();
        assert_never_interrupted(&daemon);
    }
}

#[test]
fn a_stray_byte_in_a_triggers_error_fails_only_its_own_key() {
    for encoding in ENCODINGS {
        let app = encoding.app();
        app.execute(&encoding.sql(
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$
                 BEGIN RAISE 'kept: %', STRAY; END $$;
             CREATE TRIGGER refuse BEFORE DELETE ON ref FOR EACH ROW WHEN (OLD.n = 1)
                 EXECUTE FUNCTION refuse()",
        ));
        let daemon = app.start();
        app.execute("DELETE FROM item WHERE n <= 2");

        app.wait_for_rows(REFERENCES, &["1", "3", "4"]);
        daemon.wait_for_metric(r#"polyfk_pending_keys{state="failed"}"#, 1);
        app.wait_for_slot();
        assert_never_interrupted(&daemon);
    }
}
