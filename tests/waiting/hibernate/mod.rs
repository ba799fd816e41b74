//! A real Hibernate application, on Debian's Hibernate.

use std::path::{Path, PathBuf};

use crate::support::{App, skip, tool};

const JARS: [&str; 11] = [
    "antlr",
    "commons-collections3",
    "dom4j",
    "geronimo-jpa_2.0_spec",
    "geronimo-jta-1.2-spec",
    "hibernate-commons-annotations",
    "hibernate-core",
    "javassist",
    "postgresql",
    "slf4j-api",
    "slf4j-nop",
];

const ASSOCIATIONS: &str = r#"
[[association]]
table = "poster"
type_column = "item_type"
id_column = "item_id"
on_delete = "set_null"
set = "version = version + 1"
targets = [{ type = "B", table = "book" }, { type = "F", table = "film" }]

[[association]]
table = "shelf_item"
type_column = "item_type"
id_column = "item_id"
on_delete = "delete"
order = { column = "place", per = ["shelf_id"] }
targets = [{ type = "B", table = "book" }, { type = "F", table = "film" }]
"#;

const VERSIONED: &str =
    r#"parents = [{ table = "shelf", via = "shelf_id", set = "version = version + 1" }]"#;

struct Shop {
    app: App,
    java: PathBuf,
    class_path: String,
}

impl Shop {
    /// Compiles it, or else skips.
    fn new() -> Option<Self> {
        let (java, javac) = (tool("java")?, tool("javac")?);
        let jars = JARS.map(|name| format!("/usr/share/java/{name}.jar"));
        if let Some(missing) = jars.iter().find(|jar| !Path::new(jar).exists()) {
            skip(&format!("{missing} is not installed"));
            return None;
        }
        let (app, class_path) = (App::new("", ASSOCIATIONS), jars.join(":") + ":.");
        app.home.write("Shop.java", include_str!("Shop.java"));
        let compile = ["-proc:none", "-cp", &class_path, "Shop.java"];
        app.home.program(javac, &compile).run().exits(0);
        Some(Self {
            app,
            java,
            class_path,
        })
    }

    #[track_caller]
    fn says(&self, commands: &[&str], expected: &[&str]) {
        let port = self.app.cluster.port();
        let url = format!("jdbc:postgresql://127.0.0.1:{port}/app?user=postgres");
        let opens = "--add-opens=java.base/java.lang=ALL-UNNAMED";
        let args = [&[opens, "-cp", &self.class_path, "Shop", &url], commands].concat();
        let output = self.app.home.program(&self.java, &args).run().exits(0);
        assert_eq!(Vec::from_iter(output.stdout.lines()), expected, "{output}");
    }
}

#[test]
fn loading_after_a_delete_fails_without_polyfk_and_succeeds_after_the_wait() {
    let Some(shop) = Shop::new() else { return };
    shop.says(
        &["create", "load 1", "delete 1", "load 1"],
        &[
            "poster 1: X",
            "shelf 1: A X C D",
            "poster 1: ObjectNotFoundException",
            "shelf 1: ObjectNotFoundException",
        ],
    );

    let _daemon = shop.app.start();
    shop.says(
        &["delete 2", "wait", "load 2", "load 3"],
        &[
            "wait: true",
            "poster 2: nothing",
            "shelf 2: A C D",
            "poster 3: X",
            "shelf 3: A X C D",
        ],
    );
}

#[test]
fn a_stale_writer_gets_an_optimistic_lock_error() {
    let Some(shop) = Shop::new() else { return };
    let app = &shop.app;
    shop.says(&["create"], &[]);

    // With nothing to raise the shelf's version, the edit that was meant for X overwrites C.
    let daemon = app.start();
    shop.says(
        &["replace 6", "load 6", "caption 5"],
        &[
            "replace 6: committed",
            "poster 6: nothing",
            "shelf 6: A A D",
            "caption 5: StaleObjectStateException",
        ],
    );
    daemon.stop();

    app.configure(&format!("{ASSOCIATIONS}{VERSIONED}"));
    let _daemon = app.start();
    shop.says(
        &["append 1", "remove 2", "replace 3", "swap 4"],
        &[
            "append 1: StaleObjectStateException",
            "remove 2: StaleObjectStateException",
            "replace 3: StaleObjectStateException",
            "swap 4: StaleObjectStateException",
        ],
    );
    app.assert_rows(
        "SELECT id, version, string_agg(concat(place, item_type, item_id), ' ' ORDER BY place)
         FROM shelf JOIN shelf_item ON shelf_id = id WHERE id NOT IN (5, 6) GROUP BY id ORDER BY id",
        &[
            "1|1|0F1 1F2 2F3",
            "2|1|0F1 1F2 2F3",
            "3|1|0F1 1F2 2F3",
            "4|1|0F1 1F2 2F3",
            "7|0|0F1 1B7 2F2 3F3",
        ],
    );
}
