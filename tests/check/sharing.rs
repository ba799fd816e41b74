//! Associations that share a column.

use super::*;

const SECOND: &str = "ALTER TABLE comment ADD other bigint, ADD shop int;
    CREATE INDEX ON comment (other); UPDATE comment SET other = 2;";

fn other(action: &str) -> String {
    comments("\"target\"", "\"other\"").replace("set_null", action)
}

#[test]
fn two_pairs_with_one_type_column_cannot_both_null_it() {
    let both = format!("{COMMENTS}{}", other("set_null"));
    let app = app(SECOND, &both);
    let found = problems(&app);
    assert_eq!(found.len(), 2, "{found:#?}");
    for problem in found {
        assert!(problem.message.contains("comment.type"), "{problem:#?}");
        problem.suggests("set_null_id");
    }
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["sweep"]).exits(2);
    app.run(&["run"]).exits(2);

    app.configure(&both.replace("set_null", "set_null_id"));
    assert_sound(&app);
    app.run(&["sweep"]).exits(0);
    app.assert_rows(
        "SELECT type, target, other FROM comment WHERE id = 1",
        &["Book|NULL|2"],
    );
}

#[test]
fn no_action_may_write_a_column_of_another_pair() {
    let app = app(SECOND, COMMENTS);
    for action in ["set_null_id", "delete", "report"] {
        app.configure(&format!("{COMMENTS}{}", other(action)));
        error(&app, &["would break live references", "comment.type"]).at(1);
    }
    let keeping = comments("set_null", "set_null_id");
    for set in ["OTHER = NULL", "version = 1, (shop, other) = (1, 2)"] {
        app.configure(&format!("{keeping}set = '{set}'\n{}", other("delete")));
        error(&app, &["comment.other"]).suggests("take other out of its set");
    }
    app.configure(&format!(
        "{keeping}set = 'version = other'\n{}",
        other("delete")
    ));
    assert_sound(&app);
}

#[test]
fn the_tenant_of_two_composite_ids_is_not_nulled() {
    let composite = |text: String| {
        text.replace("id_column = ", "id_column = [\"shop\", ")
            .replace("\"\non_delete", "\"]\non_delete")
    };
    let app = app(
        &format!(
            "{SECOND} ALTER TABLE book ADD shop int DEFAULT 1, DROP CONSTRAINT book_pkey, ADD PRIMARY KEY (shop, id);"
        ),
        &composite(comments("set_null", "set_null_id") + &other("delete")),
    );
    error(&app, &["comment.shop"]).suggests("scope = [\"shop\"]");
}

#[test]
fn the_table_may_be_spelt_as_a_partition_or_the_other_be_broken() {
    let app = app(
        "DROP TABLE comment; CREATE TABLE comment (type text, target bigint, other bigint) PARTITION BY HASH (other);
         CREATE TABLE part PARTITION OF comment FOR VALUES WITH (MODULUS 1, REMAINDER 0);
         CREATE INDEX ON comment (target); CREATE INDEX ON comment (other);",
        &(COMMENTS.to_owned() + &other("delete").replace("\"comment\"", "\"public.part\"")),
    );
    error(&app, &["would break live references"]).at(1);
    app.configure(&(COMMENTS.to_owned() + &other("delete").replace("\"book\"", "\"gone\"")));
    app.run(&["check"])
        .exits(2)
        .mentions(&["would break live references", "gone"]);
}

#[test]
fn two_associations_may_have_the_same_pair() {
    let films = comments("\"Book\"", "\"Film\"") + "name = 'films'\n";
    let app = app("DELETE FROM comment;", &format!("{COMMENTS}{films}"));
    assert_sound(&app);
}

#[test]
fn no_parent_or_dependent_may_write_a_column_of_a_reference() {
    let app = app(
        "ALTER TABLE comment ADD box int, ADD serial int UNIQUE, REPLICA IDENTITY FULL;
         CREATE TABLE box (id int PRIMARY KEY, target bigint, spare int, n int, made bigint GENERATED ALWAYS AS (spare + 1) STORED,
                           comment int REFERENCES comment (serial));",
        COMMENTS,
    );
    let configure = |keys: &str, id: &str, target: &str| {
        app.configure(&format!(
            "{}{keys}\n[[association]]\ntable = 'box'\n{id}\non_delete = 'report'\ntargets = [{{ {target} }}]",
            comments("set_null", "delete")
        ))
    };
    let parent = |write: &str| format!("parents = [{{ table = 'box', via = 'box', {write} }}]");
    let dependent = "dependents = [{ table = 'box', on_delete = 'set_null' }]";
    let (column, book) = ("id_column = 'target'", "table = 'book'");
    for (keys, id, written) in [
        (&*parent("set = 'target = NULL'"), column, "box.target"),
        (&parent("counter = 'target'"), column, "box.target"),
        (
            &parent("set = 'spare = 0'"),
            "id_expression = 'coalesce(target, spare)'",
            "box.spare",
        ),
        (
            dependent,
            "id_expression = 'coalesce(comment, spare)'",
            "box.comment",
        ),
        (dependent, "id_column = 'comment'", "box.comment"),
        (
            &parent("set = 'spare = 0'"),
            "id_column = 'made'",
            "box.spare",
        ),
    ] {
        let output = configure(keys, id, book).run(&["check"]);
        output
            .exits(2)
            .mentions(&["would break live references", written]);
    }
    configure(&parent("counter = 'n'"), "id_column = 'made'", book)
        .run(&["check"])
        .exits(0);
    let same_key = configure(
        dependent,
        "id_column = 'comment'",
        "table = 'comment', key = 'serial'",
    );
    same_key.run(&["check"]).exits(0);
}
