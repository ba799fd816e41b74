//! The application's own URL, where it names a schema in its driver's way.

use super::*;

#[test]
fn a_schema_in_the_url_sets_the_search_path() {
    let app = app_on(Cluster::options());
    app.execute("INSERT INTO note VALUES ('Book', 1)");
    let url = format!("postgres://alice@127.0.0.1:{}/app", app.cluster.port());
    for (schema, query) in [
        ("prisma", "schema=prisma"),
        (r#""My \ ""App"", b""#, "schema=My%20%5C%20%22App%22,%20b"),
        ("jdbc", "currentSchema=missing,%20JDBC,public"),
        ("go", "search_path=go&options=-c%20search_path%3Dpublic"),
    ] {
        app.execute(&format!(
            "CREATE SCHEMA {schema};
             CREATE TABLE {schema}.book (id int PRIMARY KEY);
             CREATE TABLE {schema}.note AS TABLE public.note"
        ));
        app.set("database.url", format!("{url}?{query}"));
        app.run(&["sweep"]).exits(0);
        assert_eq!(app.count(&format!("{schema}.note")), 0, "{query}");
    }

    let _daemon = run_at(&app, &format!("{url}?schema=prisma")).start();
    app.execute(
        "INSERT INTO prisma.book VALUES (1); INSERT INTO prisma.note VALUES ('Book', 1);
         DELETE FROM prisma.book",
    );
    app.wait_for_count("prisma.note", 0);
    assert_eq!(app.count("public.note"), 1);
}
