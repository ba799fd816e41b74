use std::time::Duration;

use postgres::Client;
use postgres::fallible_iterator::FallibleIterator;
use serde_json::json;

use super::*;
use crate::support::wait_until;

fn listen(app: &App) -> Client {
    let mut client = app.cluster.connect();
    client.batch_execute(r#"LISTEN "Gone's""#).unwrap();
    client
}

/// Reads until `wanted` keys have come, each in a message with this table and action.
fn hear(listener: &mut Client, (table, action): (&str, &str), wanted: usize) -> Vec<Value> {
    let mut keys = Vec::new();
    wait_until("the keys", || {
        let mut notifications = listener.notifications();
        let mut arriving = notifications.timeout_iter(Duration::from_millis(50));
        while let Some(notification) = arriving.next().unwrap() {
            let mut message: Value = serde_json::from_str(notification.payload()).unwrap();
            keys.extend(message["keys"].take().as_array().unwrap().clone());
            assert_eq!(
                message,
                json!({"association": "comments", "table": table, "action": action, "keys": null})
            );
        }
        keys.len() >= wanted
    });
    keys.sort_by_key(Value::to_string);
    keys
}

#[test]
fn a_listener_hears_every_key_of_a_cleanup_and_of_its_undo() {
    let app = blog(
        "INSERT INTO comment SELECT n, 'Post', 1 FROM generate_series(100001, 102950) n",
        r#"notify = "Gone's""#,
    );
    let ids =
        app.rows("SELECT id FROM comment WHERE target = 1 ORDER BY id::text || '\"' COLLATE \"C\"");
    let keys = Vec::from_iter(ids.iter().map(|id| json!([id])));
    let (mut listener, _daemon) = (listen(&app), app.start());
    app.execute("DELETE FROM post WHERE id = 1");
    assert_eq!(hear(&mut listener, ("comment", "delete"), 3_000), keys);

    app.execute("INSERT INTO post VALUES (1)");
    undo(&app, &["--dry-run"]);
    undo(&app, &[]);
    assert_eq!(hear(&mut listener, ("comment", "undo"), 3_000), keys);
}

#[test]
fn a_table_with_no_primary_key_sends_its_ids() {
    let app = blog("ALTER TABLE comment DROP id", "");
    app.configure(&comments(r#"notify = "Gone's""#).replace("\"delete\"", "\"set_null\""));
    app.execute("DELETE FROM comment WHERE body <> 'text 1'; DELETE FROM post");
    let mut listener = listen(&app);
    sweep(&app, &[], 0);
    assert_eq!(
        hear(&mut listener, ("comment", "set_null"), 2),
        [json!(["1"]), json!(["2"])]
    );
}
