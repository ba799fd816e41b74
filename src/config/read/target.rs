//! Reads one target.

use std::collections::HashSet;

use toml_edit::Value;
use unicode_normalization::is_nfc;

use super::fields::{Fields, List};
use super::keys::Scope;
use super::problem_list::with_value;
use crate::config::{Name, Retired, Target, TypeValues};

pub const TARGETS: List = List {
    scope: Scope::Target,
    noun: "targets in one association",
    limit: 2_000,
    syntax: r#"write targets = [{ type = "Book", table = "book" }], or start each target with [[association.targets]]"#,
    too_many: "split the types between several associations, each with a `name`",
};

pub const MAX_TYPE_VALUES: usize = 2_000;

/// What an association asks of its targets.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub typed: bool,
    /// How many id columns it has, if that is known.
    pub key_columns: Option<usize>,
}

#[derive(Clone)]
pub enum Entry {
    Target(Target),
    Retired(Retired),
}

impl Entry {
    fn types(&self) -> &TypeValues {
        match self {
            Self::Target(target) => &target.types,
            Self::Retired(retired) => &retired.types,
        }
    }

    /// How many type values it has.
    pub fn values(&self) -> usize {
        match self.types() {
            TypeValues::Listed(values) => values.len(),
            _ => 1,
        }
    }

    /// Why an entry of a named list does not suit an association: the message and the help.
    pub fn misfit(&self, wanted: Wanted) -> Option<(String, &'static str)> {
        match (self, wanted.typed, *self.types() != TypeValues::Untyped) {
            (_, true, false) => Some((
                "a target has no `type`, but this association has a `type_column`".to_owned(),
                "add the stored value to that target, or use another list here",
            )),
            (_, false, true) => Some((
                "a target has a type, but this association has no `type_column`".to_owned(),
                "add `type_column` to the association, or use another list here",
            )),
            (Self::Target(target), ..) => misfit_key(target.key.as_ref()?, wanted.key_columns?),
            (Self::Retired(_), ..) => None,
        }
    }
}

/// `wanted` is `None` for an entry of a named list.
pub fn read(fields: &Fields<'_>, wanted: Option<Wanted>) -> Option<Entry> {
    let retired = fields.boolean("retired").unwrap_or(false);
    let has_type = fields.has("type") || fields.has("django_model");
    let types = types(fields, wanted.map_or(has_type, |wanted| wanted.typed));
    let place = fields.place.clone();
    if retired {
        for key in ["table", "key", "live_when"]
            .into_iter()
            .filter(|key| fields.has(key))
        {
            let message = format!("a retired type has no table, so it cannot have `{key}`");
            fields.error(
                key,
                message,
                format!("remove `{key}` if the table is gone for good, or else remove `retired`"),
            );
        }
        if types == Some(TypeValues::Untyped) {
            let help = "give it the `type` that is retired; that needs a `type_column`";
            fields.error("retired", "a target with no type cannot be retired", help);
        }
        return Some(Entry::Retired(Retired {
            place,
            types: types?,
        }));
    }
    fields.require(
        "table",
        r#"name the table that the references point to: table = "..."; if it is gone for good, write retired = true"#,
    );
    let table = fields.table_name("table");
    let key = fields.columns("key").map(|key| key.value);
    let lengths = key
        .as_ref()
        .zip(wanted.and_then(|wanted| wanted.key_columns));
    if let Some((message, help)) = lengths.and_then(|(key, wanted)| misfit_key(key, wanted)) {
        fields.error("key", message, help);
    }
    let live_when = fields.text("live_when").map(|sql| sql.value);
    Some(Entry::Target(Target {
        place,
        types: types?,
        table: table?.value,
        key,
        live_when,
    }))
}

fn misfit_key(key: &[Name], wanted: usize) -> Option<(String, &'static str)> {
    let columns = if key.len() == 1 { "column" } else { "columns" };
    let message = format!(
        "`key` has {} {columns}, but `id_column` has {wanted}",
        key.len()
    );
    (key.len() != wanted).then_some((
        message,
        "list one key column for each id column, in the same order",
    ))
}

/// One association's targets and retired types. It refuses a type that is both.
pub fn sort_out(
    association: &Fields<'_>,
    entries: impl Iterator<Item = Entry>,
) -> Option<(Vec<Target>, Vec<Retired>)> {
    let (mut targets, mut retired) = (Vec::new(), Vec::new());
    for entry in entries {
        match entry {
            Entry::Target(target) => targets.push(target),
            Entry::Retired(types) => retired.push(types),
        }
    }
    let gone = HashSet::<_>::from_iter(retired.iter().flat_map(|retired| retired.types.written()));
    for target in targets.iter().filter(|_| !gone.is_empty()) {
        if let Some(value) = target
            .types
            .written()
            .iter()
            .find(|value| gone.contains(*value))
        {
            let message = format!(
                "{} is retired, and also has the table {}",
                with_value("type", value),
                target.table
            );
            association.error("targets", message, "remove one of the two entries");
            return None;
        }
    }
    Some((targets, retired))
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
