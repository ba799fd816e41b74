//! Turns a schema-only copy of polyfk's objects into a fresh installation.
//!
//! Such a copy has the tables and none of their rows, not even those that say which migrations made
//! them. It is completed in place, because the application's views and grants may have come with it.

use super::{access, schema};
use crate::postgres::block;

/// SQL: the format of the tables, from their definition alone. Format 1 has no mark.
pub(super) const FORMAT: &str = "coalesce((SELECT pg_get_expr(adbin, adrelid)::int FROM pg_attrdef \
    WHERE adrelid = 'polyfk.migration'::regclass), 1)";

/// Every dump keeps a column's default, while it may leave out comments and privileges.
pub(super) fn mark_sql(format: usize) -> String {
    format!("ALTER TABLE polyfk.migration ALTER version SET DEFAULT {format};")
}

/// Repeats what each migration did that a dump can leave out. It does nothing to an installation.
pub(super) fn completion_sql() -> String {
    let step = |(version, statements): (usize, Vec<String>)| {
        let repeated = statements.iter().filter_map(|sql| to_repeat(sql));
        let repeated = String::from_iter(repeated.map(|sql| format!("        {sql}\n")));
        format!("    IF copied >= {version} THEN\n{repeated}    END IF;\n")
    };
    let steps = String::from_iter(schema::migrations_after(0).map(step));
    let access = access::opening(access::NONE);
    let body = format!(
        "DECLARE copied integer := {FORMAT}; BEGIN
    IF EXISTS (SELECT FROM polyfk.migration) THEN RETURN; END IF;\n{steps}{access}\nEND"
    );
    format!(
        "-- A schema-only dump leaves polyfk's tables without their first rows.\n{}",
        block(&body)
    )
}

/// The statement without its comments, if it adds rows or sets privileges.
fn to_repeat(statement: &str) -> Option<String> {
    let lines = statement.lines().filter(|line| !line.starts_with("--"));
    let sql = Vec::from_iter(lines).join("\n");
    match sql.split(' ').next()? {
        "INSERT" => Some(format!(
            "{} ON CONFLICT DO NOTHING;",
            sql.strip_suffix(';')?
        )),
        "GRANT" | "REVOKE" => Some(sql),
        _ => None,
    }
}
