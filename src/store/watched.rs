//! How each target was last followed.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio_postgres::types::Json;

use super::schema::Schema;
use crate::catalog::{Association, Case, Target};
use crate::postgres::{Result, Session};

/// One target of one type. What format 1 did not store is `None`.
#[derive(Clone, Debug, Deserialize, Serialize, PartialEq, Eq, Hash)]
pub struct Watched {
    pub association: String,
    pub type_value: String,
    /// The table, and whether it has `live_when`.
    pub target: String,
    pub target_table: String,
    pub key: Vec<String>,
    pub leaves: Vec<u32>,
    pub attachments: Vec<String>,
    pub memberships: Vec<u32>,
    /// The configuration still has it.
    pub followed: bool,
    pub root: Option<u32>,
    pub files: Option<Vec<u32>>,
    pub label: Option<u32>,
    /// The attribute numbers of `key`.
    pub key_numbers: Option<Vec<i16>>,
    /// `Association::identities`.
    pub pair: Option<Vec<String>>,
    /// The attachments of the referencing table.
    pub homes: Option<Vec<String>>,
    /// Each action and condition that it has been followed under, the present one last.
    pub rules: Option<Vec<String>>,
    pub doubt: Option<u64>,
    pub emptied_by: Option<u32>,
    /// Its type has been broken since it was last followed.
    pub stopped: Option<bool>,
    /// It comes from a dump, so its oids and positions are another database's.
    #[serde(skip_serializing)]
    pub restored: bool,
}

impl Watched {
    pub fn new(association: &Association, case: &Case, target: &Target) -> Self {
        let table = &target.table;
        let soft = target.live_when.as_ref().map_or("", |_| " live_when");
        let (action, condition) = (association.action.as_str(), &association.condition);
        let rule = json!([action, condition, target.live_when]);
        Self {
            association: association.name.clone(),
            type_value: case.value.clone(),
            target: format!("{}{soft}", table.name()),
            target_table: table.name().to_string(),
            key: Vec::from_iter(target.key_names().iter().map(|n| n.bare().to_owned())),
            leaves: table.leaves().map(|leaf| leaf.oid).collect(),
            attachments: table.attachments(),
            memberships: Vec::new(),
            followed: true,
            root: Some(table.root.oid),
            files: Some(table.leaves().map(|leaf| leaf.history.file).collect()),
            label: case.lookups.iter().find_map(|lookup| lookup.label()),
            key_numbers: Some(target.key.iter().map(|p| p.key.number).collect()),
            pair: Some(association.identities()),
            homes: Some(association.table.attachments()),
            rules: Some(vec![rule.to_string()]),
            doubt: None,
            emptied_by: None,
            stopped: None,
            restored: false,
        }
    }

    pub fn is_soft(&self) -> bool {
        self.target != self.target_table
    }

    /// Puts the rules of `was` before its own. Returns whether its own is an earlier one come back.
    pub fn inherit_rules(&mut self, was: &Self) -> bool {
        const MOST: usize = 8;
        let (Some(own), Some(earlier)) = (&mut self.rules, &was.rules) else {
            return false;
        };
        let rule = own.clone();
        let others = earlier.iter().filter(|other| !rule.contains(other));
        own.splice(..0, others.cloned());
        own.drain(..own.len().saturating_sub(MOST));
        earlier.last() != rule.last() && rule.iter().any(|rule| earlier.contains(rule))
    }

    /// Whether it was followed in order to change references, and not only to report them.
    pub fn cleans(&self) -> bool {
        let rule = self.rules.as_ref().and_then(|rules| rules.last());
        rule.is_some_and(|rule| !rule.starts_with(r#"["report""#))
    }

    /// The primary key of its row.
    pub fn key(&self) -> [&str; 3] {
        [&self.association, &self.type_value, &self.target]
    }
}

pub async fn all(session: &Session, schema: Schema) -> Result<Vec<Watched>> {
    // It goes through JSON so that it also reads format 1, which lacks the later columns.
    const SQL: &str = "
        SELECT j || jsonb_build_object(
            'leaves', leaves::int8[], 'memberships', memberships::int8[],
            'followed', coalesce(j -> 'followed', 'true'),
            'root', (j ->> 'root')::int8, 'label', (j ->> 'label')::int8,
            'files', translate(j ->> 'files', '[]', '{}')::int8[],
            'pair', coalesce(nullif(j -> 'pair', 'null'), (
                SELECT to_jsonb(a.pair) FROM polyfk.association a WHERE name = association AND a.pair <> '{}')),
            'restored', coalesce(w.xmin <> (j ->> 'written_by')::xid8::xid, false))
        FROM polyfk.watched w, to_jsonb(w) j ORDER BY association, type_value, target";
    if !schema.is_installed() {
        return Ok(Vec::new());
    }
    let rows = session.query(SQL, &[]).await?;
    let read = |row: &tokio_postgres::Row| Ok(row.try_get::<_, Json<_>>(0)?.0);
    rows.iter().map(read).collect()
}

/// Turns the rows `before` into the rows `after`, and leaves alone those that are in both. Rows are
/// never updated, so that `written_by` stays their `xmin`.
pub async fn save(session: &Session, before: &[Watched], after: &[Watched]) -> Result<()> {
    const DELETE: &str = "DELETE FROM polyfk.watched WHERE (association, type_value, target) IN (
        SELECT association, type_value, target FROM json_populate_recordset(NULL::polyfk.watched, $1))";
    const INSERT: &str = "INSERT INTO polyfk.watched
        SELECT r.* FROM jsonb_array_elements($1) j, jsonb_populate_record(NULL::polyfk.watched,
            j || jsonb_build_object('written_by', CASE WHEN $2 THEN '3' ELSE pg_current_xact_id() END::xid8)) r";
    let [before, after] = [before, after].map(HashSet::<_>::from_iter);
    let gone = Vec::from_iter(before.difference(&after));
    if !gone.is_empty() {
        session.execute(DELETE, &[&Json(gone)]).await?;
    }
    // A row from a dump gets a transaction id that is not its own, and so stays marked.
    for restored in [false, true] {
        let new = after.difference(&before);
        let new = Vec::from_iter(new.filter(|row| row.restored == restored));
        if !new.is_empty() {
            session.execute(INSERT, &[&Json(new), &restored]).await?;
        }
    }
    Ok(())
}
