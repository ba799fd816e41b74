//! Rows with several pairs, which are cleaned once for each.

use super::{delete_and_sweep, skipped, undo};
use crate::support::App;

const PAIRS: &str = "SELECT a_type, a, b_type, b, c_type, c FROM link ORDER BY a, b, c";
const WHOLE: [&str; 2] = ["T|1|T|1|T|1", "T|2|T|2|T|2"];

const BUMP: &str = "on_delete = 'set_null'\nset = 'version = version + 1'";
const BUMP_AND_TOUCH: &str =
    "on_delete = 'set_null'\nset = 'version = version + 1, updated_at = now()'";
const DELETE: &str = "on_delete = 'delete'";
const KEYS: [&str; 2] = ["id serial PRIMARY KEY,", ""];

/// Two rows with the pairs `a`, `b` and `c`, which were cleaned in that order, each by its action.
/// Every target is back.
fn cleaned(key: &str, actions: &[&str]) -> App {
    let pairs = || ["a", "b", "c"].into_iter().zip(actions);
    let associations = pairs().map(|(pair, action)| {
        format!(
            "[[association]]\nname = '{pair}'\ntable = 'link'\ntype_column = '{pair}_type'\n\
             id_column = '{pair}'\n{action}\ntargets = [{{ type = 'T', table = '{pair}' }}]\n"
        )
    });
    let app = App::new(
        &format!(
            "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1), (2);
             CREATE TABLE b (LIKE a INCLUDING ALL); INSERT INTO b TABLE a;
             CREATE TABLE c (LIKE a INCLUDING ALL); INSERT INTO c TABLE a;
             CREATE TABLE link (a_type text, a int, b_type text, b int, c_type text, c int, {key}
                 state text DEFAULT 'fine', version int DEFAULT 1, updated_at timestamptz DEFAULT now());
             INSERT INTO link SELECT 'T', id, 'T', id, 'T', id FROM a;
             CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql
                 AS 'BEGIN NEW.updated_at = clock_timestamp(); RETURN NEW; END';
             CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON link FOR EACH ROW EXECUTE FUNCTION touch()"
        ),
        &String::from_iter(associations),
    );
    for (pair, _) in pairs() {
        delete_and_sweep(&app, &format!("DELETE FROM {pair}"));
        app.execute(&format!("INSERT INTO {pair} VALUES (1), (2)"));
    }
    app
}

/// A dry run and then the real one each restore `count` references, and skip none.
#[track_caller]
fn assert_restores(app: &App, options: &[&str], count: u64) {
    for dry_run in [&["--dry-run"][..], &[]] {
        let report = undo(app, &[options, dry_run].concat());
        let all = report["restored"] == count && skipped(&report).is_empty();
        assert!(all, "{report}");
    }
}

#[test]
fn all_return_despite_a_version_and_a_timestamp() {
    for key in KEYS {
        let app = cleaned(key, &[BUMP, BUMP_AND_TOUCH, BUMP]);
        assert_restores(&app, &[], 6);
        app.assert_rows(PAIRS, &WHOLE);
    }
}

#[test]
fn they_return_one_association_at_a_time_in_any_order() {
    for key in KEYS {
        let app = cleaned(key, &[BUMP_AND_TOUCH, BUMP, "on_delete = 'set_null'"]);
        for name in ["a", "c", "b"] {
            assert_restores(&app, &["--association", name], 2);
        }
        app.assert_rows(PAIRS, &WHOLE);
        app.assert_rows("SELECT DISTINCT version FROM link", &["1"]);
    }
}

#[test]
fn a_row_that_was_nulled_and_then_deleted_returns_whole() {
    for key in KEYS {
        let app = cleaned(key, &[BUMP, BUMP_AND_TOUCH, DELETE]);
        assert_restores(&app, &[], 6);
        app.assert_rows(PAIRS, &WHOLE);
    }
}

#[test]
fn updates_of_the_same_column_are_taken_back_in_turn() {
    let mark = |state| {
        format!("on_delete = 'update'\nset = \"state = '{state}'\"\nwhere = \"state <> '{state}'\"")
    };
    let app = cleaned(KEYS[0], &[&mark("no a"), &mark("no b")]);
    let report = undo(&app, &["--association", "a"]);
    assert_eq!(skipped(&report), ["a newer_value 2"]);
    assert_restores(&app, &[], 4);
    app.assert_rows("SELECT DISTINCT state FROM link", &["fine"]);
}

#[test]
fn a_version_that_the_application_raised_still_counts_as_newer() {
    let app = cleaned(KEYS[0], &[BUMP, BUMP]);
    app.execute("UPDATE link SET version = version + 1 WHERE c = 2");
    for options in [&["--dry-run"][..], &[]] {
        let report = undo(&app, options);
        assert_eq!(skipped(&report), ["a newer_value 1", "b newer_value 1"]);
    }
    app.assert_rows(
        "SELECT a, b, version FROM link ORDER BY c",
        &["1|1|1", "NULL|NULL|4"],
    );
}
