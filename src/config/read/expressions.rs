//! Reads `type_expression` and `id_expression`, and refuses what cannot go with them.

use super::fields::Fields;
use crate::config::{Action, Located};

/// The expressions for the type and for the id.
pub fn read(fields: &Fields<'_>, action: Option<Action>) -> [Option<Located<String>>; 2] {
    let keys = [
        ("type_expression", "type_column"),
        ("id_expression", "id_column"),
    ];
    keys.map(|(key, column)| {
        if fields.has(key) {
            check_keys_suit(fields, (key, column), action);
        }
        fields.text(key)
    })
}

fn check_keys_suit(fields: &Fields<'_>, (key, column): (&str, &str), action: Option<Action>) {
    if fields.has(column) {
        let message = format!("an association has both `{column}` and `{key}`");
        fields.error(key, message, "keep one of them");
    }
    if let Some(action @ (Action::SetNull | Action::SetNullId)) = action {
        fields.error(
            "on_delete",
            format!(
                "on_delete = \"{}\" cannot go with `{key}`, which is no column and cannot be set to null",
                action.as_str()
            ),
            r#"use "delete", "report", or "update" with set = "ref = NULL" and where = "ref IS NOT NULL""#,
        );
    }
    if fields.get("watch_writes").and_then(|item| item.as_bool()) == Some(true) {
        fields.error(
            "watch_writes",
            format!("`watch_writes` cannot go with `{key}`: the stream carries columns, and only the server can evaluate SQL"),
            "remove `watch_writes`, and set sweep.every instead",
        );
    }
    if fields.has("scope") && key == "id_expression" {
        fields.error(
            "scope",
            "`scope` cannot go with `id_expression`: it names columns of `id_column`",
            "remove `scope`, or store the id in columns",
        );
    }
}
