//! Reads `dependents`, `parents` and `notify`.

use super::fields::{Fields, List};
use super::keys::Scope;
use super::problem_list::with_value;
use crate::config::{Dependent, Name, Parent};

const DEPENDENTS: List = List {
    scope: Scope::Dependent,
    noun: "dependents in one association",
    limit: 500,
    syntax: r#"write dependents = [{ table = "votes", on_delete = "delete" }]"#,
    too_many: "give some of their foreign keys an ON DELETE clause instead",
};

const PARENTS: List = List {
    scope: Scope::Parent,
    noun: "parents of one table",
    limit: 100,
    syntax: r#"write parents = [{ table = "tags", via = "tag_id", counter = "taggings_count" }]"#,
    too_many: "let a trigger keep some of them up to date instead",
};

/// PostgreSQL refuses a longer channel.
const MAX_CHANNEL_BYTES: usize = 63;

pub fn dependents(association: &Fields<'_>) -> Vec<Dependent> {
    let all = association.each("dependents", &DEPENDENTS, dependent);
    all.into_iter().flatten().flatten().collect()
}

fn dependent(fields: &Fields<'_>) -> Option<Dependent> {
    const ACTIONS: &str = r#""delete" or "set_null""#;
    fields.require(
        "table",
        r#"name the table that has the foreign key: table = "...""#,
    );
    fields.require("on_delete", &format!("add on_delete = {ACTIONS}"));
    let table = fields.table_name("table");
    let columns = columns(fields, "column");
    let action = fields.text("on_delete").map(|text| text.value);
    let deletes = action.and_then(|action| match action.as_str() {
        "delete" => Some(true),
        "set_null" => Some(false),
        _ => {
            let stated = with_value("on_delete", &action);
            let message = format!("{stated} is not an action for a dependent");
            fields.error("on_delete", message, format!("use {ACTIONS}"));
            None
        }
    });
    if deletes == Some(false) && fields.has("parents") {
        fields.error(
            "parents",
            r#"`parents` cannot go with a dependent's on_delete = "set_null", which removes no row"#,
            r#"remove `parents`, or use on_delete = "delete""#,
        );
    }
    let journal = fields.boolean("journal").unwrap_or(true);
    let parents = parents(fields, &[], true);
    Some(Dependent {
        place: fields.place.clone(),
        table: table?.value,
        columns: columns.unwrap_or_default(),
        deletes: deletes?,
        journal,
        parents,
    })
}

/// `owner` is an association with `id_columns`, or a dependent. It `removes` rows or updates them.
pub fn parents(owner: &Fields<'_>, id_columns: &[Name], removes: bool) -> Vec<Parent> {
    let all = owner.each("parents", &PARENTS, |p| parent(p, id_columns, removes));
    all.into_iter().flatten().flatten().collect()
}

fn parent(fields: &Fields<'_>, id_columns: &[Name], removes: bool) -> Option<Parent> {
    fields.require("table", r#"name the parent's table: table = "...""#);
    fields.require(
        "via",
        r#"name the column that holds the parent's key: via = "...""#,
    );
    if !fields.has("counter") && !fields.has("set") {
        fields.error(
            "table",
            "a parent needs `counter` or `set`, which say what to change in it",
            r#"add counter = "taggings_count", or set = "version = version + 1""#,
        );
    }
    if !removes && fields.has("counter") {
        fields.error(
            "counter",
            "`counter` falls by the rows that are removed, and this association removes none",
            "move it to the association or the entry of `dependents` that deletes these rows",
        );
    }
    let table = fields.table_name("table");
    let (via, key) = (columns(fields, "via"), columns(fields, "key"));
    let counter = fields.column("counter").map(|name| name.value);
    let set = fields.text("set").map(|sql| sql.value);

    let via = via?;
    let is_id = |name: &&Name| id_columns.iter().any(|id| id.folded() == name.folded());
    if let Some(shared) = via.iter().find(is_id) {
        fields.error(
            "via",
            format!(
                "the column {shared} is in both `via` and `id_column`, so that parent is the target"
            ),
            "remove this parent: the target is gone when its references are cleaned",
        );
    }
    if key.as_ref().is_some_and(|key| key.len() != via.len()) {
        fields.error(
            "key",
            "`key` and `via` have different numbers of columns",
            "list one key column for each column of `via`, in the same order",
        );
    }
    Some(Parent {
        place: fields.place.clone(),
        table: table?.value,
        via,
        key,
        counter,
        set,
    })
}

fn columns(fields: &Fields<'_>, key: &str) -> Option<Vec<Name>> {
    let names = fields.columns(key)?.value;
    if names.is_empty() {
        let message = format!("`{key}` is an empty list");
        fields.error(key, message, "name at least one column");
        return None;
    }
    Some(names)
}

pub fn notify(association: &Fields<'_>) -> Option<String> {
    let channel = association.text("notify")?.value;
    if channel.len() > MAX_CHANNEL_BYTES {
        let message = format!("`notify` is too long: the limit is {MAX_CHANNEL_BYTES} bytes");
        association.error("notify", message, "shorten the channel's name");
    }
    Some(channel)
}
