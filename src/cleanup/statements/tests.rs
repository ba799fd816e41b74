//! The generated SQL, kept in `snapshots/` for reading.

use std::sync::Arc;

use insta::assert_snapshot;

use super::Scope;
use crate::catalog::{
    Association, Case, Column, Home, Identity, Kind, Member, Order, Pairing, Table, Target,
};
use crate::cleanup::Job;
use crate::cleanup::transaction::{Mode, opening};
use crate::config::{Action, Place};
use crate::postgres::{Ident, Qualified};
use crate::sql::Page;
use crate::sql::row::Rows;

fn bigint(name: &str) -> Column {
    Column::sample(name, "int8", Kind::Integer)
}

fn text(name: &str) -> Column {
    Column::sample(name, "varchar", Kind::Text)
}

/// The first column is the primary key.
fn table(name: &str, columns: &[Column]) -> Arc<Table> {
    let key = vec![columns[0].name.clone()];
    Arc::new(Table {
        root: Member {
            oid: 1,
            name: Qualified::new("public", name),
            kind: b'r',
            unlogged: false,
            has_rules: false,
            owner: Ident::new("app"),
            owned: true,
            identity: Identity::Columns(key.clone()),
            primary_key: key.clone(),
            immediate_key: true,
            unpublished: Vec::new(),
            full_fails: false,
            not_null: Vec::new(),
            null_fits_no_partition: Vec::new(),
            indexes: vec![key, ["type", "target"].map(Ident::new).into()],
            has_triggers: false,
            history: Default::default(),
        },
        descendants: Vec::new(),
        columns: columns.to_vec().into(),
        shape: 0,
        privileges: Vec::new(),
        row_security: false,
    })
}

fn place() -> Place {
    Place {
        source: "polyfk.toml".into(),
        line: None,
    }
}

/// Comments whose `ids` point at a book's `key`.
fn comments(action: Action, ids: &[Column], key: &[Column]) -> Association {
    let own = table("comment", &[&[bigint("id"), text("type")], ids].concat());
    let pairings = ids
        .iter()
        .zip(key)
        .map(|(id, key)| Pairing::new(id, key).unwrap());
    Association {
        name: "comments".into(),
        tenant: None,
        place: place(),
        homes: vec![Home {
            table: Arc::clone(&own),
            indexed: true,
        }],
        table: own,
        type_column: Some(text("type")),
        id_columns: ids.to_vec(),
        scope: Vec::new(),
        computed: None,
        action,
        set: None,
        condition: None,
        order: None,
        related: Default::default(),
        journal: true,
        watch_writes: false,
        delay: Default::default(),
        max_rows_per_second: None,
        cases: vec![Case {
            value: "O'Brien".into(),
            targets: vec![Target {
                place: place(),
                table: table("book", key),
                key: pairings.collect(),
                key_is_default: true,
                live_when: None,
            }],
            lookups: Vec::new(),
            doubt: Default::default(),
        }],
        lookups: Vec::new(),
        glossaries: Vec::new(),
        lock_deadline: std::time::Duration::from_millis(500),
        expressions: Vec::new(),
    }
}

fn plain(action: Action) -> Association {
    comments(action, &[bigint("target")], &[bigint("id")])
}

fn scope(association: &Association, journal: bool) -> Scope<'_> {
    Scope {
        pauses: None,
        job: Job::new(association, &association.cases[0]),
        home: &association.homes[0],
        journal,
    }
}

fn direct(scope: Scope) -> String {
    script([
        opening(&scope, Mode::Change),
        match scope.deletes_plainly() {
            true => scope.delete_found(&[], 1).sql,
            false => scope.change_found(&[], 1).sql,
        },
        scope.still_gone(&[]).sql,
    ])
}

fn script(statements: impl IntoIterator<Item = String>) -> String {
    let script = Vec::from_iter(statements).join(";\n\n");
    assert!(!script.contains("Brien"), "a value became SQL text");
    script
}

#[test]
fn set_null_with_the_journal() {
    assert_snapshot!(direct(scope(&plain(Action::SetNull), true)));
}

#[test]
fn delete_for_a_range_of_ids() {
    let association = plain(Action::Delete);
    let ids = Vec::from_iter((1..=20).map(|id| vec![id.to_string()]));
    let scope = scope(&association, true);
    assert!(scope.deletes_plainly());
    assert_snapshot!(script([
        scope.delete_found(&ids, 1).sql,
        scope.still_gone(&ids).sql
    ]));
}

#[test]
fn runs_are_read_only_where_an_index_leads_with_the_pair() {
    let ids = Vec::from_iter((1..=20).map(|id| vec![id.to_string()]));
    let has_runs = |indexes: &[&[&str]]| {
        let mut association = plain(Action::Delete);
        let names = |index: &&[&str]| Vec::from_iter(index.iter().copied().map(Ident::new));
        Arc::make_mut(&mut association.homes[0].table).root.indexes =
            indexes.iter().map(names).collect();
        let statement = scope(&association, false).delete_found(&ids, 1);
        statement.sql.contains("polyfk_run")
    };
    assert!(has_runs(&[&["type"], &["type", "target", "id"]]));
    assert!(!has_runs(&[&["type"], &["target"], &["target", "type"]]));
}

#[test]
fn delete_past_locked_rows() {
    let (association, rows) = (plain(Action::Delete), Rows::default());
    let scope = scope(&association, false);
    assert_snapshot!(script([
        opening(&scope, Mode::Change),
        scope.lock(&[], 1).sql,
        scope.change_locked(&rows, None).sql,
        scope.left_over(&[]).sql,
    ]));
}

#[test]
fn report() {
    let association = plain(Action::Report);
    let scope = scope(&association, false);
    assert_snapshot!(script([opening(&scope, Mode::Count), scope.count(&[]).sql]));
}

#[test]
fn update_with_where_and_live_when() {
    let mut association = plain(Action::Update);
    association.set = Some("hidden = true".into());
    association.condition = Some("NOT hidden".into());
    association.cases[0].targets[0].live_when = Some("deleted_at IS NULL".into());
    assert_snapshot!(direct(scope(&association, true)));
}

#[test]
fn text_ids_for_a_uuid_and_an_integer() {
    let key = [Column::sample("shop", "uuid", Kind::Uuid), bigint("number")];
    let association = comments(Action::SetNullId, &[text("shop"), text("number")], &key);
    assert_snapshot!(direct(scope(&association, false)));
}

#[test]
fn one_page_of_a_table_with_no_index() {
    let mut association = plain(Action::Delete);
    association.homes[0].indexed = false;
    let page = Page::Blocks {
        first: 0,
        end: Some(50),
    };
    let mut scope = scope(&association, false);
    scope.job.within = Some((scope.home, &page));
    assert_snapshot!(direct(scope));
}

#[test]
fn ordered_list() {
    let (mut association, rows) = (plain(Action::Delete), Rows::default());
    let order = Order {
        column: bigint("position"),
        per: vec![bigint("owner")],
        base: 0,
    };
    association.order = Some(order.clone());
    let scope = scope(&association, true);
    let lists = scope.lists(&order);
    assert_snapshot!(script([
        lists.owners_of(&rows).sql,
        lists.lock().sql,
        scope.change_locked(&rows, Some(&lists)).sql,
        lists.lift().sql,
        lists.lower(&rows, &[]).sql,
    ]));
}
