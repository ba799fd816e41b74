//! Reads an association's `targets`.

use std::collections::HashSet;

use toml_edit::Value;
use unicode_normalization::is_nfc;

use super::fields::{Fields, List};
use super::keys::Scope;
use super::problem_list::with_value;
use crate::config::{Name, Target, TypeValues};

pub const TARGETS: List = List {
    scope: Scope::Target,
    noun: "targets in one association",
    limit: 2_000,
    syntax: r#"write targets = [{ type = "Book", table = "book" }], or start each target with [[association.targets]]"#,
    too_many: "split the types between several associations, each with a `name`",
};

pub const MAX_TYPE_VALUES: usize = 2_000;

/// All the targets or none: without one of its tables, a type's live references look orphaned.
pub fn read_all(association: &Fields<'_>, id_columns: Option<usize>) -> Option<Vec<Target>> {
    association.require("targets", TARGETS.syntax);
    let typed = association.has("type_column");
    let targets = association.each("targets", &TARGETS, |t| read(t, typed, id_columns))?;
    if targets.is_empty() {
        association.error("targets", "`targets` is an empty list", TARGETS.syntax);
    }
    targets.into_iter().collect()
}

fn read(fields: &Fields<'_>, typed: bool, id_columns: Option<usize>) -> Option<Target> {
    fields.require(
        "table",
        r#"name the table that the references point to: table = "...""#,
    );
    let types = types(fields, typed);
    let table = fields.table_name("table");
    let key = key(fields, id_columns);
    let live_when = fields.text("live_when").map(|sql| sql.value);
    Some(Target {
        place: fields.place.clone(),
        types: types?,
        table: table?.value,
        key,
        live_when,
    })
}

fn key(fields: &Fields<'_>, id_columns: Option<usize>) -> Option<Vec<Name>> {
    let key = fields.columns("key")?.value;
    if let Some(wanted) = id_columns.filter(|&wanted| wanted != key.len()) {
        let columns = if key.len() == 1 { "column" } else { "columns" };
        fields.error(
            "key",
            format!(
                "`key` has {} {columns}, but `id_column` has {wanted}",
                key.len()
            ),
            "list one key column for each id column, in the same order",
        );
    }
    Some(key)
}

fn types(fields: &Fields<'_>, typed: bool) -> Option<TypeValues> {
    match (typed, fields.has("type"), fields.has("django_model")) {
        (false, false, false) => return Some(TypeValues::Untyped),
        (true, true, false) => return listed(fields),
        (true, false, true) => return django_model(fields),
        (true, true, true) => fields.error(
            "django_model",
            "a target has both `type` and `django_model`",
            "keep one: `django_model` looks the type up in django_content_type",
        ),
        (true, false, false) => fields.error(
            "type",
            "`type` is missing from a target of an association with a `type_column`",
            r#"add the stored value, such as type = "Book", or django_model = "app_label.model""#,
        ),
        (false, has_type, _) => {
            let key = if has_type { "type" } else { "django_model" };
            fields.error(
                key,
                format!("a target has `{key}`, but its association has no `type_column`"),
                format!("add `type_column` to the association, or remove `{key}`"),
            );
        }
    }
    None
}

fn listed(fields: &Fields<'_>) -> Option<TypeValues> {
    fields.get("type")?;
    let stored = |value: &Value| match value {
        Value::String(text) => Some(text.value().clone()),
        Value::Integer(number) => Some(number.value().to_string()),
        _ => None,
    };
    let values: Option<Vec<String>> = fields
        .one_or_list("type")
        .and_then(|values| values.into_iter().map(stored).collect());
    let Some(mut values) = values else {
        let help = r#"write type = "Book", type = 3 or type = ["Book", "Novel"]"#;
        fields.wrong_type("type", "text, an integer or a list of them", help);
        return None;
    };
    if values.is_empty() {
        let help = "list the values that the type column holds for this table";
        fields.error("type", "`type` is an empty list", help);
    } else if values.len() > MAX_TYPE_VALUES {
        let message = format!("`type` has too many values: the limit is {MAX_TYPE_VALUES}");
        fields.error("type", message, "split them between several targets");
    }
    // In double quotes, "App\tag" is valid TOML for a value that would match nothing.
    if let Some(value) = values.iter().find(|value| value.contains(char::is_control)) {
        fields.error(
            "type",
            format!("{} holds a control character", with_value("type", value)),
            r"put text with backslashes in single quotes, such as 'App\Models\User'",
        );
    }
    if let Some(value) = values.iter().find(|value| !is_nfc(value)) {
        fields.warning(
            "type",
            format!(
                "{} has an accent as a separate character, so it differs from the usual spelling",
                with_value("type", value)
            ),
            "retype it, unless the column stores it this way too",
        );
    }
    let mut seen = HashSet::new();
    values.retain(|value| seen.insert(value.clone()));
    Some(TypeValues::Listed(values))
}

fn django_model(fields: &Fields<'_>) -> Option<TypeValues> {
    let text = fields.text("django_model")?.value;
    match text.trim().split('.').collect::<Vec<_>>()[..] {
        [app_label, model] if !app_label.is_empty() && !model.is_empty() => {
            Some(TypeValues::DjangoModel {
                app_label: app_label.to_owned(),
                // Django stores the model in lower case, and accepts it in any.
                model: model.to_lowercase(),
            })
        }
        _ => {
            fields.error(
                "django_model",
                format!(
                    "{} is not of the form app_label.model",
                    with_value("django_model", &text)
                ),
                r#"write it as django_content_type has it, such as django_model = "blog.post""#,
            );
            None
        }
    }
}
