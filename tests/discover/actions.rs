//! The action that the database alone can justify.

use super::{database, discover, tables};

/// The action and its reason, for a table with a pair that refers to a post.
#[track_caller]
fn verdict(table: &str, constraint: &str, rest: &str) -> String {
    let app = database(&format!(
        "{}
        CREATE TABLE {table} (id serial PRIMARY KEY,
            resource_type text {constraint}, resource_id bigint {constraint});
        INSERT INTO {table} VALUES (1, 'Post', 1); {rest}",
        tables("posts users")
    ));
    let json = discover(&app, &["--json"]).json();
    let pair = &json["associations"][0];
    assert_eq!(pair["targets"][0]["table"], "posts");
    let [action, reason] = ["on_delete", "reason"].map(|key| pair[key].as_str().unwrap());
    format!("{action}: {reason}")
}

#[track_caller]
fn assert_starts(verdict: String, start: &str) {
    assert!(verdict.starts_with(start), "{verdict}");
}

#[test]
fn history_is_reported_even_where_it_looks_like_a_link() {
    let link = "ALTER TABLE versions ADD user_id bigint REFERENCES users";
    assert_starts(
        verdict("versions", "NOT NULL", link),
        "report: this looks like history",
    );
}

#[test]
fn a_nullable_pair_is_not_set_to_null() {
    assert_starts(verdict("roles", "", ""), "report: the pair may be null");
}

#[test]
fn a_link_is_deleted() {
    let link = "ALTER TABLE pins ADD user_id bigint REFERENCES users, ADD created_at timestamp";
    assert_starts(
        verdict("pins", "NOT NULL", link),
        "delete: a row here is only a link",
    );
}

#[test]
fn rows_with_data_of_their_own_are_reported() {
    let data = "ALTER TABLE pins ADD user_id bigint REFERENCES users, ADD note text";
    assert_starts(
        verdict("pins", "NOT NULL", data),
        "report: the rows hold data",
    );
    assert_starts(
        verdict("payments", "NOT NULL", ""),
        "report: these rows look like business",
    );
}

#[test]
fn rows_that_a_foreign_key_refers_to_are_reported() {
    let replies = "CREATE TABLE replies (comment_id int REFERENCES comments ON DELETE CASCADE)";
    assert_starts(
        verdict("comments", "NOT NULL", replies),
        "report: a foreign key from replies",
    );
}

#[test]
fn a_target_that_lacks_many_ids_is_reported() {
    let orphans = "INSERT INTO comments VALUES (2, 'Post', 77)";
    assert_starts(
        verdict("comments", "NOT NULL", orphans),
        "report: posts lacks many",
    );
}
