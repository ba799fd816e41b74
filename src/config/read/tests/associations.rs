//! `[[association]]` and its targets.

use super::*;
use crate::config::{Action, TypeValues};

fn listed(values: &[&str]) -> TypeValues {
    TypeValues::Listed(values.iter().map(|&value| value.to_owned()).collect())
}

#[test]
fn every_key_is_read() {
    let config = valid(read(
        r#"[[association]]
        table = 'Shop."Line"'
        type_column = "kind"
        id_column = ["tenant", '"Ref"']
        on_delete = "delete"
        where = "NOT pinned"
        order = { column = "position", per = "list", base = 1 }
        journal = false
        watch_writes = true
        targets = [
          { type = ['App\Book', 0x10, 16], table = "book", key = ["a", "b"], live_when = "x" },
          { django_model = "Blog.BlogPost", table = "post" },
        ]"#,
    ));
    let association = &config.associations[0];
    assert_eq!(association.name, "Shop.Line.tenant,Ref");
    assert_eq!(association.place.to_string(), "polyfk.toml:1");
    assert_eq!(association.table.value.to_string(), r#"Shop."Line""#);
    assert_eq!(association.on_delete.value, Action::Delete);
    assert_eq!(association.on_delete.place.line, Some(5));
    assert_eq!(association.condition.as_ref().unwrap().value, "NOT pinned");
    let order = &association.order.as_ref().unwrap().value;
    assert_eq!(
        (order.column.bare(), order.per[0].bare(), order.base),
        ("position", "list", 1)
    );
    assert!(!association.journal && association.watch_writes);
    let [book, post] = &association.targets[..] else {
        panic!()
    };
    assert_eq!(book.types, listed(&[r"App\Book", "16"]));
    assert_eq!(book.key.as_ref().unwrap()[1].bare(), "b");
    assert_eq!(book.live_when.as_deref(), Some("x"));
    let (app_label, model) = ("Blog".to_owned(), "blogpost".to_owned());
    assert_eq!(post.types, TypeValues::DjangoModel { app_label, model });
    assert_eq!((post.place.line, &post.key), (Some(12), &None));
}

#[test]
fn lists_may_be_inline_or_under_headers() {
    let headers = "[[association]]\ntable = 'c'\nid_column = 'r'\non_delete = 'delete'\n\
                   [association.order]\ncolumn = 'p'\nper = []\n\
                   [[association.targets]]\ntable = 'a'\n[[association.targets]]\ntable = 'b'";
    let inline = "association = [{ table = 'c', id_column = 'r', on_delete = 'delete', \
                  order.column = 'p', order.per = [], targets = [{ table = 'a' }, { table = 'b' }] }]";
    for (text, last_line) in [(headers, 10), (inline, 1)] {
        let association = valid(read(text)).associations.remove(0);
        assert_eq!(association.name, "c.r");
        assert_eq!(association.order.unwrap().value.base, 0);
        assert!(association.journal && !association.watch_writes);
        assert_eq!(association.targets[1].types, TypeValues::Untyped);
        assert_eq!(association.targets[1].table.bare(), "b");
        assert_eq!(association.targets[1].place.line, Some(last_line));
    }
}

#[test]
fn each_mistake_gives_one_error_and_drops_the_association() {
    let (book, delete) = (r#"type = "Book""#, r#""delete""#);
    let targets = r#"[{ type = "Book", table = "book" }]"#;
    for (from, to, at, message, help) in [
        (
            "[[association]]",
            "[association]",
            1,
            "list of tables",
            "[[association]]",
        ),
        (
            "[[association]]",
            "[[associations]]",
            1,
            "associations",
            "`association`",
        ),
        (
            "table = \"comment\"",
            "",
            1,
            "`table` is missing",
            "table =",
        ),
        (
            "on_delete = \"delete\"",
            "",
            1,
            "`on_delete` is missing",
            "set_null",
        ),
        ("on_delete", "on_delet", 5, "on_delet", "`on_delete`"),
        (
            "type_column",
            "typeColumn",
            3,
            "typeColumn",
            "`type_column`",
        ),
        (
            "\"comment\"",
            "'a.b.c'",
            2,
            "too many parts",
            "schema.table",
        ),
        ("\"comment\"", "\"a\\u0000\"", 2, "NUL", ""),
        ("\"ref\"", "[]", 4, "empty", ""),
        ("\"ref\"", "['a', 1]", 4, "list of names", ""),
        ("\"ref\"", "['a', 'A']", 4, "twice", ""),
        ("\"ref\"", "'KIND'", 4, "both", ""),
        (delete, "'cascade'", 5, "cascade", "mean \"delete\""),
        (delete, "'SET NULL'", 5, "SET NULL", "mean \"set_null\""),
        (
            delete,
            "'update'\nset = 'a = 1'",
            5,
            "needs `where`",
            "where =",
        ),
        (delete, "'update'\nwhere = 'a'", 5, "needs `set`", "set ="),
        (
            delete,
            "'delete'\nset = 'a = 1'",
            6,
            "`set` cannot",
            "update",
        ),
        (
            delete,
            "'report'\nset = 'a = 1'",
            6,
            "`set` cannot",
            "update",
        ),
        (delete, "'delete'\nwhere = ' '", 6, "empty", ""),
        (delete, "'delete'\njournal = 'no'", 6, "true or false", ""),
        (
            delete,
            "'delete'\nlive_when = 'a'",
            6,
            "live_when",
            "a target",
        ),
        (
            delete,
            "'set_null'\norder = { column = 'p', per = [] }",
            6,
            "`order` cannot",
            "delete",
        ),
        (delete, "'delete'\norder = 'p'", 6, "a table", "column ="),
        (
            delete,
            "'delete'\norder = { column = 'p' }",
            6,
            "`per` is missing",
            "per = []",
        ),
        (
            delete,
            "'delete'\norder = { column = 'ref', per = [] }",
            6,
            "renumber ref",
            "",
        ),
        (
            delete,
            "'delete'\norder = { column = 'p', per = 'p' }",
            6,
            "renumber p",
            "",
        ),
        (
            delete,
            "'delete'\norder = { column = 'p', per = [], base = '1' }",
            6,
            "base",
            "",
        ),
        (targets, "[]", 6, "empty", "targets ="),
        (targets, "['book']", 6, "names no list", "targets ="),
        (targets, "[1]", 6, "list of tables", "targets ="),
        ("type_column = \"kind\"", "", 6, "no `type_column`", "add"),
        (
            "type = \"Book\", ",
            "",
            6,
            "`type` is missing",
            "django_model",
        ),
        (book, "type = 1, django_model = 'a.b'", 6, "both", ""),
        (book, "django_model = 'post'", 6, "app_label.model", ""),
        (book, "type = []", 6, "empty", ""),
        (book, "type = 1.5", 6, "an integer", ""),
        (
            book,
            "type = \"app\\tag\"",
            6,
            "control character",
            "single quotes",
        ),
        (book, "type = 1, key = ['a', 'b']", 6, "`key` has 2", ""),
        (book, "type = 1, key = []", 6, "`key` has 0", ""),
        (
            book,
            "type = 1, live_wen = 'a'",
            6,
            "live_wen",
            "`live_when`",
        ),
        (
            book,
            "type = 1, on_delete = 'delete'",
            6,
            "on_delete",
            "[[association]]",
        ),
        (" }]", " }, { type = 'Book' }]", 6, "`table` is missing", ""),
    ] {
        let loaded = read(&COMMENTS.replace(from, to));
        assert_error(&loaded, Some(at), message, help);
        assert!(
            loaded.readable && loaded.config.associations.is_empty(),
            "{to}"
        );
    }
}

#[test]
fn all_problems_come_at_once_in_order_and_sound_associations_stay() {
    let broken = COMMENTS
        .replace("\"delete\"", "'drop'")
        .replace("\"book\"", "''");
    let loaded = read(&format!(
        "{broken}{COMMENTS}[cleanup]\nworkers = 0\nspeed = 1"
    ));
    let lines: Vec<_> = loaded.problems.iter().filter_map(line).collect();
    assert_eq!(lines, [5, 6, 14, 15]);
    assert_eq!(loaded.config.associations.len(), 1);
}

#[test]
fn names_are_unique() {
    assert_error(&read(&COMMENTS.repeat(2)), Some(7), "comment.ref", "name =");
    let renamed = format!("{COMMENTS}{COMMENTS}name = 'again'");
    assert_eq!(valid(read(&renamed)).associations.len(), 2);
}

#[test]
fn one_type_may_not_mean_different_tables_for_the_same_rows() {
    let archive = COMMENTS.replace("\"book\"", "'archive'") + "name = 'old'\n";
    let loaded = read(&format!("{COMMENTS}{archive}"));
    assert_eq!(loaded.problems.len(), 2);
    assert!(
        loaded.problems[0]
            .message
            .contains("live references to archive")
    );
    assert!(loaded.config.associations.is_empty());

    let partly = read(&format!("{COMMENTS}{archive}where = 'old'"));
    assert_error(&partly, Some(1), "archive", "`where`");

    valid(read(&format!(
        "{COMMENTS}where = 'NOT old'\n{archive}where = 'old'"
    )));
    valid(read(&format!(
        "{COMMENTS}{}",
        archive.replace("Book", "Old")
    )));
    valid(read(&format!(
        "{COMMENTS}{}",
        archive.replace("archive", "public.BOOK")
    )));
}
