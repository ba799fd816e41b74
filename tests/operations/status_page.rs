use super::browser::Browser;
use super::{Offline, demo};
use crate::support::{App, Process, Response, wait_for};

/// The page's words, without markup and with single spaces.
fn words(html: &str) -> String {
    let body = html.split_once("<body>").unwrap().1;
    let texts = body.split('<').map(|part| part.rsplit('>').next().unwrap());
    let words: Vec<_> = texts.flat_map(str::split_whitespace).collect();
    words.join(" ")
}

#[track_caller]
fn wait_for_page(daemon: &Process, phrases: &[&str]) -> Response {
    wait_for(&format!("a page that says {phrases:?}"), || {
        let page = daemon.get("/");
        let words = words(&page.body);
        let complete = phrases.iter().all(|phrase| words.contains(phrase));
        complete.then_some(page).ok_or(words)
    })
}

#[test]
fn the_page_shows_the_state_the_counts_and_the_tables() {
    let app = demo();
    let daemon = app.start();
    app.execute("DELETE FROM string_property");
    let page = wait_for_page(
        &daemon,
        &[
            "active Following the stream of slot polyfk_app",
            "property_holder.property_id set_null 2 0 0 0",
            "repository_properties.property_id delete 2 0 0 0",
            "S → string_property",
            "I → integer_property",
        ],
    );
    // Progress is reported on a timer of its own, so it can show after the counts.
    wait_for("every figure", || match words(&daemon.get("/").body) {
        words if words.contains('–') => Err(words),
        _ => Ok(()),
    });
    assert!(!words(&page.body).contains("Needs attention"));
    assert!(page.head.contains("default-src 'none'"));
    for outside in ["<script", "src=", "url(", "@import", "://"] {
        assert!(!page.body.contains(outside), "{outside}");
    }

    let standby = app.polyfk(&["run"]).spawn();
    wait_for_page(&standby, &["standby Ready to take over", "Retained WAL –"]);
}

#[test]
fn with_the_database_down_the_page_claims_no_figures() {
    let offline = Offline::new();
    let expected = ["connecting", "property_holder.property_id set_null 0 – – –"];
    wait_for_page(&offline.daemon(), &expected);
}

#[test]
fn trouble_shows_with_its_fix_and_without_row_data() {
    let association = |table, target| {
        format!(
            "[[association]]\ntable = '{table}'\ntype_column = 'type'\nid_column = 'id'
             on_delete = 'delete'\ntargets = [{{ type = 'T', table = '{target}' }}]\n"
        )
    };
    let app = App::new(
        "CREATE TABLE person (id text PRIMARY KEY);
         CREATE TABLE post (id int PRIMARY KEY);
         CREATE TABLE poll (id int PRIMARY KEY);
         CREATE TABLE note (type text, id text);
         CREATE TABLE tag (type text, id int);
         CREATE TABLE vote (type text, id int);
         CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN RAISE 'keeping %', OLD.id; END $$;
         CREATE TRIGGER refuse BEFORE DELETE ON note FOR EACH ROW EXECUTE FUNCTION refuse();
         INSERT INTO person VALUES ('private-key');
         INSERT INTO note VALUES ('T', 'private-key'), ('private-type', 'x');
         INSERT INTO post SELECT generate_series(1, 1500);
         INSERT INTO tag SELECT 'T', id FROM post",
        &[("note", "person"), ("tag", "post"), ("vote", "poll")]
            .map(|(table, target)| association(table, target))
            .concat(),
    );
    let url = app.cluster.url_as("postgres:private-password");
    let daemon = app.set("database.url", url).start();
    app.execute("DELETE FROM person");
    app.execute("TRUNCATE post");
    app.execute("DROP TABLE poll");
    let page = wait_for_page(
        &daemon,
        &[
            "note.id has 1 failed key",
            "polyfk retry",
            "tag.id has a sweep held for type T",
            "polyfk sweep --force",
            "vote.id is broken",
        ],
    );
    for body in [page.body, daemon.get("/metrics").body] {
        assert!(!body.contains("private-"), "{body}");
    }
}

#[test]
fn chromium_takes_markup_in_names_for_text() {
    let Some(browser) = Browser::find() else {
        return;
    };
    let app = App::new(
        r#"CREATE TABLE "<em>target" (id int PRIMARY KEY);
           CREATE TABLE "<em>source" (type text, id int)"#,
        r#"[[association]]
           name = '"><em>name'
           table = '"<em>source"'
           type_column = "type"
           id_column = "id"
           on_delete = "delete"
           targets = [{ type = "</svg><em>type", table = '"<em>target"' }]"#,
    );
    let daemon = app.start();
    let dom = browser.dom(&format!("http://{}/", daemon.address()));
    assert!(!dom.contains("<em>"), "{dom}");
    for place in ["name", "source", "type", "target"] {
        assert!(dom.contains(&format!("&lt;em&gt;{place}")), "{dom}");
    }
}

#[test]
fn fifty_associations_stay_readable_on_any_screen() {
    let Some(browser) = Browser::find() else {
        return;
    };
    let (mut schema, mut file) = (String::new(), String::new());
    for n in 0..50 {
        let long = "w".repeat(n);
        let table = format!("source_{long}");
        schema += &format!("CREATE TABLE {table} (type text, id int);");
        file += &format!(
            "[[association]]\ntable = '{table}'\ntype_column = 'type'\nid_column = 'id'
             on_delete = 'set_null_id'\ntargets = [\n"
        );
        for t in 0..4 {
            schema += &format!("CREATE TABLE target_{long}{t} (id int PRIMARY KEY);");
            file += &format!("{{ type = 'com.example.{long}{t}', table = 'target_{long}{t}' }},");
        }
        file += "]\n";
    }
    let app = App::new(&schema, &file);
    let daemon = app.start();
    app.execute("ALTER TABLE source_w DROP COLUMN id");
    let screens = browser.measure(&wait_for_page(&daemon, &["polyfk_app", "is broken"]));

    assert_eq!(screens.len(), 4);
    for screen in screens {
        let figure = |name| screen[name].as_f64().unwrap();
        assert_eq!(screen["diagrams"], 50, "{screen}");
        assert_eq!(screen["arrows"], 200, "{screen}");
        assert_eq!(screen["scrolls_sideways"], false, "{screen}");
        assert_eq!(screen["spilled_labels"], 0, "{screen}");
        assert!(figure("smallest_label") >= 8.5, "{screen}");
        assert!(figure("least_contrast") >= 4.5, "{screen}");
        let dark = figure("page_luminance") < 0.1;
        assert_eq!(dark, screen["scheme"] == "dark", "{screen}");
    }
}

#[test]
fn second_looks_are_shown_apart_from_waiting_work() {
    let app = crate::support::library::with(3);
    app.configure(crate::support::library::TAGS);
    let daemon = app.set("cleanup.recheck_after", "1h").start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM tag WHERE target = 1 FOR UPDATE");

    app.execute("DELETE FROM book");

    wait_for_page(&daemon, &["Waiting 1 keys", "Second looks 2 cleaned keys"]);
    app.run(&["status"])
        .mentions(&["1 key waiting", "Second looks  2 keys"]);
    assert_eq!(app.status()["pending"]["waiting"], 3);
    daemon.wait_for_metric(r#"polyfk_pending_keys{state="waiting"}"#, 3);
}
