//! The action that the database alone can justify.

use super::{database, discover, found, tables};

const PAIR: &str = "resource_type text NOT NULL, resource_id bigint NOT NULL";
const OPTIONAL: &str = "resource_type text, resource_id bigint";

/// Makes each table from its name and columns, with one row whose pairs all refer to a post, and
/// then runs `rest`. The verdicts on a table's pairs must start as its case says.
#[track_caller]
fn assert_verdicts(cases: &[(&str, &str, &[&str])], rest: &str) {
    let mut schema = tables("posts users");
    for (table, columns, _) in cases {
        let columns = (columns.replace("PAIR", PAIR).replace("OPTIONAL", OPTIONAL))
            .replace("_type text", "_type text DEFAULT 'Post'")
            .replace("_id bigint", "_id bigint DEFAULT 1");
        schema += &format!(
            "CREATE TABLE {table} (id serial PRIMARY KEY, {columns});
             INSERT INTO {table} DEFAULT VALUES;"
        );
    }
    let app = database(&(schema + rest));
    found(&app);
    let json = discover(&app, &["--json"]).json();
    for (table, _, starts) in cases {
        let pairs = json["associations"].as_array().unwrap().iter();
        let verdicts: Vec<_> = (pairs.filter(|pair| pair["table"] == *table))
            .map(|pair| ["on_delete", "reason"].map(|key| pair[key].as_str().unwrap()))
            .map(|verdict| verdict.join(": "))
            .collect();
        let fits = (verdicts.iter().zip(*starts)).all(|(own, start)| own.starts_with(start));
        assert!(
            fits && verdicts.len() == starts.len(),
            "{table}: {verdicts:?}"
        );
    }
}

#[test]
fn links_annotations_and_libraries_tables_are_deleted() {
    assert_verdicts(
        &[
            (
                "pins",
                "PAIR, user_id bigint, role text, app_created timestamp",
                &["delete: a row here is only a link"],
            ),
            (
                "order_notes",
                "PAIR, body text",
                &["delete: every row has a target"],
            ),
            (
                "knobs",
                "PAIR, key text, value text",
                &["delete: a row here only adds"],
            ),
            (
                "tours",
                "tourable_type text, tourable_id bigint, step int",
                &["delete: a row here only adds"],
            ),
            (
                "one_time_passwords",
                "authenticatable_type text, authenticatable_id bigint, password text",
                &["delete: these rows of laravel-one-time-passwords"],
            ),
            (
                "roles",
                "OPTIONAL, name text",
                &["delete: these rows of rolify"],
            ),
        ],
        "INSERT INTO roles VALUES (2, NULL, NULL, 'admin')",
    );
}

#[test]
fn history_records_and_rows_with_a_life_of_their_own_are_reported() {
    let business: &[&str] = &["report: these rows look like business"];
    assert_verdicts(
        &[
            (
                "versions",
                "PAIR, user_id bigint",
                &["report: this looks like history"],
            ),
            ("payments", "PAIR, user_id bigint", business),
            ("order_items", "PAIR, user_id bigint", business),
            ("certificates", "PAIR, user_id bigint, number int", business),
            ("credit_notes", "PAIR", business),
            ("tips", "PAIR, user_id bigint, amount_cents int", business),
            (
                "tasks",
                "PAIR, user_id bigint",
                &["report: these rows look like things"],
            ),
            (
                "pins",
                "PAIR, user_id bigint, note text",
                &["report: the rows hold data"],
            ),
            (
                "repairs",
                "repairable_type text NOT NULL, repairable_id bigint NOT NULL, status text",
                &["report: the rows hold data"],
            ),
        ],
        "",
    );
}

#[test]
fn a_nullable_pair_counts_as_required_if_every_row_has_a_target() {
    assert_verdicts(
        &[
            ("comments", "OPTIONAL, body text", &["delete"]),
            (
                "photos",
                "OPTIONAL, file text",
                &["report: the pair may be null"],
            ),
            ("roles", "OPTIONAL", &["report: the pair may be null"]),
        ],
        "INSERT INTO photos VALUES (2, NULL, NULL, 'not attached yet')",
    );
}

#[test]
fn a_plain_annotation_is_deleted_although_some_rows_have_no_target() {
    let columns = "commentable_type text, commentable_id bigint, body text";
    let optional: &[&str] = &["report: the pair may be null"];
    assert_verdicts(
        &[
            ("comments", columns, &["delete"]),
            ("notes", "OPTIONAL, body text", optional),
            (
                "notifications",
                "notifiable_type text, notifiable_id bigint, title text",
                optional,
            ),
        ],
        "INSERT INTO comments VALUES (2, NULL, NULL);
         INSERT INTO notes VALUES (2, NULL, NULL);
         INSERT INTO notifications VALUES (2, NULL, NULL)",
    );
}

#[test]
fn a_pivot_or_a_titled_picture_is_deleted_but_not_what_resembles_one() {
    let thing: &[&str] = &["report: these rows look like things"];
    let owned = "owner_type text NOT NULL, owner_id bigint NOT NULL, title text";
    assert_verdicts(
        &[
            ("shared_users", "PAIR, user_id bigint", &["delete"]),
            ("guest_users", "PAIR, user_id bigint, email text", thing),
            ("open_tasks", "PAIR, user_id bigint", thing),
            ("images", "PAIR, title text, path text", &["delete"]),
            ("alerts", "PAIR, title text, state text", &["report"]),
            ("photos", "OPTIONAL, title text", &["report"]),
            ("documents", owned, &["report"]),
        ],
        "",
    );
}

#[test]
fn a_rows_own_number_beside_its_kind_is_not_cleaned() {
    let columns = "site_id int DEFAULT 1, like_type text, like_id bigint";
    let doubt: &[&str] = &["report: only the stored"];
    assert_verdicts(
        &[("wp_likes", columns, doubt), ("old_likes", columns, doubt)],
        "INSERT INTO wp_likes VALUES (2, 1, 'User', 2);
         ALTER TABLE wp_likes DROP id, ADD PRIMARY KEY (site_id, like_id);
         INSERT INTO old_likes VALUES (2, 1, 'user', 2);
         UPDATE old_likes SET like_type = lower(like_type)",
    );
}

#[test]
fn a_row_outlives_its_author_but_not_its_subject() {
    let mention = "report: the rows mention this target";
    assert_verdicts(
        &[
            (
                "comments",
                "PAIR, author_type text NOT NULL, author_id bigint NOT NULL",
                &[mention, "delete"],
            ),
            (
                "replies",
                "poster_type text NOT NULL, poster_id bigint NOT NULL, post_id bigint, body text",
                &[mention],
            ),
            (
                "flags",
                "PAIR, scope_type text, scope_id bigint, why text",
                &["delete", mention],
            ),
            (
                "follows",
                "PAIR, follower_type text NOT NULL, follower_id bigint NOT NULL",
                &["delete", "delete"],
            ),
        ],
        "",
    );
}

#[test]
fn children_decide_by_whether_they_are_attachments_too() {
    assert_verdicts(
        &[
            ("comments", "PAIR", &["delete"]),
            ("images", "PAIR", &["delete"]),
            ("addresses", "PAIR", &["report: a foreign key from orders"]),
            ("notes", "PAIR", &["report: a foreign key from tickets"]),
        ],
        "CREATE TABLE replies (id int PRIMARY KEY, comment_id int NOT NULL REFERENCES comments);
         CREATE TABLE reply_votes (reply_id int REFERENCES replies ON DELETE CASCADE);
         ALTER TABLE users ADD image_id int REFERENCES images;
         CREATE TABLE orders (address_id int REFERENCES addresses);
         CREATE TABLE note_flags (id int PRIMARY KEY, note_id int REFERENCES notes ON DELETE CASCADE);
         CREATE TABLE tickets (flag_id int NOT NULL REFERENCES note_flags)",
    );
}

#[test]
fn a_link_that_has_attachments_itself_is_reported() {
    assert_verdicts(
        &[
            (
                "sightings",
                "PAIR, user_id bigint",
                &["report: rows of likes are attached"],
            ),
            ("comments", "PAIR", &["delete"]),
            ("likes", "PAIR", &["delete"]),
        ],
        "INSERT INTO likes VALUES (2, 'Sighting', 1), (3, 'Comment', 1)",
    );
}

#[test]
fn a_pair_named_like_its_own_table_is_borne_out_by_several_targets() {
    let columns = "route_id int, endpoint_type text, endpoint_id bigint";
    assert_verdicts(
        &[
            ("route_endpoints", columns, &["delete"]),
            ("spare_endpoints", columns, &["report: only the stored"]),
        ],
        "INSERT INTO route_endpoints VALUES (2, 1, 'User', 1)",
    );
}

#[test]
fn a_target_that_lacks_many_ids_is_reported() {
    assert_verdicts(
        &[("comments", "PAIR", &["report: posts lacks many"])],
        "INSERT INTO comments VALUES (2, 'Post', 77)",
    );
}

#[test]
fn an_empty_table_has_its_action_ready_for_the_targets() {
    let app = database(&format!("CREATE TABLE comments ({PAIR})"));
    discover(&app, &[]).mentions(&["# on_delete = \"delete\"", "fill in a target"]);
}
