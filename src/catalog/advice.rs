//! Warnings about associations that can run.

use super::resolve::list;
use super::{Association, Code, Identity, Member, Table, nulls, related, storage};
use crate::config::Problem;
use crate::postgres::{Charset, Ident, Result, Session};

/// Rows read from each end of the search for unlisted types.
const SAMPLE_ROWS: u32 = 20_000;

/// `journal` says whether the journal is on at all.
pub async fn advise(
    session: &Session,
    association: &Association,
    journal: bool,
) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    let (name, place) = (&association.name, &association.place);
    for home in association.homes.iter().filter(|home| !home.indexed) {
        let message = format!(
            "no index on {} leads with the columns of {name}, so each cleanup reads the whole table",
            home.table.name().label()
        );
        let ids: Vec<_> = association.id_columns.iter().map(|c| &c.name).collect();
        let fixed = association.type_column.as_ref().map(|c| &c.name);
        let bare = home.leaves().filter(|leaf| !leaf.has_index(&ids, fixed));
        let help = create_index(bare, &list(association.pair()));
        problems.push(Problem::warning(message, help).at(place));
    }
    for target in association.targets() {
        let label = target.table.name().label();
        let key = || target.key.iter().map(|pairing| &pairing.key);
        if !target.indexed() && target.key.iter().any(|pairing| pairing.uses_key_index()) {
            let message = format!(
                "no index on {label} leads with its key, so each cleanup reads the whole table"
            );
            let help = create_index(target.unindexed(), &list(key()));
            problems.push(Problem::warning(message, help).at(&target.place));
        }
        if target
            .key
            .iter()
            .any(|p| !p.key.is_exact() && p.id.is_exact())
        {
            let message = format!(
                "the key of {label} ignores case and the id of {name} does not, so a delete finds \
                 only references spelt like the key, in lower case or in upper case"
            );
            let help = "give the id column the key's type and collation, or set sweep.every";
            problems.push(Problem::warning(message, help).at(&target.place));
        }
    }
    if association.watch_writes {
        let leaves = association.table.leaves();
        for leaf in leaves.filter(|leaf| leaf.identity == Identity::None) {
            let message = format!(
                "watch_writes sees only inserts into {}, which has no replica identity",
                leaf.name.label()
            );
            let help = format!(
                "to see updates too: ALTER TABLE {} REPLICA IDENTITY FULL;",
                leaf.name
            );
            problems.push(Problem::warning(message, help).at(place));
        }
    }
    problems.extend(storage::advise(session, association).await?);
    problems.extend(nulls::advise(session, association).await?);
    let role = session.query_one("SELECT current_user::text", &[]).await?;
    let role = Ident::new(role.get::<_, &str>(0));
    problems.extend(related::advise(association, &role, journal));
    let triggers = Code::triggers(session, association).await?;
    for code in association.expressions.iter().chain(&triggers) {
        problems.extend(code.warnings(&role));
    }
    problems.extend(unlisted_types(session, association).await?);
    let mut distinct = Vec::new();
    for problem in problems {
        if !distinct.contains(&problem) {
            distinct.push(problem);
        }
    }
    Ok(distinct)
}

/// A partitioned table cannot be indexed concurrently, but each of its partitions can.
pub(super) fn create_index<'a>(leaves: impl Iterator<Item = &'a Member>, columns: &str) -> String {
    let statements: Vec<_> = leaves
        .map(|leaf| format!("CREATE INDEX CONCURRENTLY ON {} ({columns});", leaf.name))
        .collect();
    statements.join("\n      ")
}

/// Looks at a bounded sample. Where an index leads with the type column, it hops through that
/// instead, which finds every value.
async fn unlisted_types(session: &Session, association: &Association) -> Result<Option<Problem>> {
    let Some(column) = &association.type_column else {
        return Ok(None);
    };
    let (table, name) = (association.table.name(), association.alias());
    let value = column.of(name);
    let condition = association.condition.as_deref().unwrap_or("true");
    let mut leaves = association.table.leaves();
    let hops =
        association.condition.is_none() && leaves.all(|leaf| leaf.has_index(&[&column.name], None));
    let found = if hops {
        let greater = column.operator(">");
        format!(
            "RECURSIVE found (polyfk_type) AS (
                 (SELECT {value} FROM {table} ORDER BY 1 LIMIT 1)
               UNION ALL
                 SELECT (SELECT {value} FROM {table} WHERE {value} {greater} polyfk_type ORDER BY 1 LIMIT 1)
                 FROM found WHERE polyfk_type IS NOT NULL)"
        )
    } else {
        format!(
            "found (polyfk_type) AS (
                 SELECT {value} FROM (SELECT * FROM {table} LIMIT {SAMPLE_ROWS}) {name} WHERE ({condition}\n)
               UNION ALL
                 SELECT {value} FROM (
                     SELECT * FROM {table} TABLESAMPLE SYSTEM ($2::float4) LIMIT {SAMPLE_ROWS}
                 ) {name} WHERE ({condition}\n))"
        )
    };
    let text = column.text_of("polyfk_type");
    let sent = column.send(&text);
    let most = if hops { 1_000 } else { 2 * SAMPLE_ROWS };
    let sql = format!(
        "WITH {found} SELECT DISTINCT {sent} FROM (SELECT *, $2::float4 FROM found LIMIT {most}) some_found
         WHERE {text} <> ALL ($1::text[]) ORDER BY 1 LIMIT 20"
    );
    let listed: Vec<_> = association.cases.iter().map(|case| &case.value).collect();
    let search = async {
        let percent = sample_percent(session, &association.table).await?;
        session.query(&sql, &[&listed, &percent]).await
    };
    let rows = match search.await {
        Err(error) if !error.ends_session() => {
            let message = format!(
                "could not look for unlisted types in {}: {error}",
                table.label()
            );
            let help = "polyfk sweep --dry-run counts them";
            return Ok(Some(Problem::warning(message, help).at(&association.place)));
        }
        rows => rows?,
    };
    let mut values: Vec<String> = rows.iter().map(|row| row.get(0)).collect();
    Charset::reveal(session, values.iter_mut().filter(|_| column.foreign)).await?;
    let values = Vec::from_iter(values.iter().map(String::as_str));
    let values = super::label_unlisted(session, association, &values).await?;
    Ok((!values.is_empty()).then(|| {
        let message = format!(
            "{}.{} holds types that no target lists: {}",
            table.label(),
            column.name.bare(),
            values.join(", ")
        );
        let help = "add a target for each; until then their references are left alone";
        Problem::warning(message, help).at(&association.place)
    }))
}

/// The share of the table that is about 300 pages. `relpages` is 0 until the first analyze.
async fn sample_percent(session: &Session, table: &Table) -> Result<f32> {
    const PERCENT: &str = "
        SELECT least(100, 30000.0 * 8192 / greatest(sum(pg_relation_size(oid)), 1))::float4
        FROM unnest($1::oid[]) oid";
    let leaves: Vec<_> = table.leaves().map(|leaf| leaf.oid).collect();
    Ok(session.query_one(PERCENT, &[&leaves]).await?.get(0))
}
