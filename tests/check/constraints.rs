//! Constraints that refuse the nulls of `set_null` and `set_null_id`.

use super::*;

#[test]
fn a_check_that_forbids_the_nulls_is_a_warning() {
    let app = app(
        "DELETE FROM comment; ALTER TABLE comment ADD url text;",
        COMMENTS,
    );
    let (both, id) = (COMMENTS.to_owned(), comments("set_null", "set_null_id"));
    let with = |keys: &str| format!("{COMMENTS}{keys}");
    let either = "target IS NOT NULL OR url IS NOT NULL";
    for (associations, check, warns) in [
        (&both, "target IS NOT NULL", true),
        (&both, "type IS NOT NULL AND url IS NOT NULL", true),
        (&both, either, true),
        (&with("set = \"url = 'gone'\""), either, false),
        (&with("where = 'url IS NOT NULL'"), either, false),
        (&both, "(type IS NULL) = (target IS NULL)", false),
        (
            &both,
            "url IS NOT NULL AND num_nulls(type, target) <> 1",
            false,
        ),
        (&both, "type IN ('Book') AND target > 0", false),
        (&id, "(type IS NULL) = (target IS NULL)", true),
        (&id, "type IS NOT NULL", false),
        (&comments("set_null", "delete"), "target IS NOT NULL", false),
    ] {
        app.configure(associations);
        app.execute(&format!(
            "ALTER TABLE comment ADD CONSTRAINT tried CHECK ({check})"
        ));
        if warns {
            warning(&app, &["can fail", "CHECK constraint tried on comment"]);
        } else {
            assert_eq!(problems(&app), [], "{check} with {associations}");
        }
        app.execute("ALTER TABLE comment DROP CONSTRAINT tried");
    }
}

#[test]
fn a_check_is_tried_on_real_rows_too() {
    let app = app(
        "UPDATE comment SET version = 7; ALTER TABLE comment ADD CHECK (version <> 7 OR target IS NOT NULL);",
        COMMENTS,
    );
    warning(&app, &["CHECK constraint comment_check"]);
}

#[test]
fn so_is_a_check_of_a_domain_a_partition_or_a_child() {
    let app = app(
        "CREATE DOMAIN required AS bigint CHECK (VALUE IS NOT NULL); ALTER TABLE comment ALTER target TYPE required;",
        COMMENTS,
    );
    warning(&app, &["CHECK of domain required"]);
    for tables in [
        "PARTITION BY LIST (id); CREATE TABLE part PARTITION OF comment DEFAULT",
        "; CREATE TABLE part () INHERITS (comment); CREATE INDEX ON part (target)",
    ] {
        app.execute(&format!(
            "DROP TABLE comment CASCADE; CREATE TABLE comment (id int, type text, target bigint) {tables};
             CREATE INDEX ON comment (target); ALTER TABLE part ADD CHECK (target IS NOT NULL)"
        ));
        warning(&app, &["part_target_check on part"]);
    }
}

#[test]
fn a_match_full_key_must_be_nulled_whole() {
    let app = app(
        "CREATE TABLE known AS SELECT type, target FROM comment; ALTER TABLE known ADD UNIQUE (type, target);
         ALTER TABLE comment ADD FOREIGN KEY (type, target) REFERENCES known (type, target) MATCH FULL;",
        COMMENTS,
    );
    assert_sound(&app);
    app.configure(&comments("set_null", "set_null_id"));
    warning(&app, &["MATCH FULL"]);
}

#[test]
fn nulls_that_are_not_distinct_collide() {
    let app = app("", COMMENTS);
    if app.cluster.version() < 15 {
        return;
    }
    for (index, warns) in [
        ("(type, target) NULLS NOT DISTINCT", true),
        ("(target, version) NULLS NOT DISTINCT WHERE id > 0", true),
        (
            "(type, target) NULLS NOT DISTINCT WHERE target IS NOT NULL",
            false,
        ),
        ("(target, id) NULLS NOT DISTINCT", false),
        ("(type, target)", false),
    ] {
        app.execute(&format!("CREATE UNIQUE INDEX tried ON comment {index}"));
        assert_eq!(problems(&app).len(), usize::from(warns), "{index}");
        app.execute("DROP INDEX tried");
    }
}
