//! Current Java, and sources that are past a limit.

use serde_json::json;

use super::adoption::{adopt, delete_and_sweep};
use super::{database, read_sources, summary, tables, write_classes};
use crate::support::Home;

const LOAN: &str = r#"@Entity class Book { @Id Long id; }
    @Entity class Loan { @Any @Column(name = "kind") @JoinColumn(name = "ref")
    @AnyDiscriminatorValue(discriminator = "B", entity = Book.class) Object item; }"#;

#[test]
fn entities_in_java_25_are_read() {
    let app = database(&format!(
        "{} CREATE TABLE loans (id int PRIMARY KEY, kind text, ref bigint);
         INSERT INTO loans VALUES (1, 'B', 1), (2, 'F', 1)",
        tables("books films")
    ));
    app.home
        .write("src/shop/Loan.java", include_str!("java/Loan.java"));
    app.home
        .write("src/Main.java", include_str!("java/Main.java"));
    app.home.write(
        "src/stock/Item.java",
        r#"package stock; public sealed interface Item permits Book {}
           @Entity @Table(name = "books") non-sealed class Book implements Item { @Id Long id; }
           @Entity @Table(name = "films") final class Film { @Id Long id; }"#,
    );
    let module = "import module java.base; open module shop { requires transitive java.base; }";
    app.home.write("src/module-info.java", module);
    let output = read_sources(&app.home, &["--json"]);
    assert_eq!(output.json()["skipped"], json!([]));
    assert_eq!(
        summary(&output),
        [
            "loans(kind, ref) set_null: B=books F=films",
            "wishes(kind, ref) set_null: W=wishes"
        ]
    );
    adopt(&app, &["--hibernate", "src"]);
    delete_and_sweep(&app, "DELETE FROM films");
    app.assert_rows("TABLE loans ORDER BY id", &["1|B|1", "2|NULL|NULL"]);
}

#[test]
fn a_file_past_a_limit_is_named_with_the_limit_and_the_others_are_read() {
    let nest = |open: &str, close: &str| open.repeat(20_000) + &close.repeat(20_000);
    let chain = |each: fn(usize) -> String, count| String::from_iter((1..count).map(each));
    let entities = chain(
        |n| format!(r#"<!ENTITY e{n} "{}">"#, format!("&e{};", n - 1).repeat(9)),
        10,
    );
    let xml = |doctype: &str, body: &str| format!(r#"<!DOCTYPE m [{doctype}]><m a="{body}"/>"#);
    let cases = [
        (
            "Big.java",
            "int a;".repeat(2_000_000),
            "larger than the limit of 4 MiB",
        ),
        (
            "Long.java",
            format!("class L {{ int {}; }}", "a".repeat(2 << 20)),
            "limit of 1 MiB",
        ),
        (
            "Classes.java",
            nest("class A {", "}"),
            "limit of 100 levels",
        ),
        (
            "Generic.java",
            format!("class G {{ {} a; }}", nest("List<", ">")),
            "limit of 100 levels",
        ),
        (
            "Marked.java",
            nest("@A(", ")") + "class M {}",
            "limit of 100 levels",
        ),
        (
            "Line.java",
            chain(|n| format!("class C{n} extends C{} {{}}", n - 1), 2000),
            "limit of 100",
        ),
        (
            "Parts.java",
            chain(
                |n| format!("@Embeddable class P{n} {{ P{} a, b, c; }}", n - 1),
                40,
            ) + "@Entity class Whole { P39 part; }",
            "limit of 10000 properties",
        ),
        (
            "Fields.java",
            format!(
                "class F {{ {}int {}z; }}",
                "@A ".repeat(1000),
                chain(|n| format!("a{n},"), 1000)
            ),
            "limit of 1 MiB",
        ),
        (
            "Open.java",
            "class O { void f() {".to_owned(),
            "never closed",
        ),
        (
            "Noise.java",
            "class N { ? : ! ~ * }".repeat(20_000),
            "syntax error near line 1",
        ),
        (
            "Nested.hbm.xml",
            xml(&format!(r#"<!ENTITY e0 "a">{entities}"#), "&e9;"),
            "limit of 1 MiB",
        ),
        (
            "Wide.hbm.xml",
            xml(
                &format!(r#"<!ENTITY e "{}">"#, "a".repeat(100_000)),
                &"&e;".repeat(100_000),
            ),
            "limit of 1 MiB",
        ),
        (
            "Loop.hbm.xml",
            xml(r#"<!ENTITY e "&e;">"#, "&e;"),
            "limit of 10 levels",
        ),
        (
            "Deep.hbm.xml",
            nest("<class>", "</class>"),
            "limit of 100 levels",
        ),
    ];
    let home = Home::new();
    write_classes(&home, &[LOAN]);
    for (name, text, _) in &cases {
        home.write(&format!("src/{name}"), text);
    }
    let output = read_sources(&home, &["--json"]);
    assert_eq!(summary(&output), ["loan(kind, ref) set_null: B=book"]);
    let json = output.json();
    for (name, _, limit) in cases {
        let mut skipped = json["skipped"].as_array().unwrap().iter();
        let entry = skipped.find(|entry| entry["file"] == format!("src/{name}"));
        let reason = entry.and_then(|entry| entry["reason"].as_str());
        assert!(
            reason.is_some_and(|own| own.contains(limit)),
            "{name}: {reason:?}"
        );
    }
}

#[test]
fn a_constant_past_the_limit_leaves_its_type_open() {
    for (length, terms) in [(5000, 1), (12, 100)] {
        let link = |n: usize| {
            format!(
                "String C{n} = {};",
                vec![format!("C{}", n - 1); terms].join("+")
            )
        };
        let links = String::from_iter((1..=length).map(link));
        let constants = format!(r#"interface K {{ String C0 = "B"; {links} }}"#);
        let home = Home::new();
        let loan = LOAN.replace(r#""B""#, &format!("K.C{length}"));
        write_classes(&home, &[&constants, &loan]);
        let output = read_sources(&home, &["--json"]).mentions(&["past the limit of 1000"]);
        assert_eq!(summary(&output), ["loan(kind, ref) set_null: ?book"]);
    }
}
