//! Names of tables, columns and schemas.

use super::{Case, on_ref};

#[test]
fn quoted_mixed_case_reserved_and_qualified_names_work() {
    let long = "x".repeat(70);
    // As SQL creates it, and as the file names it.
    let targets = [
        (r#""Order""#, r#"'"Order"'"#),
        (r#""order""#, "'Order'"),
        (r#""user""#, "'user'"),
        ("BORROW", "'BORROW'"),
        (r#""BlogPosts""#, "'BlogPosts'"),
        (r#""My Shop"."order items""#, "'My Shop.order items'"),
        (r#""a.b"."say ""hi""""#, r#"'"a.b"."say ""hi"""'"#),
        (r#""Été d'été""#, r#""Été d'été""#),
        (r#""$1 %s \ ;--""#, r"'$1 %s \ ;--'"),
        (&long, &format!("'{long}'")),
    ];
    let comments = r#""My Shop"."Com""ments""#;
    let mut schema = format!(
        r#"CREATE SCHEMA "My Shop"; CREATE SCHEMA "a.b";
        CREATE TABLE {comments} ("commentableType" int, "commentableId" int, "order" int, "group" int DEFAULT 0);"#
    );
    let (mut listed, mut change) = (Vec::new(), String::new());
    for (n, (table, written)) in targets.iter().enumerate() {
        // Each table has ids of its own, so mistaking one for another would clean live references.
        schema += &format!(
            r#"CREATE TABLE {table} ("the ""key" int PRIMARY KEY); INSERT INTO {table} VALUES ({n}), (100 + {n});
               INSERT INTO {comments} VALUES ({n}, {n}, 2 * {n}), ({n}, 100 + {n}, 2 * {n} + 1);"#
        );
        listed.push(format!("{{ type = {n}, table = {written} }}"));
        change += &format!(r#"DELETE FROM {table} WHERE "the ""key" < 100;"#);
    }
    let index = format!(r#"CREATE INDEX ON {comments} ("commentableType", "commentableId")"#);
    for index in ["", &index] {
        Case {
            schema: &format!("{schema} {index}"),
            associations: &format!(
                r#"[[association]]
                table = '{comments}'
                type_column = 'commentableType'
                id_column = '"commentableId"'
                on_delete = 'delete'
                order = {{ column = 'order', per = ['group'] }}
                targets = [{}]"#,
                listed.join(", ")
            ),
            change: &change,
            query: &format!(
                r#"SELECT count(*), bool_and("commentableId" = 100 + "order") FROM {comments}"#
            ),
            rows: &["10|t"],
        }
        .both_ways();
    }
}

#[test]
fn tables_of_one_name_in_two_schemas_are_told_apart() {
    Case {
        schema: "CREATE SCHEMA app; ALTER DATABASE app SET search_path = app, public;
                 CREATE TABLE app.book (id int PRIMARY KEY); INSERT INTO app.book VALUES (1), (2);
                 CREATE TABLE public.book (id int PRIMARY KEY); INSERT INTO public.book VALUES (1), (3);
                 CREATE TABLE app.ref (type text, id int);
                 INSERT INTO app.ref VALUES ('Near', 1), ('Near', 2), ('Far', 1), ('Far', 3)",
        associations: &on_ref("delete", "{ type = 'Near', table = 'book' }, { type = 'Far', table = 'public.book' }"),
        change: "DELETE FROM app.book WHERE id = 1",
        query: "SELECT type, id FROM app.ref ORDER BY 1, 2",
        rows: &["Far|1", "Far|3", "Near|2"],
    }
    .both_ways();
}

#[test]
fn polyfks_own_tables_never_hide_the_applications() {
    let targets = "{ type = 'Journal', table = 'journal' },
                   { type = 'Hold', table = 'hold', live_when = 'id NOT IN (SELECT closed FROM state)' }";
    Case {
        schema: "CREATE TABLE journal (id int PRIMARY KEY); INSERT INTO journal VALUES (1), (2);
                 CREATE TABLE hold (id int PRIMARY KEY); INSERT INTO hold VALUES (1), (2);
                 CREATE TABLE state (closed int); GRANT SELECT ON state TO PUBLIC;
                 CREATE TABLE ref (type text, id int);
                 INSERT INTO ref VALUES ('Journal', 1), ('Journal', 2), ('Hold', 1), ('Hold', 2)",
        associations: &on_ref("delete", targets),
        change: "DELETE FROM journal WHERE id = 1; DELETE FROM hold WHERE id = 2",
        query: "SELECT type, id FROM ref ORDER BY 1",
        rows: &["Hold|1", "Journal|2"],
    }
    .both_ways();
}

#[test]
fn columns_may_have_the_names_that_generated_sql_tends_to_use() {
    let columns = [
        "ref", "book", "value", "key", "n", "gone", "picked", "changed", "count", "unnest", "found",
    ];
    let declared = columns
        .map(|name| format!("{name} int DEFAULT 0"))
        .join(", ");
    let zero = format!("{} = 0", columns.join(" + "));
    let target = format!("{{ type = 'Book', table = 'book', live_when = '{zero}' }}");
    Case {
        schema: &format!(
            "CREATE TABLE book (id int PRIMARY KEY, {declared}); INSERT INTO book VALUES (1), (2);
             CREATE TABLE ref (type text, id int, {declared}); INSERT INTO ref VALUES ('Book', 1), ('Book', 2)"
        ),
        associations: &format!("{}set = 'changed = changed + 1'\nwhere = '{zero}'", on_ref("update", &target)),
        change: "UPDATE book SET gone = 1 WHERE id = 1",
        query: "SELECT id, changed FROM ref ORDER BY 1",
        rows: &["1|1", "2|0"],
    }
    .with_and_without_an_index();
}
