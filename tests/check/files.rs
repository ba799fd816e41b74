//! Files as people save them.

use super::*;
use crate::support::Home;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn encodings_and_line_ends_give_the_same_report() {
    let names = "ALTER TABLE book RENAME TO œuvre; UPDATE comment SET type = 'Œuvre';";
    let target = comments("\"Book\", table = \"book\"", "\"Œuvre\", table = \"œuvre\"");
    let app = app(
        names,
        &format!("{target}where = '''\nversion > 0 -- é\nAND \"année\" > 0'''"),
    );
    let expected = error(&app, &["\"année\" does not exist"]).at(7);
    let plain = std::fs::read_to_string(app.home.path().join("polyfk.toml")).unwrap();
    for text in [plain.clone(), plain.replace('\n', "\r\n")] {
        let marked = format!("\u{feff}{text}");
        for bytes in [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            marked.into_bytes(),
            text.into_bytes(),
        ] {
            app.home.write("polyfk.toml", bytes);
            assert_eq!(error(&app, &[]), expected);
        }
    }
}

#[test]
fn accents_saved_as_separate_characters_name_the_same_table() {
    let names = "ALTER TABLE book RENAME TO pi\u{e8}ce; ALTER TABLE comment RENAME type TO \"Cat\u{e9}gorie\"; TRUNCATE comment;";
    let file = comments("\"book\"", "'pie\u{300}ce'").replace("\"type\"", "'Cate\u{301}gorie'");
    let app = app(names, &file);
    assert_sound(&app);
    // A type is compared letter for letter, so there it can only be pointed out.
    app.configure(&file.replace("Book", "Pie\u{300}ce"));
    warning(&app, &["accent as a separate character"]).at(6);
}

#[test]
fn an_unreadable_file_is_one_error_that_names_the_cause() {
    let home = Home::new();
    let refused = |cause: &str| {
        let output = home
            .polyfk(&["check", "--json"])
            .run()
            .exits(2)
            .mentions(&[cause]);
        assert_eq!(output.json()["errors"], 1, "{output}");
        home.polyfk(&["run"]).run().exits(2).mentions(&[cause]);
    };
    refused("does not exist");
    for (bytes, cause) in [
        (Vec::new(), "is empty"),
        (b"# caf\xe9\n".to_vec(), "not valid UTF-8"),
        (
            utf16(COMMENTS, u16::to_le_bytes),
            "UTF-16 without a byte-order mark",
        ),
        (b"PK\x03\x04\x14\0\0\0".to_vec(), "is binary"),
        (COMMENTS.replace('\n', "\r").into(), "carriage return"),
        (COMMENTS.replace('"', "“").into(), "typographic quotes"),
        (comments("Book", r"App\Models\User").into(), "single quotes"),
        (vec![b'#'; 5 << 20], "too large"),
        (
            format!("a = {}", "[".repeat(100_000)).into(),
            "nested too deeply",
        ),
    ] {
        home.write("polyfk.toml", bytes);
        refused(cause);
    }
}

#[test]
fn a_misspelt_key_is_named_with_the_right_one() {
    let app = app("", &with_target("livewhen = \"true\""));
    error(&app, &["livewhen"]).at(6).suggests("live_when");
    app.configure(&comments("on_delete", "onDelete"));
    error(&app, &["onDelete"]).at(5).suggests("on_delete");
    app.configure(&comments("set_null", "set null"));
    error(&app, &["set null"]).at(5).suggests("set_null");
    app.configure(COMMENTS).set("cleanup.batch_row", 5);
    error(&app, &["batch_row"]).suggests("batch_rows");
}

#[test]
fn too_many_associations_are_refused() {
    let numbered = (0..2_001).map(|n| format!("{COMMENTS}name = \"{n}\"\n"));
    let app = app("", &numbered.collect::<String>());
    error(&app, &["too many associations", "2000"]);
}

#[test]
fn names_and_type_values_never_become_sql() {
    let attack = "x'); DROP TABLE comment; --";
    let app = app("DELETE FROM comment;", &comments("Book", attack));
    assert_sound(&app);
    for name in ["book", "comment"] {
        app.configure(&comments(&format!("\"{name}\""), &format!("\"{attack}\"")));
        error(&app, &["does not exist"]);
    }
    app.configure(&comments("\"target\"", &format!("\"{attack}\"")));
    error(&app, &["has no column"]);
    assert_eq!(app.count("comment"), 0);
}
