use crate::support::library;

const LISTS: &str = r#"
[targets]
books = [{ type = "Book", table = "book" }]

[[targets.films]]
type = "Film"
table = "film"
"#;

fn associations(of_comments: &str, of_tags: &str) -> String {
    let own = r#"[{ type = "Book", table = "book" }, { type = "Film", table = "film" }]"#;
    library::COMMENTS.replace(own, of_comments) + &library::TAGS.replace(own, of_tags)
}

#[test]
fn associations_share_named_lists() {
    let app = library::with(2);
    let mixed = r#"["films", { type = "Book", table = "book" }]"#;
    app.configure(&(associations(r#""books""#, mixed) + LISTS));
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1; DELETE FROM film WHERE id = 2");
    app.wait_for_rows(
        "SELECT type, target FROM tag ORDER BY 1",
        &["Book|2", "Film|1"],
    );
    app.wait_for_rows("SELECT id FROM comment WHERE type IS NULL", &["1"]);
}

#[test]
fn a_list_that_cannot_be_used_is_refused_with_the_fix() {
    let app = library::with(1);
    let many = format!(
        "many = [{{ table = 'book', type = {:?} }}]",
        Vec::from_iter(0..2_000)
    );
    for (lists, used, fragment) in [
        (
            "books = [{ type = 'Book', table = 'book' }]",
            r#""boks""#,
            r#"did you mean "books"?"#,
        ),
        ("books = []", r#""books""#, "`books` is empty"),
        (
            "books = [{ type = 'Book', table = 'book' }]\nall = ['books']",
            r#""all""#,
            "names another list",
        ),
        (
            "books = [{ table = 'book' }]",
            r#""books""#,
            "in the list `books`, a target has no `type`",
        ),
        (
            "books = [{ type = 'Book', table = 'book', key = ['a', 'b'] }]",
            r#""books""#,
            "`key` has 2 columns",
        ),
        (
            "books = [{ type = 'Book', tabel = 'book' }]",
            r#""books""#,
            "did you mean `table`?",
        ),
        (
            "books = [{ type = 'Book', table = 'book' }]",
            &format!("{:?}", ["books"; 2_001]),
            "the limit is 2000",
        ),
        (
            &many,
            &format!("{:?}", ["many"; 101]),
            "more than 200000 types",
        ),
    ] {
        app.configure(&format!("{}\n[targets]\n{lists}", associations(used, used)));
        app.run(&["check"]).exits(2).mentions(&[fragment]);
    }
    app.configure(&(associations(r#""books""#, r#"["books"]"#) + LISTS));
    app.run(&["check"])
        .exits(0)
        .mentions(&["no association uses the list `films`"]);
}
