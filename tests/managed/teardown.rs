//! `teardown` where the application has built on polyfk's objects.

use crate::support::library;

#[test]
fn it_names_whatever_depends_on_them_and_changes_nothing() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    app.execute(
        "CREATE VIEW cleaned AS SELECT at FROM polyfk.journal;
         CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM polyfk.pending;
         CREATE TABLE seen (batch bigint REFERENCES polyfk.journal_batch, copy polyfk.journal,
                            tick bigint DEFAULT nextval('polyfk.clock'));
         CREATE FUNCTION shown(text) RETURNS text RETURN polyfk.readable($1);
         CREATE FUNCTION ring() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
         CREATE TRIGGER bell AFTER INSERT ON polyfk.journal_batch EXECUTE FUNCTION ring();
         CREATE PUBLICATION feed FOR TABLE polyfk.journal_batch;
         CREATE TABLE polyfk.archive (id serial PRIMARY KEY)",
    );
    let installed = app.installed();
    let refusal = app.run(&["teardown"]).exits(1).mentions(&[
        "error: view cleaned depends",
        "materialized view totals",
        "constraint seen_batch_fkey",
        "column copy of table seen",
        "column tick of table seen",
        "function shown(text)",
        "trigger bell",
        "publication feed",
        "table polyfk.archive",
    ]);
    assert!(!refusal.contains("RI_Constraint"), "{refusal}");
    assert_eq!(app.installed(), installed);
    assert_eq!(app.count("cleaned"), 0);

    app.execute(
        "DROP VIEW cleaned; DROP MATERIALIZED VIEW totals; DROP TABLE seen, polyfk.archive;
         DROP FUNCTION shown, ring CASCADE; DROP PUBLICATION feed;
         CREATE INDEX ON polyfk.journal_batch (association);
         CREATE FUNCTION latest() RETURNS timestamptz LANGUAGE sql AS 'SELECT max(at) FROM polyfk.journal'",
    );
    let removal = app.run(&["teardown"]).exits(0).mentions(&["latest()"]);
    assert_eq!(removal.stderr.lines().count(), 1, "{removal}");
    app.assert_nothing_installed();
}

#[test]
fn a_view_whose_migration_is_still_open_is_not_dropped() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    let mut migration = app.connect();
    migration.execute("BEGIN; CREATE VIEW cleaned AS TABLE polyfk.journal");
    let teardown = app.polyfk(&["teardown"]).spawn();
    app.wait_for_count("pg_locks WHERE NOT granted", 1);
    migration.execute("COMMIT");

    teardown.wait().exits(1).mentions(&["view cleaned"]);
    assert_eq!(app.count("pg_replication_slots"), 1);
}
