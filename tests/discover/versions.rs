//! Hibernate's `@Version` in another table than the pair.

use super::adoption::{adopt, delete_and_sweep};
use super::{database, read_sources, tables, write_classes};
use crate::support::App;

const SOURCES: &[&str] = &["--hibernate", "src"];
const BOOK: &str = "@Entity class Book { @Id Long id; }";
const TO_BOOK: &str =
    r#"@Column(name = "kind") @AnyDiscriminatorValue(discriminator = "B", entity = Book.class)"#;

/// Two shelves with lists of books, and two documents that are notes on a book.
fn library() -> App {
    database(&format!(
        "{}
        CREATE TABLE shelf (id bigint PRIMARY KEY, rev int NOT NULL);
        CREATE TABLE shelf_items (owner bigint, place int, kind text, ref bigint, PRIMARY KEY (owner, place));
        CREATE TABLE document (id bigint PRIMARY KEY, changed timestamp NOT NULL);
        CREATE TABLE note (note_id bigint PRIMARY KEY REFERENCES document, kind text, ref bigint);
        INSERT INTO shelf VALUES (1, 0), (2, 0);
        INSERT INTO shelf_items VALUES (1, 0, 'B', 1), (1, 1, 'B', 2), (2, 0, 'B', 2);
        INSERT INTO document VALUES (1, '2020-01-01'), (2, '2020-01-01');
        INSERT INTO note VALUES (1, 'B', 1), (2, 'B', 2)",
        tables("book")
    ))
}

#[track_caller]
fn only_the_owners_of_cleaned_rows_get_a_new_version(app: &App) {
    adopt(app, SOURCES);
    delete_and_sweep(app, "DELETE FROM book WHERE id = 1");
    app.assert_rows("TABLE shelf_items ORDER BY owner", &["1|0|B|2", "2|0|B|2"]);
    app.assert_rows("TABLE shelf ORDER BY id", &["1|1", "2|0"]);
    app.assert_rows("TABLE note ORDER BY 1", &["1|NULL|NULL", "2|B|2"]);
    app.assert_rows(
        "SELECT id FROM document WHERE changed > '2021-01-01'",
        &["1"],
    );
}

#[test]
fn annotations_give_the_parents_of_a_list_and_of_a_joined_subclass() {
    let app = library();
    let shelf = format!(
        r#"@Entity class Shelf {{ @Id Long id; @Version int rev;
            @ManyToAny {TO_BOOK} @OrderColumn(name = "place")
            @JoinTable(joinColumns = @JoinColumn(name = "owner"),
                inverseJoinColumns = @JoinColumn(name = "ref")) List<Object> items; }}"#
    );
    let note = format!(
        r#"@Entity @Inheritance(strategy = InheritanceType.JOINED)
        class Document {{ @Id Long id; @Version Instant changed; }}
        @Entity @PrimaryKeyJoinColumn(name = "note_id") class Note extends Document {{
            @Any {TO_BOOK} @JoinColumn(name = "ref") Object about; }}"#
    );
    write_classes(&app.home, &[BOOK, &shelf, &note]);
    read_sources(&app.home, &[])
        .mentions(&[r#"{ table = "document", via = "note_id", set = "changed = now()" }"#]);
    only_the_owners_of_cleaned_rows_get_a_new_version(&app);
}

#[test]
fn xml_gives_the_same_parents() {
    let app = library();
    let pair = r#"<meta-value value="B" class="Book"/><column name="kind"/><column name="ref"/>"#;
    let mapping = format!(
        r#"<hibernate-mapping><class name="Book"><id name="id"/></class>
          <class name="Shelf"><id name="id"/><version name="rev"/>
            <list name="items" table="shelf_items"><key column="owner"/><list-index column="place"/>
              <many-to-any>{pair}</many-to-any></list></class>
          <class name="Document"><id name="id"/><version name="changed"/>
            <joined-subclass name="Note"><key column="note_id"/><any name="about">{pair}</any>
            </joined-subclass></class></hibernate-mapping>"#
    );
    app.home.write("src/Library.hbm.xml", mapping);
    only_the_owners_of_cleaned_rows_get_a_new_version(&app);
}

#[test]
fn a_list_may_lead_to_another_key_and_gives_report_if_its_owner_cannot_be_found() {
    let app = library();
    app.execute("ALTER TABLE shelf ADD code bigint UNIQUE; UPDATE shelf SET code = 3 - id");
    let shelf = format!(
        r#"@Entity class Shelf {{ @Id Long id; @Version int rev; @ManyToAny {TO_BOOK}
            @JoinTable(joinColumns = @JoinColumn(name = "owner", referencedColumnName = "code"),
                inverseJoinColumns = @JoinColumn(name = "ref")) Set<Object> items; }}"#
    );
    write_classes(&app.home, &[BOOK, &shelf]);
    adopt(&app, SOURCES);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    app.assert_rows("SELECT code, rev FROM shelf ORDER BY 1", &["1|1", "2|0"]);

    app.execute("ALTER TABLE shelf DROP code");
    let printed = adopt(&app, SOURCES);
    assert!(
        printed.contains("Why report: a cleanup must raise the version of Shelf"),
        "{printed}"
    );
}
