//! A small application for tests that need no schema of their own.
//!
//! Each book and each film has one comment and one tag. A book's comment has the book's id, and a
//! film's has the negative of it.

use super::{App, Cluster, Options};

pub const COMMENTS: &str = r#"
[[association]]
name = "comments"
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "set_null"
targets = [{ type = "Book", table = "book" }, { type = "Film", table = "film" }]
"#;

pub const TAGS: &str = r#"
[[association]]
name = "tags"
table = "tag"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Book", table = "book" }, { type = "Film", table = "film" }]
"#;

/// How many references each book has left, as `id|count`.
pub const BOOK_LINKS: &str =
    "SELECT target, count(*) FROM link WHERE type = 'Book' GROUP BY 1 ORDER BY 1";

pub fn with(each: u32) -> App {
    on(Cluster::options(), each)
}

pub fn on(options: Options, each: u32) -> App {
    let schema = format!(
        "CREATE TABLE book (id int PRIMARY KEY, title text);
         CREATE TABLE film (id int PRIMARY KEY);
         CREATE TABLE comment (id int PRIMARY KEY, type text, target int, body text);
         CREATE TABLE tag (label text, type text, target int);
         CREATE VIEW link AS
             SELECT type, target FROM comment WHERE type IS NOT NULL OR target IS NOT NULL
             UNION ALL SELECT type, target FROM tag;
         INSERT INTO book SELECT generate_series(1, {each});
         INSERT INTO film SELECT id FROM book;
         INSERT INTO comment SELECT id, 'Book', id FROM book UNION ALL SELECT -id, 'Film', id FROM film;
         INSERT INTO tag SELECT 'good', type, target FROM comment;
         CREATE INDEX comment_pair ON comment (type, target);
         CREATE INDEX tag_pair ON tag (type, target);"
    );
    App::on(options, &schema, &format!("{COMMENTS}{TAGS}"))
}
