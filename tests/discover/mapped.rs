//! Sources and a database together.

use super::{database, discover, found_with, read_sources, tables, write_classes};
use crate::support::App;

const SOURCES: &[&str] = &["--hibernate", "src"];

fn properties(holder: &str) -> App {
    let app = database(&(tables("string_property integer_property") + holder));
    let values = r#"@AnyDiscriminatorValue(discriminator = "S", entity = StringProperty.class)
        @AnyDiscriminatorValue(discriminator = "I", entity = IntegerProperty.class)"#;
    let holder = format!(
        r#"@Entity class PropertyHolder {{ @Id Long id; @Version int version;
            @Any {values} @Column(name = "propertyType") @JoinColumn(name = "propertyId") Object property; }}"#
    );
    let targets = "@Entity class StringProperty { @Id Long id; }
        @Entity class IntegerProperty { @Id Long id; }";
    write_classes(&app.home, &[&holder, targets]);
    app
}

const HOLDER: &str = "CREATE TABLE property_holder
    (id bigint PRIMARY KEY, version int, property_type char(1), property_id bigint);";
const PAIR: &str = "property_holder(property_type, property_id)";
const TARGETS: &str = "S=string_property I=integer_property";
const SET: &str = "set version = version + 1";

#[test]
fn the_database_settles_the_names_and_an_empty_table_is_no_doubt() {
    let app = properties(&format!(
        "{HOLDER} CREATE TABLE notes (owner_type text, owner_id int)"
    ));
    assert_eq!(
        found_with(&app, SOURCES),
        [
            "notes(owner_type, owner_id) report:",
            &format!("{PAIR} set_null: {TARGETS}; {SET}")
        ]
    );
}

#[test]
fn the_columns_limit_the_action() {
    let app = properties(HOLDER);
    app.execute("ALTER TABLE property_holder ALTER property_type SET NOT NULL");
    assert_eq!(
        found_with(&app, SOURCES),
        [format!("{PAIR} report: {TARGETS}")]
    );
    discover(&app, SOURCES).mentions(&["the type is required"]);
    app.execute("ALTER TABLE property_holder ALTER property_type DROP NOT NULL");
    app.execute("ALTER TABLE property_holder ALTER property_id SET NOT NULL");
    assert_eq!(
        found_with(&app, SOURCES),
        [format!("{PAIR} report: {TARGETS}")]
    );
}

#[test]
fn a_stored_value_that_the_mapping_lacks_is_left_open() {
    let app = properties(HOLDER);
    app.execute(
        "INSERT INTO property_holder VALUES (1, 0, 'S', 1), (2, 0, 'S', 9), (3, 0, 'X', 1)",
    );
    assert_eq!(
        found_with(&app, SOURCES),
        [format!("{PAIR} set_null: {TARGETS} X?; {SET}")]
    );
    discover(&app, SOURCES).mentions(&["1 of 2 sampled ids are orphans"]);
}

#[test]
fn rows_that_contradict_the_sources_give_report() {
    let app = properties(HOLDER);
    app.execute("INSERT INTO property_holder SELECT n, 0, 'S', n FROM generate_series(1, 30) n");
    assert_eq!(
        found_with(&app, SOURCES),
        [format!("{PAIR} report: {TARGETS}")]
    );
}

#[test]
fn a_name_that_the_database_lacks_is_to_be_corrected() {
    let app = properties(HOLDER);
    app.execute("DROP TABLE integer_property");
    assert_eq!(
        found_with(&app, SOURCES),
        [format!(
            "{PAIR} set_null: S=string_property I?integerproperty; {SET}"
        )]
    );
    app.execute("ALTER TABLE property_holder DROP property_id");
    let output = discover(&app, SOURCES).mentions(&["has no column propertyid"]);
    assert!(!output.stdout.contains("\n[[association]]"), "{output}");
    assert_eq!(found_with(&app, SOURCES).len(), 1);
}

#[test]
fn implicit_values_of_an_object_property_come_from_the_rows() {
    let app = database(&format!(
        "{} CREATE TABLE note (about_class text, about_id bigint);
        INSERT INTO note VALUES ('shop.Novel', 1)",
        tables("stock")
    ));
    write_classes(
        &app.home,
        &[
            "@Entity class Note { @Any Object about; }",
            "@Entity class Stock { @Id Long id; } @Entity class Novel extends Stock {}",
        ],
    );
    assert_eq!(
        found_with(&app, SOURCES),
        ["note(about_class, about_id) set_null: shop.Novel=stock"]
    );
}

#[test]
fn numeric_ids_match_integer_keys() {
    let app = properties(&HOLDER.replace("property_id bigint", "property_id numeric(19)"));
    app.execute("INSERT INTO property_holder VALUES (1, 0, 'S', 1)");
    assert_eq!(
        found_with(&app, SOURCES),
        [format!("{PAIR} set_null: {TARGETS}; {SET}")]
    );
    discover(&app, SOURCES).mentions(&["0 of 1 sampled ids are orphans"]);
}

#[test]
fn a_rule_or_a_stricter_child_table_gives_report() {
    for obstacle in [
        "CREATE RULE keep AS ON UPDATE TO property_holder DO INSTEAD NOTHING",
        "CREATE TABLE strict (property_id bigint NOT NULL) INHERITS (property_holder)",
    ] {
        let app = properties(&format!("{HOLDER}{obstacle}"));
        assert_eq!(
            found_with(&app, SOURCES),
            [format!("{PAIR} report: {TARGETS}")]
        );
    }
}

#[test]
fn an_ordered_list_is_renumbered_only_where_its_position_is_a_number() {
    let app = database(&format!(
        r#"{} CREATE TABLE shelf_items (shelf_id bigint, "order" int, kind int, ref bigint)"#,
        tables("book")
    ));
    let shelf = r#"@Entity class Book { @Id Long id; } @Entity class Shelf { @Id Long id;
        @ManyToAny @Column(name = "kind") @OrderColumn(name = "`order`")
        @AnyDiscriminatorValue(discriminator = "1", entity = Book.class)
        @JoinTable(inverseJoinColumns = @JoinColumn(name = "ref")) List<Object> items; }"#;
    write_classes(&app.home, &[shelf]);
    assert_eq!(
        found_with(&app, SOURCES),
        ["shelf_items(kind, ref) delete: 1=book; order order per [shelf_id] from 0"]
    );
    app.execute(r#"ALTER TABLE shelf_items ALTER "order" TYPE text"#);
    assert_eq!(
        found_with(&app, SOURCES),
        ["shelf_items(kind, ref) report: 1=book"]
    );
}

#[test]
fn the_daemon_runs_the_printed_configuration() {
    let app = properties(HOLDER);
    app.execute("INSERT INTO property_holder VALUES (1, 0, 'S', 1), (2, 0, 'I', 1)");
    app.home
        .write("polyfk.toml", discover(&app, SOURCES).stdout);
    let run = app.polyfk(&["run"]);
    let _daemon = run.env("POLYFK_HTTP__LISTEN", "127.0.0.1:0").start();
    app.execute("DELETE FROM string_property WHERE id = 1");
    app.wait_for_rows(
        "TABLE property_holder ORDER BY id",
        &["1|1|NULL|NULL", "2|0|I|1"],
    );
}

#[test]
fn whatever_else_check_refuses_gives_report_with_its_reason() {
    let app = properties(
        "CREATE TABLE property_holder (id bigint, version int, property_type char(1), property_id bigint)
             PARTITION BY LIST (property_type);
         CREATE TABLE holders PARTITION OF property_holder FOR VALUES IN ('S', 'I')",
    );
    assert_eq!(found_with(&app, SOURCES).len(), 1);
    discover(&app, SOURCES).mentions(&["Why report: set_null needs", "is the partition"]);
}

#[test]
fn the_sources_alone_give_a_configuration_that_passes_check() {
    let app = properties(HOLDER);
    app.configure(&read_sources(&app.home, &["--naming", "spring"]).stdout);
    app.run(&["check"]).exits(0).mentions(&["1 association"]);
}

#[test]
fn pairs_that_pass_alone_but_share_a_type_column_are_reported() {
    let app = database(&format!(
        "{} CREATE TABLE swap (kind text, given bigint, taken bigint)",
        tables("book")
    ));
    let any = |id: &str| {
        format!(
            r#"@Any @Column(name = "kind") @JoinColumn(name = "{id}")
            @AnyDiscriminatorValue(discriminator = "B", entity = Book.class) Object {id};"#
        )
    };
    let swap = format!("@Entity class Swap {{ {} {} }}", any("given"), any("taken"));
    write_classes(&app.home, &["@Entity class Book { @Id Long id; }", &swap]);
    assert_eq!(
        found_with(&app, SOURCES),
        [
            "swap(kind, given) report: B=book",
            "swap(kind, taken) report: B=book"
        ]
    );
}
