//! How each target was last followed.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio_postgres::types::Json;

use super::publications::Memberships;
use super::schema::Schema;
use crate::catalog::{Association, Case, Catalog, Target};
use crate::postgres::{Result, Session};

/// One target of one type. What format 1 did not store is `None`.
#[derive(Clone, Debug, Default, Deserialize, Serialize, PartialEq, Eq, Hash)]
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

    /// A row with no table, which says that the association `stated`, with `schemas`, has been run.
    pub fn first_start(stated: &str) -> Self {
        Self {
            association: stated.to_owned(),
            ..Self::default()
        }
    }

    /// A new row, as `unchanged_tenants` has the server write a stored one.
    fn text(&self) -> String {
        let parts = [
            self.type_value.clone(),
            self.target.clone(),
            joined(&self.key),
            joined(&self.leaves),
            joined(&self.attachments),
            joined(self.files.iter().flatten()),
            joined(self.key_numbers.iter().flatten()),
            joined(self.pair.iter().flatten()),
            joined(self.homes.iter().flatten()),
            joined(self.rules.iter().flatten()),
            joined(&self.root),
            self.label.unwrap_or(0).to_string(),
        ];
        parts.join("\u{1}")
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

/// Leaves out the followed rows of the associations `unchanged`.
pub async fn all(session: &Session, schema: Schema, unchanged: &[String]) -> Result<Vec<Watched>> {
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
        FROM polyfk.watched w, to_jsonb(w) j WHERE {wanted} ORDER BY association, type_value, target";
    if !schema.is_installed() {
        return Ok(Vec::new());
    }
    let rows = match unchanged.is_empty() {
        true => session.query(&SQL.replace("{wanted}", "true"), &[]).await?,
        false => {
            let wanted = "NOT followed OR association NOT IN (SELECT unnest($1::text[]))";
            (session.query(&SQL.replace("{wanted}", wanted), &[&unchanged])).await?
        }
    };
    let read = |row: &tokio_postgres::Row| Ok(row.try_get::<_, Json<_>>(0)?.0);
    rows.iter().map(read).collect()
}

/// The tenants' associations whose stored rows are what they would be now, and in no doubt. Comparing
/// those would find nothing, and take a second and 100 MB for a thousand tenants. Without
/// `memberships`, the publications are taken to be as they were.
pub async fn unchanged_tenants(
    session: &Session,
    schema: Schema,
    catalog: &Catalog,
    memberships: Option<&Memberships>,
) -> Result<Vec<String>> {
    const SQL: &str = "
        SELECT association, sha256(convert_to(string_agg(concat_ws(chr(1), type_value, target,
            array_to_string(key, chr(2)), array_to_string(leaves, chr(2)), array_to_string(attachments, chr(2)),
            array_to_string(files, chr(2)), array_to_string(key_numbers, chr(2)), array_to_string(pair, chr(2)),
            array_to_string(homes, chr(2)), rules[cardinality(rules)], root, coalesce(label, 0),
            CASE WHEN $1 THEN array_to_string(memberships, chr(2)) END, doubt, emptied_by, stopped,
            nullif(xmin = written_by::xid, true)), chr(3)
            ORDER BY convert_to(type_value, 'UTF8'), convert_to(target, 'UTF8')), 'UTF8'))
        FROM polyfk.watched WHERE followed GROUP BY association";
    /// The migration that added the last of those columns.
    const FORMAT: usize = 5;
    if catalog.tenants.is_empty() || !schema.has(FORMAT) {
        return Ok(Vec::new());
    }
    let digest = |association: &Association| {
        let mut rows = BTreeMap::new();
        for case in &association.cases {
            for target in &case.targets {
                let row = Watched::new(association, case, target);
                let published = memberships.map(|all| joined(&all.of(target)));
                let text = row.text() + &published.map_or(String::new(), |p| format!("\u{1}{p}"));
                rows.entry((row.type_value, row.target)).or_insert(text);
            }
        }
        Sha256::digest(Vec::from_iter(rows.into_values()).join("\u{3}"))
    };
    let mut unchanged = Vec::new();
    for row in session.query(SQL, &[&memberships.is_some()]).await? {
        let association = catalog.get(row.get(0)).filter(|a| a.tenant.is_some());
        if association.is_some_and(|a| digest(a)[..] == *row.get::<_, &[u8]>(1)) {
            unchanged.push(row.get(0));
        }
    }
    Ok(unchanged)
}

/// Forgets the transactions that emptied the tables of `case`, once the hold that they caused lifts.
/// The doubt about those tables can outlast the hold, and a later sweep would hold them again.
pub async fn forget_emptying(session: &Session, case: &Case) -> Result<()> {
    const SQL: &str = "
        UPDATE polyfk.watched SET emptied_by = NULL, written_by = pg_current_xact_id()
        WHERE emptied_by = ANY ($1) AND root = ANY ($2) AND xmin = written_by::xid";
    let xids = Vec::from_iter(case.doubt.emptied_by.iter().copied().map(i64::from));
    let roots = Vec::from_iter(case.targets.iter().map(|target| target.table.root.oid));
    session.execute(SQL, &[&xids, &roots]).await.map(drop)
}

fn joined<'a, T: ToString + 'a>(items: impl IntoIterator<Item = &'a T>) -> String {
    Vec::from_iter(items.into_iter().map(T::to_string)).join("\u{2}")
}

/// Turns the rows `before` into the rows `after`, and leaves alone those that are in both. Rows are
/// replaced, so that `written_by` stays their `xmin`.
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
        for new in new.chunks(2_000) {
            session.execute(INSERT, &[&Json(new), &restored]).await?;
        }
    }
    Ok(())
}
