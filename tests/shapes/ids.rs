//! Id columns and keys. The pairs that are refused are in `check::columns`.

use super::{BOOK, Case, as_supported, is_supported, on_ref, sweep, total};
use crate::support::App;

const TYPES: &str = "
    CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
    CREATE COLLATION ext.loose (provider = icu, locale = '@colStrength=primary', deterministic = false);
    CREATE DOMAIN short AS varchar(3); CREATE TYPE ext.shelf AS ENUM ('top', 'low');
    CREATE DOMAIN ext.place AS ext.shelf; CREATE DOMAIN positive AS int CHECK (VALUE > 0);";

/// A column's type, the SQL values in it that go, and those that stay.
type Column<'a> = (&'a str, &'a [&'a str], &'a [&'a str]);

/// Each pair is a key column and an id column. It gets two referencing tables, one of them indexed.
#[track_caller]
fn both_ways(pairs: &[[Column; 2]]) {
    let mut schema = as_supported(TYPES);
    let (mut associations, mut change) = (String::new(), String::new());
    let (mut queries, mut rows) = (Vec::new(), Vec::new());
    let supported = |pair: &&[Column; 2]| pair.iter().all(|column| is_supported(column.0));
    for (n, [key, id]) in pairs.iter().filter(supported).enumerate() {
        for (table, (declared, go, stay)) in [("book", key), ("bare", id)] {
            schema += &format!(
                "CREATE TABLE {table}_{n} (id {declared}, goes bool, type text DEFAULT 'Book');"
            );
            for (values, goes) in [(go, true), (stay, false)] {
                for value in *values {
                    schema += &format!("INSERT INTO {table}_{n} VALUES ({value}, {goes});");
                }
            }
        }
        schema += &format!(
            "ALTER TABLE book_{n} ADD PRIMARY KEY (id);
             CREATE TABLE indexed_{n} AS TABLE bare_{n}; CREATE INDEX ON indexed_{n} (type, id);"
        );
        change += &format!("DELETE FROM book_{n} WHERE goes;");
        let target = BOOK.replace("'book'", &format!("'book_{n}'"));
        for table in [format!("bare_{n}"), format!("indexed_{n}")] {
            associations += &on_ref("delete", &target).replace("'ref'", &format!("'{table}'"));
            queries.push(format!(
                "SELECT '{table}', count(*) FILTER (WHERE goes), count(*) FILTER (WHERE NOT goes) FROM {table}"
            ));
            rows.push(format!("{table}|0|{}", id.2.len()));
        }
    }
    Case {
        schema: &schema,
        associations: &associations,
        change: &change,
        query: &queries.join(" UNION ALL "),
        rows: &Vec::from_iter(rows.iter().map(String::as_str)),
    }
    .both_ways();
}

#[test]
#[rustfmt::skip]
fn numbers_of_any_width_match_without_wrapping_around() {
    let extremes = ("bigint", &["9223372036854775807", "'-9223372036854775808'"][..], &["9223372036854775806"][..]);
    both_ways(&[
        // 4294967297 and 65537 wrap around to 1.
        [("bigint", &["4294967297", "2147483648", "2"], &["1"]), ("int", &["2"], &["1"])],
        [("int", &["65537", "-2"], &["1"]), ("smallint", &["-2"], &["1"])],
        [("smallint", &["0"], &["1"]), ("bigint", &["0"], &["1"])],
        [extremes, extremes],
        [("int", &["-1", "2"], &["1"]), ("positive", &["2"], &["1"])],
        [("numeric", &["100.00", "1.4", "1e30", "'NaN'"], &["1"]), ("bigint", &["100"], &["1"])],
        [("bigint", &["100"], &["1", "10"]), ("numeric(19, 2)", &["100"], &["1", "10"])],
        [("numeric(38)", &["1e30", "2"], &["1e30 + 1"]), ("numeric", &["1e30", "2", "2.0"], &["1e30 + 1"])],
    ]);
}

#[test]
#[rustfmt::skip]
fn text_is_never_truncated_or_trimmed_into_another_key() {
    let odd = [r#"E'\'); DROP TABLE bare_0; -- {"a",b}\\ \n\t%_ 書'"#, "'NULL'", "repeat('k', 5000)"];
    both_ways(&[
        [("text", &["'abcdef'", "'x'"], &["'abc'"]), ("short", &["'x'"], &["'abc'"])],
        [("short", &["'abc'"], &["'ab'"]), ("text", &["'abc'"], &["'ab'"])],
        [("text", &["'ab'", "'x'"], &["'a'"]), ("char(1)", &["'x'"], &["'a'"])],
        [("text", &["'a '", "'A'", "''"], &["'a'"]); 2],
        [("char(6)", &["'x'"], &["'a'"]), ("varchar(9)", &["'x'", "'x     '"], &["'a'", "'a     '", "'a '"])],
        [("char(6)", &["'x'", "'abcde'"], &["'abcd'", "'a'"]), ("char(4)", &["'x'"], &["'abcd'", "'a'"])],
        // Keys that kept their padding when their column stopped being a char(n).
        [("varchar", &["'x   '", "'a'"], &["'a   '", "'b '", "'c'"]), ("char(4)", &["'x'"], &["'a'", "'b'", "'c'"])],
        [("text", &odd, &["'null'"]); 2],
    ]);
}

#[test]
#[rustfmt::skip]
fn a_target_is_alive_by_its_keys_own_type_and_collation() {
    let (citext, loose) = ("ext.citext", "text COLLATE ext.loose");
    both_ways(&[
        [(citext, &["'Eve'"], &["'Bob'"]), ("text", &["'Eve'", "'eve'", "'EVE'"], &["'Bob'", "'bob'", "'bOB'"])],
        [(citext, &["'Eve'"], &["'Bob'"]), (citext, &["'Eve'", "'eVe'"], &["'bob'"])],
        [("text", &["'Bob'", "'eve'"], &["'bob'", "'Eve'"]), (citext, &["'Bob'", "'eve'"], &["'bob'", "'Eve'"])],
        [(loose, &["'Eve'"], &["'René'"]), ("text", &["'eve'"], &["'rene'", "'RENÉ'"])],
        [(loose, &["'Ève'"], &["'René'"]), (loose, &["'eve'", "'ÈVE'"], &["'rene'"])],
        [("text", &["'rene'"], &["'René'"]), (loose, &["'rene'"], &["'René'"])],
        [("int", &["2"], &["1"]), (loose, &["'2'"], &["'1'", "'²'"])],
        [("text COLLATE \"POSIX\"", &["'a'", "'B'"], &["'A'", "'b'"]),
         ("text COLLATE \"und-x-icu\"", &["'a'", "'B'"], &["'A'", "'b'"])],
    ]);
}

#[test]
#[rustfmt::skip]
fn other_key_types_match_their_own_kind_and_text() {
    let (one, two) = (["md5('1')::uuid"], ["md5('2')::uuid"]);
    both_ways(&[
        [("uuid", &one, &two); 2],
        [("uuid", &one, &two), ("char(40)", &one, &two)],
        [("int", &["2"], &["1"]), ("char(10)", &["'2'"], &["'1'"])],
        [("numeric(6, 2)", &["2.5"], &["1"]), ("text", &["'2.5'", "'2.50'"], &["'1'", "'1.0'", "'x'"])],
        [("date", &["'2024-02-01'"], &["'2024-01-02'"]), ("text", &["'2024-02-01'"], &["'2024-01-02'", "'02/01/2024'"])],
        [("ext.shelf", &["'top'"], &["'low'"]), ("text", &["'top'"], &["'low'"])],
        [("ext.shelf", &["'top'"], &["'low'"]), ("ext.place", &["'top'"], &["'low'"])],
        [("bytea", &[r"'\x00ff'"], &[r"'\x00'"]); 2],
        [("date", &["'2024-02-01'"], &["'2024-01-02'"]); 2],
        [("timestamptz", &["'2024-01-01 00:00:00.000001+05'"], &["'2024-01-01 00:00+05'"]); 2],
        [("float8", &["0.1::float8 + 0.2"], &["0.3"]); 2],
        [("inet", &["'10.0.0.1'"], &["'10.0.0.1/8'"]); 2],
        [("bit(3)", &["'101'"], &["'100'"]); 2],
        [("int[]", &["'{1,2}'"], &["'{1}'"]); 2],
    ]);
}

const MIXED: &str = r"
    CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book VALUES (7), (8);
    CREATE TABLE device (id uuid PRIMARY KEY);
    INSERT INTO device VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'), ('b0eebc99-9c0b-4ef8-bb6d-6bb9bd380a12');
    CREATE TABLE product (id char(26) PRIMARY KEY);
    INSERT INTO product VALUES ('01ARZ3NDEKTSV4RRFFQ69G5FAV'), ('01ARZ3NDEKTSV4RRFFQ69G5FAW');
    CREATE TABLE ref (type text, id varchar(255), fate text);
    INSERT INTO ref SELECT 'Device', spelling, CASE WHEN id::text LIKE 'a%' THEN 'orphan' ELSE 'alive' END
    FROM device, replace(id::text, '-', '') dashless,
         unnest(ARRAY[id::text, upper(id::text), dashless, upper(dashless)]) spelling;
    INSERT INTO ref VALUES ('Book', '7', 'orphan'), ('Book', '8', 'alive'),
        ('Product', '01ARZ3NDEKTSV4RRFFQ69G5FAV', 'orphan'), ('Product', '01ARZ3NDEKTSV4RRFFQ69G5FAW', 'alive');
    INSERT INTO ref SELECT 'Book', junk, 'junk' FROM unnest(ARRAY['', 'undefined', '7abc', '7.0', '007', '٧',
        E'7\n', '9223372036854775808', repeat('9', 200)]) junk;
    INSERT INTO ref VALUES ('Device', 'a0eebc99', 'junk'), ('Device', repeat('g', 32), 'junk');";
const FATES: &str = "SELECT fate, count(*) FROM ref GROUP BY 1 ORDER BY 1";

#[test]
fn a_text_column_can_mix_integers_uuids_ulids_and_junk() {
    let report = Case {
        schema: &format!(
            "{MIXED} INSERT INTO ref VALUES ('Device', '7', 'junk'),
                                            ('Book', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'junk')"
        ),
        associations: &on_ref(
            "delete",
            &format!("{BOOK}, {{ type = 'Device', table = 'device' }}, {{ type = 'Product', table = 'product' }}"),
        ),
        change: "DELETE FROM book WHERE id = 7; DELETE FROM device WHERE id::text LIKE 'a%';
                 DELETE FROM product WHERE id LIKE '%V'",
        query: FATES,
        rows: &["alive|6", "junk|13"],
    }
    .with_and_without_an_index();
    assert_eq!(total(&report, "cleaned"), 6);
    assert_eq!(total(&report, "malformed"), 13);
}

#[test]
fn one_type_can_span_keys_of_different_kinds() {
    let report = Case {
        schema: &format!("{MIXED} DELETE FROM ref WHERE type = 'Product'"),
        associations: "[[association]]
            table = 'ref'
            id_column = 'id'
            on_delete = 'delete'
            targets = [{ table = 'book' }, { table = 'device' }]",
        change: "DELETE FROM book WHERE id = 7; DELETE FROM device WHERE id::text LIKE 'a%'",
        query: FATES,
        rows: &["alive|5", "junk|11"],
    }
    .both_ways();
    assert_eq!(total(&report, "malformed"), 11);
}

#[test]
fn a_sweep_cleans_ids_that_are_too_large_for_the_key() {
    let app = App::new(
        "CREATE DOMAIN short AS varchar(3);
         CREATE TABLE book (id smallint PRIMARY KEY); INSERT INTO book VALUES (1);
         CREATE TABLE film (id short PRIMARY KEY); INSERT INTO film VALUES ('abc');
         CREATE TABLE ref (type text, id text);
         INSERT INTO ref VALUES ('Book', '1'), ('Book', '4294967297'), ('Film', 'abc'), ('Film', 'abcdef')",
        &on_ref("delete", &format!("{BOOK}, {{ type = 'Film', table = 'film' }}")),
    );
    sweep(&app);
    app.assert_rows("SELECT id FROM ref ORDER BY type", &["1", "abc"]);
}

#[test]
fn rare_spellings_are_alive_with_their_target_and_swept_after_it() {
    let types = as_supported(TYPES);
    Case {
        schema: &format!(
            "{types} CREATE TABLE book (id uuid PRIMARY KEY); CREATE TABLE person (id ext.citext PRIMARY KEY);
             INSERT INTO book VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'); INSERT INTO person VALUES ('Bob');
             CREATE TABLE ref (type text, id text);
             INSERT INTO ref VALUES ('Book', '{{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}}'),
                                    ('Book', 'A0EEBC99-9c0b-4ef8-bb6d-6bb9bd380a11'), ('Person', 'bOB')"
        ),
        associations: &on_ref("delete", &format!("{BOOK}, {{ type = 'Person', table = 'person' }}")),
        change: "DELETE FROM book; DELETE FROM person",
        query: "SELECT id FROM ref",
        rows: &[],
    }
    .by_a_sweep();
}

#[test]
fn a_composite_key_matches_in_any_column_order() {
    let targets = "{ type = 'Line', table = 'line', key = ['shop', 'number'] }, { type = 'Bin', table = 'bin' }";
    for index in ["", "CREATE INDEX ON ref (b, type, a)"] {
        let report = Case {
            schema: &format!(
                "CREATE TABLE line (note text, number bigint, shop int, PRIMARY KEY (number, shop));
                 INSERT INTO line (shop, number) VALUES (1, 2), (2, 1), (1, 1), (2, 2);
                 CREATE TABLE bin (code text, hall int, PRIMARY KEY (hall, code));
                 INSERT INTO bin VALUES ('2', 1), ('a,b', 1), ('a,b', 2);
                 CREATE TABLE ref (b text, type text, a int);
                 INSERT INTO ref SELECT number, 'Line', shop FROM line;
                 INSERT INTO ref SELECT code, 'Bin', hall FROM bin;
                 INSERT INTO ref VALUES (NULL, 'Line', 1); {index}"
            ),
            associations: &on_ref("delete", targets).replace("'id'", "['a', 'b']"),
            change: "DELETE FROM line WHERE shop = 1 AND number = 2; DELETE FROM bin WHERE hall = 2",
            query: "SELECT type, a, b FROM ref ORDER BY 1, 2, 3",
            rows: &["Bin|1|2", "Bin|1|a,b", "Line|1|1", "Line|1|NULL", "Line|2|1", "Line|2|2"],
        }
        .both_ways();
        assert_eq!(report["half_null"], 1);
    }
}

#[test]
fn a_composite_key_may_have_a_part_that_ignores_case() {
    let types = as_supported(TYPES);
    for index in ["", "CREATE INDEX ON ref (type, a, b)"] {
        Case {
            schema: &format!(
                "{types} CREATE TABLE book (shop int, code ext.citext, PRIMARY KEY (shop, code));
                 INSERT INTO book VALUES (1, 'Ab'), (2, 'Ab');
                 CREATE TABLE ref (type text, a int, b ext.citext);
                 INSERT INTO ref VALUES ('Book', 1, 'aB'), ('Book', 1, 'Ab'), ('Book', 2, 'aB'); {index}"
            ),
            associations: &on_ref("delete", BOOK).replace("'id'", "['a', 'b']"),
            change: "DELETE FROM book WHERE shop = 1",
            query: "SELECT a, b FROM ref",
            rows: &["2|aB"],
        }
        .both_ways();
    }
}

#[test]
fn the_key_need_not_be_the_primary_key_or_unique() {
    for identity in [
        "ALTER TABLE book REPLICA IDENTITY FULL; INSERT INTO book VALUES (9, NULL)",
        "ALTER TABLE book ALTER isbn SET NOT NULL; CREATE UNIQUE INDEX by_isbn ON book (isbn, id);
         ALTER TABLE book REPLICA IDENTITY USING INDEX by_isbn",
    ] {
        Case {
            schema: &format!(
                "CREATE TABLE book (id int PRIMARY KEY, isbn int);
                 INSERT INTO book VALUES (1, 2), (2, 1), (3, 3), (4, 3); {identity};
                 CREATE TABLE ref AS SELECT 'Book' AS type, generate_series(1, 3) AS id"
            ),
            associations: &on_ref("delete", "{ type = 'Book', table = 'book', key = 'isbn' }"),
            change: "DELETE FROM book WHERE id IN (1, 3, 9)",
            query: "SELECT id FROM ref ORDER BY 1",
            rows: &["1", "3"],
        }
        .both_ways();
    }
}

#[test]
fn a_sweep_of_several_pages_misses_no_row_whatever_the_tables_own_key() {
    let types = as_supported(TYPES);
    for (declared, value) in [
        ("ext.citext", "CASE n % 2 WHEN 0 THEN 'a' ELSE 'B' END || n"),
        (
            "text COLLATE ext.loose",
            "CASE n % 2 WHEN 0 THEN 'é' ELSE 'F' END || n",
        ),
        ("char(9)", "n"),
        ("float8", "n / 7.0"),
        ("timestamptz", "now() + n * interval '1 microsecond'"),
    ] {
        if !is_supported(declared) {
            continue;
        }
        let app = App::new(
            &format!(
                "{types} CREATE TABLE book AS SELECT generate_series(1, 12000) AS id;
                 ALTER TABLE book ADD PRIMARY KEY (id);
                 CREATE TABLE ref (shelf ext.place, own {declared}, type text, id int, PRIMARY KEY (shelf, own));
                 INSERT INTO ref SELECT (enum_range(NULL::ext.shelf))[n % 2 + 1], {value}, 'Book', n
                 FROM generate_series(1, 20000) n"
            ),
            &on_ref("delete", BOOK),
        );
        app.install_for("polyfk");
        sweep(&app);
        app.assert_rows("SELECT count(*), max(id) FROM ref", &["12000|12000"]);
    }
}

#[test]
fn a_sweep_needs_no_replica_identity() {
    for key in [
        "id int PRIMARY KEY DEFERRABLE",
        "id int GENERATED ALWAYS AS (n) STORED PRIMARY KEY",
    ] {
        let app = App::new(
            &format!(
                "CREATE TABLE book (n int, {key}); CREATE TABLE ref AS SELECT 'Book' AS type, 1 AS id"
            ),
            &on_ref("delete", BOOK),
        );
        sweep(&app);
        assert_eq!(app.count("ref"), 0);
    }
}

#[test]
fn a_databases_own_formats_do_not_change_what_a_key_means() {
    Case {
        schema: "ALTER DATABASE app SET DateStyle = 'SQL, DMY'; ALTER DATABASE app SET TimeZone = 'Asia/Kathmandu';
                 CREATE TABLE book (day date, at timestamptz, PRIMARY KEY (day, at));
                 INSERT INTO book VALUES ('2024-02-01', '2024-02-01 10:00+00'), ('2024-01-02', '2024-01-02 10:00+00');
                 CREATE TABLE ref AS SELECT 'Book' AS type, to_char(day, 'YYYY-MM-DD') AS day, at FROM book",
        associations: &on_ref("delete", BOOK).replace("'id'", "['day', 'at']"),
        change: "DELETE FROM book WHERE day = '2024-02-01'",
        query: "SELECT day FROM ref",
        rows: &["2024-01-02"],
    }
    .both_ways();
}
