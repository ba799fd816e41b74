//! Type values that no target lists, as people should read them.

use std::collections::HashMap;

use super::{Association, Lookup};
use crate::postgres::{Result, Session};

/// Each of `values` in quotes, or after its model if it is a content type: `blog.video (20)`.
pub async fn label_unlisted(
    session: &Session,
    association: &Association,
    values: &[&str],
) -> Result<Vec<String>> {
    let mut models = HashMap::<String, String>::new();
    let mut lookups = association.cases.iter().flat_map(|case| &case.lookups);
    if let Some(table) = lookups.find_map(Lookup::table)
        && !values.is_empty()
    {
        let sql = format!(
            "SELECT id::text, concat(app_label, '.', model) FROM {table} WHERE id::text = ANY ($1)"
        );
        match session.query(&sql, &[&values]).await {
            Ok(rows) => models.extend(rows.iter().map(|row| (row.get(0), row.get(1)))),
            Err(error) if error.ends_session() => return Err(error),
            // A locked table costs only the names.
            Err(_) => {}
        }
    }
    let label = |value: &&str| match models.get(*value) {
        Some(model) => format!("{model} ({value})"),
        None => format!("{value:?}").replace("\\\\", "\\"),
    };
    Ok(values.iter().map(label).collect())
}
