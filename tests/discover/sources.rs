//! Source trees: encodings, broken files, packages and naming strategies.

use super::{read_sources, summary, write_classes};
use crate::support::Home;

const BOOK: &str = "@Entity class RareBook { @Id Long id; }";
const LOAN: &str = r#"@Entity class BookLoan {
    @Any @Column(name = "itemType") @JoinColumn(name = "itemId")
    @AnyDiscriminatorValue(discriminator = "B", entity = RareBook.class) Object item; }"#;
const AS_WRITTEN: &str = "bookloan(itemtype, itemid) set_null: B=rarebook";

#[test]
fn spring_naming_is_detected_and_can_be_chosen() {
    let home = Home::new();
    write_classes(&home, &[BOOK, LOAN]);
    let found = |options: &[&str]| summary(&read_sources(&home, &[options, &["--json"]].concat()));
    let spring = "book_loan(item_type, item_id) set_null: B=rare_book";
    assert_eq!(found(&[]), [AS_WRITTEN]);
    assert_eq!(found(&["--naming", "spring"]), [spring]);
    home.write("src/pom.xml", "<groupId>org.springframework.boot</groupId>");
    assert_eq!(found(&[]), [spring]);
    assert_eq!(found(&["--naming", "default"]), [AS_WRITTEN]);
}

#[test]
fn the_build_file_above_the_sources_decides_the_naming() {
    let home = Home::new();
    home.write("src/main/java/Loan.java", format!("{BOOK}{LOAN}"));
    home.write("build.gradle", "plugins { id 'org.springframework.boot' }");
    let output = home.polyfk(&[
        "discover",
        "--no-database",
        "--json",
        "--hibernate",
        "src/main/java",
    ]);
    assert_eq!(
        summary(&output.run().exits(0)),
        ["book_loan(item_type, item_id) set_null: B=rare_book"]
    );
}

#[test]
fn a_named_definition_is_found_in_package_info_and_imports_pick_the_class() {
    let home = Home::new();
    home.write(
        "src/shop/package-info.java",
        r#"@AnyMetaDefs({
            @AnyMetaDef(name = "other", metaValues = @MetaValue(value = "X", targetEntity = Loan.class)),
            @AnyMetaDef(name = "items", metaValues = @MetaValue(value = "B", targetEntity = Book.class)) })
        package shop;
        import stock.Book;"#,
    );
    home.write(
        "src/stock/Book.java",
        r#"package stock; @Entity @Table(name = "stock") public class Book {}"#,
    );
    write_classes(
        &home,
        &[
            "@Entity class Book {}",
            r#"@Entity class Loan {
                @Any(metaDef = "items", metaColumn = @Column(name = "t")) @JoinColumn(name = "i") Object a;
                @Any(metaDef = "absent", metaColumn = @Column(name = "u")) @JoinColumn(name = "j") Object b; }"#,
        ],
    );
    let output = read_sources(&home, &["--json"]);
    assert_eq!(
        summary(&output),
        ["loan(t, i) set_null: B=stock", "loan(u, j) report:"]
    );
    output.mentions(&["@AnyMetaDef absent is not in the sources"]);
}

#[test]
fn a_byte_order_mark_crlf_and_latin_1_are_read() {
    let home = Home::new();
    home.write(
        "src/A.java",
        format!("\u{feff}{}", LOAN.replace('\n', "\r\n")),
    );
    home.write(
        "src/B.java",
        [b"// Gr\xf6\xdfe\r\n", BOOK.as_bytes()].concat(),
    );
    let output = read_sources(&home, &["--json"]);
    assert_eq!(summary(&output), [AS_WRITTEN]);
    assert_eq!(output.json()["skipped"], serde_json::json!([]));
}

#[test]
fn a_file_that_cannot_be_read_is_named_and_skipped() {
    let home = Home::new();
    write_classes(&home, &[BOOK, LOAN]);
    home.write("src/Broken.java", "class Broken {\n int = ;");
    home.write("src/orm.xml", r#"<entity-mappings><any name="about"/>"#);
    home.write("src/Broken.hbm.xml", "<hibernate-mapping><class>");
    home.write(
        "src/Note.kt",
        "import org.hibernate.annotations.Any\nclass Note { @Any var about: Item? = null }",
    );
    assert_eq!(summary(&read_sources(&home, &["--json"])), [AS_WRITTEN]);
    let output = read_sources(&home, &[]);
    for file in [
        "src/Broken.java",
        "src/Broken.hbm.xml",
        "src/Note.kt",
        "src/orm.xml",
    ] {
        assert!(
            output.stdout.contains(&format!("# Skipped {file}")),
            "{output}"
        );
        assert!(output.stderr.contains(file), "{output}");
    }
}

#[test]
fn a_skipped_superclass_makes_the_table_uncertain() {
    let home = Home::new();
    write_classes(&home, &["@Entity class RareBook extends Stock {}", LOAN]);
    home.write("src/Stock.java", "@Entity class Stock {");
    assert_eq!(
        summary(&read_sources(&home, &["--json"])),
        ["bookloan(itemtype, itemid) report: B=rarebook"]
    );
}

#[test]
fn cycles_and_deep_nesting_end() {
    let home = Home::new();
    let sum = vec!["\"a\""; 5000].join(" + ");
    let long = format!("class Long {{ static final String TEXT = {sum}; }}");
    let cycles = r#"@Entity class A extends B { Part part; } @Entity class B extends A {}
        @Embeddable class Part { Part inner; } @Loop @interface Loop {}
        @Entity @Loop @Table(name = C.X) class C { static final String X = Y + Y, Y = X + X; }"#;
    write_classes(&home, &[BOOK, LOAN, &long, cycles]);
    assert_eq!(summary(&read_sources(&home, &["--json"])), [AS_WRITTEN]);
}
