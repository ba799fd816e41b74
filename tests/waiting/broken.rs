//! The call while a type or an association does not fit the database.

use super::{WAIT, assert_refused};
use crate::support::App;
use crate::support::library::{self, BOOK_LINKS, TAGS};

/// Until the catalog is read again, the call is refused.
fn assert_true_only_once_swept(app: &App, gone: &str) {
    let call = format!("SELECT polyfk.wait_for_cleanup('1s') AND is_clean('{gone}')");
    app.execute(
        "CREATE FUNCTION is_clean(wanted text) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
             ASSERT NOT EXISTS (SELECT FROM tag WHERE type || target = wanted); RETURN true; END $$",
    );
    app.wait_for_rows(&call, &["t"]);
    app.wait_for_count("polyfk.missed", 0);
}

#[test]
fn it_is_false_from_a_delete_of_a_broken_type_until_that_is_swept() {
    let app = library::with(3);
    let daemon = app.start();
    app.execute("ALTER TABLE film RENAME TO movie");
    daemon.wait_for_log(&["type is broken"]);
    app.execute("DELETE FROM book WHERE id = 1; UPDATE movie SET id = 3 WHERE id = 3");
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2", "3|2"]);

    app.execute("DELETE FROM movie WHERE id = 1");
    assert_refused(&app);
    app.wait_for_slot();
    daemon.stop();
    let _daemon = app.start();
    assert_refused(&app);

    app.execute("ALTER TABLE movie RENAME TO film; DELETE FROM film WHERE id = 2");
    assert_true_only_once_swept(&app, "Film2");
    app.assert_rows(
        "SELECT DISTINCT target FROM link WHERE type = 'Film'",
        &["3"],
    );
}

#[test]
fn it_is_false_for_a_delete_whose_association_is_broken_whether_or_not_that_is_known() {
    for is_known in [false, true] {
        let app = library::with(2);
        app.configure(TAGS);
        let daemon = app.start();
        app.execute("ALTER TABLE tag RENAME TO label");
        if is_known {
            daemon.wait_for_log(&["association is broken"]);
        }
        app.execute("DELETE FROM book WHERE id = 1");
        assert_refused(&app);

        app.execute("ALTER TABLE label RENAME TO tag");
        assert_true_only_once_swept(&app, "Book1");
    }
}
