//! Type values that change between a cleanup and its undo.

use super::{after_a_mistake, delete_and_sweep, skipped, undo};
use crate::support::library::{self, TAGS};

#[test]
fn a_renamed_type_value_comes_back_under_its_new_name() {
    for (before, rename) in [
        ("", "UPDATE tag SET type = 'Volume' WHERE type = 'Book'"),
        (
            "DROP VIEW link; CREATE TYPE kind AS ENUM ('Book', 'Novel', 'Film');
             ALTER TABLE tag ALTER type TYPE kind USING type::kind",
            "ALTER TYPE kind RENAME VALUE 'Book' TO 'Volume'",
        ),
    ] {
        let app = library::with(2);
        let tags = TAGS.replace("type = \"Book\"", r#"type = ["Book", "Novel"]"#);
        app.configure(&tags).execute(before);
        delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
        app.execute(&format!("{rename}; INSERT INTO book VALUES (1)"));
        app.configure(&tags.replace("\"Book\"", "\"Volume\""));
        assert_eq!(undo(&app, &[])["restored"], 1);
        assert_eq!(app.count("tag WHERE type = 'Volume'"), 2);
    }
}

#[test]
fn a_type_that_the_data_still_uses_was_not_renamed() {
    let app = library::with(2);
    app.configure(TAGS);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    app.execute("INSERT INTO book VALUES (1)");
    app.configure(&TAGS.replace("\"Book\"", "\"Volume\""));
    assert_eq!(skipped(&undo(&app, &[])), ["tags not_configured 1"]);
}

#[test]
fn values_that_traded_tables_in_the_file_need_the_operators_word() {
    let app = after_a_mistake(1, TAGS);
    let traded = TAGS
        .replace("\"Book\"", "\"X\"")
        .replace("\"Film\"", "\"Book\"");
    app.configure(&traded.replace("\"X\"", "\"Film\""));
    app.run(&["undo", "--since", "1h"]).exits(0).mentions(&[
        "Restored 0",
        "meant book",
        "--corrected-mapping",
    ]);

    assert_eq!(undo(&app, &["--corrected-mapping"])["restored"], 1);
    assert_eq!(app.count("tag WHERE type = 'Book'"), 1);
}
