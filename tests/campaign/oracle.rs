//! Judges the tables against the writers' models. It reads whole tables and compares in Rust,
//! so it shares no query, and no mistake, with polyfk.

use std::collections::{BTreeMap, BTreeSet};

use postgres::{Client, IsolationLevel};

use super::layout::{Layout, Name};
use super::model::{Model, Reference};
use super::relatives::Relatives;
use super::schema::{Kind, Relation, Table, Target};

#[derive(Clone, Debug, PartialEq)]
struct Row {
    /// What the type value means to the application, or else the value itself.
    kind: Option<Result<Kind, String>>,
    target: Option<String>,
    version: i32,
}

/// The application's tables at one instant.
#[derive(Default, PartialEq)]
pub struct Snapshot {
    targets: BTreeSet<(Kind, String)>,
    rows: BTreeMap<(Table, i64), Row>,
    /// Each list's positions, in the order of its entries' ids.
    lists: BTreeMap<i64, Vec<i32>>,
    relatives: Relatives,
}

#[derive(Default)]
pub struct Verdict {
    /// Changes that polyfk had no right to make.
    pub wrong: Vec<String>,
    /// References to absent targets. They are lost once polyfk says that it has finished.
    pub orphans: Vec<String>,
    /// References that were rightly cleaned.
    pub cleaned: Vec<(Table, i64)>,
}

impl Snapshot {
    pub fn read(client: &mut Client, layout: &Layout) -> Result<Self, postgres::Error> {
        let mut snapshot = Self::default();
        let mut transaction = (client.build_transaction())
            .isolation_level(IsolationLevel::RepeatableRead)
            .start()?;
        for kind in Kind::PLAIN.into_iter().chain([Kind::Comment]) {
            let sql = layout.select(
                &format!("{}::text", layout[Name::Key(kind)]),
                Relation::of(kind),
            );
            for row in transaction.query(&sql, &[])? {
                snapshot.targets.insert((kind, row.get(0)));
            }
        }
        let away = layout.away.iter().map(|target| (target.kind, target.id()));
        snapshot.targets.extend(away);
        for table in Table::ALL {
            let (kind, target) = layout.pair(table);
            let columns = format!("id, {kind}::text, {target}::text, version");
            let sql = layout.select(&columns, Relation::References(table));
            // The replies of a thread have negative ids, and are judged with its top.
            for row in transaction.query(&format!("SELECT * FROM ({sql}) r WHERE id >= 0"), &[])? {
                let value: Option<String> = row.get(1);
                let found = Row {
                    kind: value.map(|value| layout.meaning(table, &value).ok_or(value)),
                    target: row.get(2),
                    version: row.get(3),
                };
                snapshot.rows.insert((table, row.get(0)), found);
            }
        }
        let entries = layout.select("list, position", Relation::References(Table::Entry));
        for row in transaction.query(&format!("{entries} ORDER BY id"), &[])? {
            snapshot
                .lists
                .entry(row.get(0))
                .or_default()
                .push(row.get(1));
        }
        snapshot.relatives = Relatives::read(&mut transaction, layout)?;
        Ok(snapshot)
    }

    pub fn judge<'a>(&self, models: impl IntoIterator<Item = &'a Model>) -> Verdict {
        let mut verdict = Verdict::default();
        let mut strays: BTreeSet<_> = self.rows.keys().copied().collect();
        for model in models {
            for target in model.targets.iter().filter(|target| !self.holds(**target)) {
                verdict.wrong.push(format!("the target {target:?} is gone"));
            }
            for (id, reference) in &model.references {
                strays.remove(&(reference.table, *id));
                self.judge_reference(*id, reference, &mut verdict);
            }
        }
        for (table, id) in strays {
            verdict
                .wrong
                .push(format!("{table} {id} exists, but no writer committed it"));
        }
        verdict.wrong.extend(self.relatives.inexact_counters());
        for (list, positions) in &self.lists {
            if !positions.iter().copied().eq((0..).take(positions.len())) {
                verdict
                    .wrong
                    .push(format!("list {list} has the positions {positions:?}"));
            }
        }
        verdict
    }

    fn holds(&self, target: Target) -> bool {
        target.kind == Kind::Unmapped || self.targets.contains(&(target.kind, target.id()))
    }

    fn judge_reference(&self, id: i64, reference: &Reference, verdict: &mut Verdict) {
        let Reference {
            table,
            target,
            version,
            ..
        } = *reference;
        let name = format!("{table} {id}, pointing at {} {},", target.kind, target.id());
        let intact = Row {
            kind: Some(Ok(target.kind)),
            target: Some(target.id()),
            version,
        };
        let cleaned = table.sets_null().then_some(Row {
            kind: None,
            target: None,
            version,
        });
        let found = self.rows.get(&(table, id));
        // Comment ids are never reused, so a comment that is there now always was.
        let always_alive = target.kind == Kind::Comment && self.holds(target);

        if found == Some(&intact) {
            let fault = self.relatives.judge(id, reference);
            verdict
                .wrong
                .extend(fault.map(|fault| format!("{name} {fault}")));
            if !self.holds(target) {
                verdict.orphans.push(format!("{name} is an orphan"));
            }
        } else if found != cleaned.as_ref() {
            verdict.wrong.push(format!("{name} became {found:?}"));
        } else if reference.exposed && !always_alive {
            verdict.cleaned.push((table, id));
        } else {
            verdict
                .wrong
                .push(format!("{name} was cleaned while its target was alive"));
        }
    }
}

#[track_caller]
pub fn fail_on(label: &str, findings: &[String], name: &str) {
    let first = findings[..findings.len().min(10)].join("\n");
    assert!(
        findings.is_empty(),
        "{label}: {} in {name}\n{first}",
        findings.len()
    );
}
