//! Many deletes at once: the short cuts for them change no outcome.

use super::fixture::*;
use crate::support::App;

/// Books 1 to 400, of which book `n` has `1 + n % 7` tags.
fn many_books() -> App {
    let app = books_and_films();
    app.execute(
        "INSERT INTO book SELECT generate_series(6, 400);
         INSERT INTO note (type, target) SELECT 'Book', generate_series(6, 400);
         DELETE FROM tag WHERE type = 'Book';
         INSERT INTO tag (type, target)
           SELECT 'Book', n FROM generate_series(1, 400) n, generate_series(0, n % 7)",
    );
    app
}

const TAGGED: &str = "(SELECT DISTINCT target FROM tag WHERE type = 'Book') tagged";

#[test]
fn a_key_that_is_back_in_a_range_of_deleted_ones_keeps_its_references() {
    let app = many_books();
    let _daemon = app.start();
    app.execute("DELETE FROM book; INSERT INTO book VALUES (1), (177), (400)");

    wait_for_ids(&app, TAGGED, "1 177 400");
    wait_for_ids(&app, BOOK_NOTES, "1 177 400");
    assert_eq!(app.count(BOOK_TAGS), 7);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn runs_of_deleted_keys_spare_the_live_keys_and_old_orphans_between_them() {
    let app = many_books();
    app.execute("DELETE FROM book WHERE id IN (150, 151)");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id NOT IN (100, 102, 399)");

    wait_for_ids(&app, TAGGED, "100 102 150 151 399");
    wait_for_ids(&app, BOOK_NOTES, "100 102 150 151 399");
    assert_eq!(app.count(BOOK_TAGS), 3 + 5 + 4 + 5 + 1);
}

#[test]
fn a_range_is_looked_for_in_each_table_of_its_type() {
    let app = many_books();
    app.execute("CREATE TABLE old_book (id int PRIMARY KEY)");
    app.configure(&TAGS.replace(r#""Film", table = "film""#, r#""Book", table = "old_book""#));
    let _daemon = app.start();
    app.execute("DELETE FROM book; INSERT INTO old_book VALUES (200)");

    wait_for_ids(&app, TAGGED, "200");
}

#[test]
fn uneven_numbers_of_references_stay_within_a_batch_and_come_back_exactly() {
    let app = many_books();
    app.execute("INSERT INTO tag (type, target) SELECT 'Book', 300 FROM generate_series(1, 250)");
    app.configure(TAGS).set("cleanup.batch_rows", 100);
    let all = "SELECT id, type, target FROM tag ORDER BY id";
    let (before, tags) = (app.rows(all), app.count(BOOK_TAGS));
    let daemon = app.start();
    app.execute("DELETE FROM book");

    app.wait_for_count(BOOK_TAGS, 0);
    assert_eq!(app.count("polyfk.journal"), tags);
    let large = "(SELECT FROM polyfk.journal_batch GROUP BY xmin::text
                  HAVING sum(json_array_length(old_rows)) > 100) large";
    assert_eq!(app.count(large), 0);

    daemon.stop();
    app.execute("INSERT INTO book SELECT generate_series(1, 400)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    assert_eq!(app.rows(all), before);
}

#[test]
fn a_rush_of_single_deletes_is_cleaned_to_its_last() {
    let app = many_books();
    let _daemon = app.start();
    // With no round trips between them, these come fast enough for batches to gather.
    app.execute(
        "DO $$ BEGIN
           FOR n IN 1..400 LOOP DELETE FROM book WHERE id = n AND n <> 200; COMMIT; END LOOP;
         END $$",
    );

    wait_for_ids(&app, TAGGED, "200");
    wait_for_ids(&app, BOOK_NOTES, "200");
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}
