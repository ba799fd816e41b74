//! Foreign keys that would block a proposed `delete`.

use super::adoption::{adopt, attachments, delete_and_sweep};
use super::tenants::tenant;
use super::{database, tables};

const VOTES: &str = "CREATE TABLE comment_votes (id serial PRIMARY KEY,
        comment_id int NOT NULL REFERENCES comments);
    INSERT INTO comment_votes (comment_id) SELECT id FROM comments ORDER BY id;";

fn comments() -> String {
    tables("posts") + &attachments("comments", "('Post', 1), ('Post', 2)")
}

#[test]
fn children_go_with_their_reference_and_an_optional_key_is_emptied() {
    let app = database(&format!(
        "{} {VOTES}
         CREATE TABLE vote_reactions (vote_id int NOT NULL REFERENCES comment_votes);
         INSERT INTO vote_reactions VALUES (1), (2);
         ALTER TABLE posts ADD pinned_id int REFERENCES comments;
         UPDATE posts SET pinned_id = id - 2 WHERE id IN (3, 4)",
        comments()
    ));
    let printed = adopt(&app, &[]);
    assert!(printed.contains("dependents = ["), "{printed}");
    delete_and_sweep(&app, "DELETE FROM posts WHERE id = 1");
    app.assert_rows("TABLE comments", &["2|Post|2"]);
    app.assert_rows("TABLE comment_votes", &["2|2"]);
    app.assert_rows("TABLE vote_reactions", &["2"]);
    app.assert_rows(
        "TABLE posts ORDER BY id",
        &["2|NULL", "3|NULL", "4|2", "5|NULL"],
    );
}

#[test]
fn a_child_that_cannot_be_changed_gives_report_with_the_reason() {
    let rule = "CREATE RULE keep AS ON DELETE TO comment_votes DO INSTEAD NOTHING";
    let printed = adopt(&database(&format!("{} {VOTES} {rule}", comments())), &[]);
    assert!(
        printed.contains("Why report: comment_votes has rules"),
        "{printed}"
    );
    assert!(!printed.contains("dependents"), "{printed}");
}

#[test]
fn a_row_whose_key_is_optional_is_never_deleted() {
    let app = database(&format!(
        "{} ALTER TABLE comments ADD UNIQUE (subject_type, id);
         CREATE TABLE pins (kind text NOT NULL, comment_id int,
             FOREIGN KEY (kind, comment_id) REFERENCES comments (subject_type, id) MATCH FULL)",
        comments()
    ));
    let printed = adopt(&app, &[]);
    assert!(
        printed.contains("Why report: an optional foreign key from pins"),
        "{printed}"
    );
}

#[test]
fn tenants_share_their_dependents_while_their_keys_are_the_same() {
    let shop = |own| {
        let tenant = tenant(own, "posts", "('Post', 1), ('Post', 2)");
        format!("{tenant} SET search_path = {own}; {VOTES} RESET search_path;")
    };
    let app = database(&(shop("t1") + &shop("t2")));
    adopt(&app, &[]);
    delete_and_sweep(&app, "DELETE FROM t2.posts WHERE id = 1");
    assert_eq!(
        ["t1.comment_votes", "t2.comment_votes"].map(|t| app.count(t)),
        [2, 1]
    );

    app.execute("CREATE TABLE t2.comment_likes (comment_id int NOT NULL REFERENCES t2.comments)");
    let printed = adopt(&app, &[]);
    assert!(
        printed.contains("Why report: different foreign keys lead to"),
        "{printed}"
    );
}
