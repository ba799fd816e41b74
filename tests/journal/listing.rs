use serde_json::json;

use super::{delete_and_sweep, entries, now};
use crate::support::library::{self, TAGS};

#[test]
fn an_entry_holds_the_old_row() {
    let app = library::with(1);
    app.execute("UPDATE comment SET body = 'first!'; UPDATE tag SET label = NULL");
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.settle();

    let [comment] = &entries(&app, &["--association", "comments"])[..] else {
        panic!("not one entry")
    };
    assert!(
        comment["action"] == "set_null" && comment["type"] == "Book" && comment["undone"] == false,
        "{comment}"
    );
    assert_eq!(comment["id"], json!(["1"]));
    assert_eq!(
        comment["row"],
        json!({"id": "1", "type": "Book", "target": "1", "body": "first!"})
    );
    let [tag] = &entries(&app, &["--association", "tags"])[..] else {
        panic!("not one entry")
    };
    assert_eq!(tag["action"], "delete");
    assert_eq!(
        tag["row"],
        json!({"label": null, "type": "Book", "target": "1"})
    );
}

#[test]
fn it_lists_the_newest_first_and_filters() {
    let app = library::with(2);
    app.configure(TAGS);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    let first = now(&app);
    delete_and_sweep(&app, "DELETE FROM film WHERE id = 1");
    let second = now(&app);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 2");

    for (filters, expected) in [
        (&[][..], "Book2 Film1 Book1"),
        (&["--limit", "2"], "Book2 Film1"),
        (&["--since", "1h"], "Book2 Film1 Book1"),
        (&["--until", "1h"], ""),
        (&["--since", &first], "Book2 Film1"),
        (&["--until", &first], "Book1"),
        (&["--since", &first, "--until", &second], "Film1"),
        (&["--target", "book"], "Book2 Book1"),
        (&["--target", "public.film"], "Film1"),
        (&["--type", "Film"], "Film1"),
        (&["--id", "1"], "Film1 Book1"),
        (&["--target", "book", "--id", "1", "--limit", "1"], "Book1"),
        (&["--id", "3"], ""),
    ] {
        let listed: Vec<_> = entries(&app, filters)
            .iter()
            .map(|entry| format!("{}{}", entry["type"], entry["id"][0]).replace('"', ""))
            .collect();
        assert_eq!(listed.join(" "), expected, "{filters:?}");
    }
}

#[test]
fn the_text_form_passes_no_control_characters_on() {
    let app = library::with(1);
    delete_and_sweep(&app, r"UPDATE tag SET label = E'\x1b[2J'; DELETE FROM book");
    let output = app
        .run(&["journal"])
        .exits(0)
        .mentions(&["comments", "tags", "Book"]);
    assert!(!output.contains("\x1b"), "{output}");
}

#[test]
fn a_time_that_cannot_be_read_is_a_usage_error() {
    let app = library::with(1);
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1)");
    for command in ["journal", "undo"] {
        for when in ["a while", "15", "2026-13-45"] {
            app.run(&[command, "--since", when])
                .exits(2)
                .mentions(&[when]);
        }
    }
    app.run(&["undo"]).exits(2).mentions(&["--since"]);
    app.assert_rows(library::BOOK_LINKS, &[]);
}

#[test]
fn reading_it_before_setup_creates_nothing() {
    let app = library::with(1);
    for args in [&["journal"][..], &["undo", "--since", "1h", "--dry-run"]] {
        let output = app.run(args);
        assert!(output.code == 0 || output.contains("help"), "{output}");
        app.assert_nothing_installed();
    }
}

#[test]
fn the_table_says_when_it_is_cut_short_and_json_is_whole() {
    let app = library::with(60);
    delete_and_sweep(&app, "DELETE FROM book");
    app.run(&["journal"])
        .exits(0)
        .mentions(&["newest 100", "--limit"]);
    assert!(
        !app.run(&["journal", "--limit", "120"])
            .exits(0)
            .contains("--limit")
    );
    assert_eq!(entries(&app, &[]).len(), 120);
}

#[test]
fn an_association_is_known_from_the_file_or_from_the_journal() {
    let app = library::with(1);
    delete_and_sweep(&app, "DELETE FROM book");
    app.configure(TAGS);
    assert_eq!(entries(&app, &["--association", "comments"]).len(), 1);
    app.run(&["journal", "--association", "comment"])
        .exits(2)
        .mentions(&["comments, tags"]);
}
