//! Reads `[[association]]`, with the rules that need no database.

use super::fields::{Fields, List};
use super::keys::{Scope, closest};
use super::problem_list::with_value;
use super::target::Wanted;
use super::target_lists::Lists;
use super::{expressions, pacing, related};
use crate::config::{Action, Association, Located, Name, Order, Problem, TableName};

pub const ASSOCIATIONS: List = List {
    scope: Scope::Association,
    noun: "associations",
    limit: crate::config::MOST_ASSOCIATIONS,
    syntax: "start each association with [[association]], in double brackets",
    too_many: "split them between deployments, each with a database of its own",
};

/// A name is part of index entries in polyfk's own tables, and those have a size limit.
const MAX_NAME_BYTES: usize = 500;

const ACTIONS: &str = r#""set_null", "set_null_id", "delete", "update" or "report""#;

/// The associations that have no error.
pub fn read_all(root: &Fields<'_>) -> Vec<Association> {
    let lists = Lists::read(root);
    let all = root.each("association", &ASSOCIATIONS, |fields| read(fields, &lists));
    lists.warn_of_unused(root);
    if !root.has("association") || all.as_ref().is_some_and(Vec::is_empty) {
        let problem = Problem::warning(
            "the configuration has no association, so there is nothing to clean",
            "add an [[association]]; `polyfk discover` proposes them from the database",
        );
        root.report.add(problem.at(&root.place));
    }
    all.into_iter().flatten().flatten().collect()
}

fn read(fields: &Fields<'_>, lists: &Lists) -> Option<Association> {
    fields.require(
        "table",
        r#"name the table that holds the references: table = "...""#,
    );
    if !fields.has("id_expression") {
        fields.require(
            "id_column",
            r#"name the column that holds the id: id_column = "...""#,
        );
    }
    fields.require("on_delete", &format!("add on_delete = {ACTIONS}"));

    let name = name(fields);
    let schemas = super::tenants::schemas(fields);
    let table = fields.table_name("table");
    let type_column = fields.column("type_column");
    let id_columns = id_columns(fields, type_column.as_ref());
    let on_delete = action(fields);
    let [type_expression, id_expression] =
        expressions::read(fields, on_delete.as_ref().map(|action| action.value));
    let no_columns = || fields.locate("id_expression", Vec::new());
    let id_columns = id_columns.or_else(|| id_expression.as_ref().map(|_| no_columns()));
    let set = fields.text("set");
    let condition = fields.text("where");
    let pair = (type_column.iter().map(|column| &column.value))
        .chain(id_columns.iter().flat_map(|columns| &columns.value));
    let order = order(fields, &pair.collect::<Vec<_>>());
    let dependents = related::dependents(fields);
    let ids = id_columns.as_ref().map_or(&[][..], |ids| &ids.value);
    let scope = scope(fields, ids);
    let own_ids = Vec::from_iter(ids.iter().filter(|id| !scope.contains(id)).cloned());
    let removes = on_delete.as_ref().is_none_or(|a| a.value == Action::Delete);
    let parents = related::parents(fields, &own_ids, removes);
    let notify = related::notify(fields);
    let journal = fields.boolean("journal").unwrap_or(true);
    let watch_writes = fields.boolean("watch_writes").unwrap_or(false);
    let (delay, max_rows_per_second) = (pacing::delay(fields), pacing::max_rows_per_second(fields));
    let wanted = Wanted {
        typed: fields.has("type_column") || fields.has("type_expression"),
        key_columns: id_columns.as_ref().map(|ids| ids.value.len().max(1)),
    };
    let targets = lists.targets(fields, wanted);
    if let Some(action) = &on_delete {
        check_keys_suit(fields, action.value);
    }

    let (table, id_columns) = (table?, id_columns?);
    let (targets, retired) = targets?;
    Some(Association {
        place: fields.place.clone(),
        name: name.unwrap_or_else(|| default_name(&table.value, &id_columns.value)),
        schemas,
        tenant: None,
        table,
        type_column,
        id_columns,
        scope,
        type_expression,
        id_expression,
        on_delete: on_delete?,
        set,
        condition,
        order,
        dependents,
        parents,
        notify,
        journal,
        watch_writes,
        delay,
        max_rows_per_second,
        targets,
        retired,
    })
}

fn name(fields: &Fields<'_>) -> Option<String> {
    let name = fields.text("name")?.value;
    if name.len() > MAX_NAME_BYTES {
        let message = format!("`name` is too long: the limit is {MAX_NAME_BYTES} bytes");
        fields.error(
            "name",
            message,
            "shorten it, or remove it to get the default",
        );
    }
    Some(name)
}

fn default_name(table: &TableName, id_columns: &[Name]) -> String {
    let mut columns: Vec<&str> = id_columns.iter().map(Name::bare).collect();
    columns.extend(id_columns.is_empty().then_some("expression"));
    format!("{}.{}", table.bare(), columns.join(","))
}

fn id_columns(
    fields: &Fields<'_>,
    type_column: Option<&Located<Name>>,
) -> Option<Located<Vec<Name>>> {
    let columns = fields.columns("id_column")?;
    if columns.value.is_empty() {
        let help = "name the column that holds the id";
        fields.error("id_column", "`id_column` is an empty list", help);
        return None;
    }
    if let Some(Located { value: shared, .. }) = type_column
        && columns
            .value
            .iter()
            .any(|id| id.folded() == shared.folded())
    {
        fields.error(
            "id_column",
            format!("the column {shared} is both `type_column` and `id_column`"),
            "name different columns; leave `type_column` out where no column holds a type",
        );
    }
    Some(columns)
}

/// The columns of `ids` that `scope` names, as `ids` spells them.
fn scope(fields: &Fields<'_>, ids: &[Name]) -> Vec<Name> {
    let mut scope = Vec::new();
    for name in fields
        .columns("scope")
        .into_iter()
        .flat_map(|names| names.value)
    {
        match ids.iter().find(|id| id.folded() == name.folded()) {
            Some(id) => scope.push(id.clone()),
            None => fields.error(
                "scope",
                format!("`scope` lists {name}, which is not in `id_column`"),
                r#"list it in both, as in id_column = ["tenant_id", "target_id"] with scope = ["tenant_id"]"#,
            ),
        }
    }
    if !ids.is_empty() && scope.len() == ids.len() {
        let help = "leave out the column that holds the target's own id";
        fields.error("scope", "`scope` lists every column of `id_column`", help);
    }
    scope
}

fn action(fields: &Fields<'_>) -> Option<Located<Action>> {
    let text = fields.text("on_delete")?.value;
    if let Some(action) = Action::ALL.into_iter().find(|a| a.as_str() == text) {
        return Some(fields.locate("on_delete", action));
    }
    let meant = match text.to_lowercase().as_str() {
        "cascade" | "destroy" => Some("delete"),
        "nullify" | "null" => Some("set_null"),
        _ => closest(&text, Action::ALL.map(Action::as_str)),
    };
    let help = match meant {
        Some(meant) => format!("did you mean \"{meant}\"? The actions are {ACTIONS}"),
        None => format!("use {ACTIONS}"),
    };
    let message = format!("{} is not an action", with_value("on_delete", &text));
    fields.error("on_delete", message, help);
    None
}

/// A key that the action would ignore is an error, because its author expects it to do something.
fn check_keys_suit(fields: &Fields<'_>, action: Action) {
    let stated = format!("on_delete = \"{}\"", action.as_str());
    if action == Action::Update && !fields.has("set") {
        fields.error(
            "on_delete",
            format!("{stated} needs `set`, which says what to change"),
            r#"add assignments, such as set = "deleted_at = now()""#,
        );
    }
    if action == Action::Update && !fields.has("where") {
        fields.error(
            "on_delete",
            format!("{stated} needs `where`, or the same rows would be updated again and again"),
            r#"add a condition that `set` makes false, such as where = "deleted_at IS NULL""#,
        );
    }
    if matches!(action, Action::Delete | Action::Report) && fields.has("set") {
        fields.error(
            "set",
            format!("`set` cannot go with {stated}, which updates no row"),
            r#"remove `set`, or use on_delete = "update", "set_null" or "set_null_id""#,
        );
    }
    if action != Action::Delete && fields.has("order") {
        fields.error(
            "order",
            format!("`order` cannot go with {stated}, which leaves no gap in a list"),
            r#"remove `order`, or use on_delete = "delete""#,
        );
    }
    if action != Action::Delete && fields.has("dependents") {
        fields.error(
            "dependents",
            format!("`dependents` cannot go with {stated}, which deletes no row"),
            r#"remove `dependents`, or use on_delete = "delete""#,
        );
    }
    for key in ["parents", "notify"] {
        if action == Action::Report && fields.has(key) {
            fields.error(
                key,
                format!("`{key}` cannot go with {stated}, which changes no row"),
                format!("remove `{key}`, or choose another action"),
            );
        }
    }
}

/// `pair` is the type column and the id columns.
fn order(association: &Fields<'_>, pair: &[&Name]) -> Option<Located<Order>> {
    let fields = association.table("order", Scope::Order)?;
    fields.require("column", r#"name the position column: column = "position""#);
    // With a default of no columns, a forgotten `per` would renumber all lists as one.
    fields.require(
        "per",
        r#"name the columns that say which list a row is in, such as per = ["owner_id"]; write per = [] if the table is one list"#,
    );
    let column = fields.column("column");
    let per = fields.columns("per");
    let base = base(&fields);

    let (column, per) = (column?.value, per?.value);
    if (per.iter().chain(pair.iter().copied())).any(|other| other.folded() == column.folded()) {
        fields.error(
            "column",
            format!("`order` would renumber {column}, which is also in `per`, `type_column` or `id_column`"),
            "name the column that holds only the position in the list",
        );
    }
    Some(association.locate(
        "order",
        Order {
            column,
            per,
            base: base?,
        },
    ))
}

fn base(fields: &Fields<'_>) -> Option<i64> {
    let Some(item) = fields.get("base") else {
        return Some(0);
    };
    let base = item.as_integer().filter(|&n| i32::try_from(n).is_ok());
    if base.is_none() {
        let help = "give the first position of a list, such as base = 1";
        fields.error("base", "`base` must be a 32-bit integer", help);
    }
    base
}
