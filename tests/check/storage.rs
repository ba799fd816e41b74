//! Tables that an extension stores. Their catalogs are stand-ins with the columns that matter.

use super::*;

#[test]
fn a_compressed_hypertable_is_refused_on_either_side() {
    let app = app(
        "CREATE SCHEMA _timescaledb_catalog; GRANT USAGE ON SCHEMA _timescaledb_catalog TO PUBLIC;
         CREATE TABLE _timescaledb_catalog.hypertable (schema_name name, table_name name,
             compression_state smallint DEFAULT 0, compressed_hypertable_id int, status int DEFAULT 0);
         GRANT SELECT ON _timescaledb_catalog.hypertable TO PUBLIC;
         INSERT INTO _timescaledb_catalog.hypertable VALUES ('public', 'book'), ('public', 'comment');",
        COMMENTS,
    );
    app.install_for("cleaner");
    assert_sound(&app);
    // Older versions have the first mark, and newer ones the second.
    for (table, line, column, mark) in [
        ("book", 6, "compression_state", 1),
        ("comment", 2, "status", 4),
    ] {
        let update = format!("UPDATE _timescaledb_catalog.hypertable SET {column} =");
        app.execute(&format!("{update} {mark} WHERE table_name = '{table}'"));
        let message = format!("{table} is a TimescaleDB hypertable with compression");
        error(&app, &[&message]).at(line);
        for command in ["run", "sweep"] {
            app.run(&[command]).exits(2).mentions(&[&message]);
        }
        app.execute(&format!("{update} 0"));
    }
    app.execute(
        "CREATE SCHEMA timescaledb_information; GRANT USAGE ON SCHEMA timescaledb_information TO PUBLIC;
         CREATE VIEW timescaledb_information.hypertables (hypertable_schema, hypertable_name, compression_enabled)
             AS VALUES ('public'::name, 'book'::name, true), ('public', 'comment', false);
         GRANT SELECT ON timescaledb_information.hypertables TO PUBLIC",
    );
    error(&app, &["book is a TimescaleDB hypertable"]);
}

#[test]
fn a_citus_table_is_refused() {
    let app = app(
        "SET allow_system_table_mods = on;
         CREATE TABLE pg_catalog.pg_dist_partition AS SELECT 'book'::regclass AS logicalrelid;",
        COMMENTS,
    );
    error(&app, &["book is a Citus table"]).at(6);
}

#[test]
fn columnar_references_can_only_be_reported_and_a_columnar_target_is_a_warning() {
    let app = app(
        "CREATE ACCESS METHOD columnar TYPE TABLE HANDLER heap_tableam_handler;
         CREATE TABLE old (LIKE comment INCLUDING ALL) USING columnar;
         CREATE TABLE shelved (LIKE book INCLUDING ALL) USING columnar;",
        &comments("\"comment\"", "\"old\""),
    );
    error(&app, &["old is columnar"]).suggests("report");
    app.configure(&comments("\"comment\"", "\"old\"").replace("set_null", "report"));
    assert_sound(&app);
    app.configure(&comments("\"book\"", "\"shelved\""));
    warning(&app, &["shelved uses the access method columnar"]);
}
