//! The application is never the victim of a deadlock with an undo.

use super::after_a_mistake;
use crate::support::library::{BOOK_LINKS, COMMENTS};

#[test]
fn a_trigger_that_keeps_waiting_does_not_outlast_the_applications_timer() {
    let app = after_a_mistake(1, COMMENTS);
    // Each of its waits is shorter than any `lock_timeout`, and together they are longer than
    // `deadlock_timeout`. It goes on for as long as it is allowed to wait.
    app.execute(
        "CREATE TABLE counter AS SELECT 0 AS n;
         CREATE FUNCTION count_it() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             FOR attempt IN 1..30 LOOP
                 BEGIN UPDATE public.counter SET n = n + 1; RETURN NEW;
                 EXCEPTION WHEN lock_not_available THEN NULL; END;
             END LOOP;
             RAISE lock_not_available;
         END $$;
         CREATE TRIGGER count_it BEFORE UPDATE OF target ON comment FOR EACH ROW EXECUTE FUNCTION count_it()",
    );
    let mut application = app.connect();
    application.execute("BEGIN; UPDATE counter SET n = n + 1");
    let undoing = app.polyfk(&["undo", "--since", "1h"]).spawn();
    let waiting = "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'transactionid'";
    app.wait_for_rows(waiting, &["t"]);
    application.execute("UPDATE comment SET body = 'edited' WHERE id = 1; COMMIT");

    undoing.wait().exits(0);
    app.assert_rows(BOOK_LINKS, &["1|2"]);
}

#[test]
fn slow_rows_come_back_in_transactions_of_their_own() {
    let app = after_a_mistake(3, COMMENTS);
    app.execute(
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.4); RETURN NEW; END';
         CREATE TRIGGER slow BEFORE UPDATE ON comment FOR EACH ROW EXECUTE FUNCTION slow()",
    );
    app.run(&["undo", "--since", "1h"]).exits(0);
    let transactions = "SELECT count(DISTINCT xmin::text) FROM comment WHERE type = 'Book'";
    app.assert_rows(transactions, &["3"]);
}
