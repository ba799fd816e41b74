//! The statement that changes orphans and writes them to the journal.

use super::Scope;
use super::find::GONE;
use super::journal::{Logged, Source, image};
use crate::catalog::{Id, Picked};
use crate::postgres::Ident;
use crate::sql::lists::Lists;
use crate::sql::row::{self, Rows};
use crate::sql::{Query, Statement, Targets, all, list, stop_waiting};

impl<'a> Scope<'a> {
    /// Finds and changes up to `limit` orphans. It reads the targets before it holds the rows, so
    /// it must not be committed until `still_gone` has agreed.
    pub fn change_found(&self, ids: &'a [Id], limit: usize) -> Statement<'a> {
        let mut query = Query::default();
        let picked = self.pick_found(&mut query, ids, limit);
        let more = format!("{GONE}, max(polyfk_n) AS reached, ");
        self.change(query, &picked, &more)
    }

    pub(super) fn pick_found(&self, query: &mut Query<'a>, ids: &'a [Id], limit: usize) -> String {
        let columns = self.old_values();
        let found = (self.find_in_runs(query, ids, &columns))
            .unwrap_or_else(|| self.find(query, ids, &columns, "OFFSET 0"));
        let limit = query.bind(limit as i64, "int8");
        // The statement is sent before BEGIN is known to have worked.
        format!("{found}\n  WHERE current_setting('polyfk.begun', true) = 'on' LIMIT {limit}")
    }

    /// Changes those of the locked `rows` that are orphans in this statement's own snapshot.
    /// With `lists`, only the rows in one of them.
    pub fn change_locked(&self, rows: &'a Rows, lists: Option<&'a Lists<'a>>) -> Statement<'a> {
        let mut query = Query::default();
        let rank = if lists.is_some() { ", polyfk_rank" } else { "" };
        let picked = self.pick(&mut query, rows, lists, &(self.old_values() + rank));
        self.change(query, &picked, "")
    }

    /// Returns the `Address` of each row that `change_locked` would change.
    pub fn still_orphans(&self, rows: &'a Rows, lists: Option<&'a Lists<'a>>) -> Statement<'a> {
        let mut query = Query::default();
        let address = format!("{0}.tableoid, {0}.ctid::text", self.alias());
        let picked = self.pick(&mut query, rows, lists, &address);
        query.finish(&picked)
    }

    fn pick(
        &self,
        query: &mut Query<'a>,
        rows: &'a Rows,
        lists: Option<&'a Lists<'a>>,
        columns: &str,
    ) -> String {
        let targets = Targets::declare(query, self.job.case);
        let locked = rows.bind(query);
        let source = match lists {
            None => format!("unnest({locked}) polyfk_locked (polyfk_table, polyfk_ctid)"),
            Some(lists) => {
                lists.declare_entries(query);
                format!(
                    "(SELECT * FROM polyfk_entry\n    WHERE ((polyfk_table, polyfk_ctid) IN \
                     (SELECT * FROM unnest({locked}))) IS TRUE) polyfk_locked"
                )
            }
        };
        let id = self.association().id();
        let orphan = [self.concerned(query), targets.orphaned(&id)];
        format!(
            "SELECT {columns}\n  FROM {source}\n  JOIN {} ON {}\n  WHERE {}",
            self.table(),
            row::is_at(self.alias(), "polyfk_locked"),
            all(orphan)
        )
    }

    /// Returns `more`, then `picked`, `journal_bytes`, `returned`, `changed` and `unresolved`.
    fn change(&self, mut query: Query<'a>, picked: &str, more: &str) -> Statement<'a> {
        let association = self.association();
        query.with("polyfk_picked AS MATERIALIZED", picked);
        let deadline = stop_waiting(&mut query, association.lock_deadline);
        let picked = Picked {
            table: self.table(),
            source: self.joins().then_some("polyfk_picked"),
            condition: all([self.is_picked(), deadline]),
            returning: match self.keeps_new_rows() {
                true if association.computed.is_some() => {
                    format!(", polyfk_old, polyfk_ref, {} AS polyfk_new", self.image())
                }
                true => format!(", polyfk_old, {} AS polyfk_new", self.image()),
                false => String::new(),
            },
        };
        for (name, body) in association.effects().filter_map(|effect| effect.with) {
            query.with(&format!("{name} AS"), &body(association, &picked));
        }
        if self.journal {
            self.write_journal(&mut query, self.logged());
        }
        let bytes = match self.journal {
            true => "sum(pg_column_size(polyfk_old))",
            false => "NULL::int8",
        };
        let returned = match self.job.returning {
            [] => "NULL::json",
            // A key that cannot be sent must not fail the change. It then matches no reference.
            _ => {
                "json_agg(CASE getdatabaseencoding() WHEN 'UTF8' THEN polyfk_returned \
                 ELSE ARRAY(SELECT polyfk.readable(unnest(polyfk_returned))) END)"
            }
        };
        query.finish(&format!(
            "SELECT * FROM (\n  SELECT {more}count(*) AS picked,\n    \
             {bytes} AS journal_bytes, {returned} AS returned FROM polyfk_picked\n) polyfk_before, (\n  \
             SELECT count(*) AS changed, count(*) FILTER (WHERE polyfk_unresolved) AS unresolved \
             FROM polyfk_changed\n) polyfk_after"
        ))
    }

    /// Whether the change joins the picked rows, which costs a system call for each. It must where a
    /// `ctid` is ambiguous among partitions, and where the journal pairs old rows with new ones.
    pub(super) fn joins(&self) -> bool {
        !self.home.table.root.is_leaf() || self.keeps_new_rows()
    }

    /// SQL: the row is the very version that `polyfk_picked` found. If the application updates a
    /// picked row meanwhile, PostgreSQL moves on to the new version, and some releases do not test
    /// its `ctid` again. That version may be a live reference, so this condition rejects it.
    fn is_picked(&self) -> String {
        let alias = self.alias();
        if self.joins() {
            let is_at = row::is_at(alias, "polyfk_picked");
            return format!("{is_at} AND {alias}.xmin = polyfk_xmin");
        }
        let ctids = "SELECT polyfk_ctid FROM polyfk_picked";
        is_version_in(alias, &format!("ARRAY({ctids})"), ctids)
    }

    /// The select list of what the change needs from a row as it was.
    fn old_values(&self) -> String {
        let alias = self.alias();
        let mut columns = match self.joins() {
            true => format!("{}, {alias}.xmin AS polyfk_xmin", row::address(alias)),
            false => format!("{alias}.ctid AS polyfk_ctid"),
        };
        if self.journal {
            columns += &format!(", {} AS polyfk_old", self.image());
            let association = self.association();
            if association.computed.is_some() {
                let id = row::shown_id(association, &association.id());
                columns += &format!(", {id} AS polyfk_ref");
            }
        }
        if !self.job.returning.is_empty() {
            let names = self.job.returning.iter();
            let values = names.map(|name| match self.home.table.column(name.bare()) {
                Some(column) => row::text(alias, column),
                None => "NULL::text".to_owned(),
            });
            columns += &format!(", ARRAY[{}] AS polyfk_returned", list(values));
        }
        columns
    }

    fn image(&self) -> String {
        image(self.alias(), &self.home.table.columns)
    }

    /// Whether undo cannot work out the changed row from the old one, or needs it to find the row.
    fn keeps_new_rows(&self) -> bool {
        let association = self.association();
        self.journal
            && !association.deletes()
            && (association.set.is_some()
                || !association.scope.is_empty()
                || self.home.key().is_empty())
    }

    pub(super) fn logged(&self) -> Logged<'a> {
        let association = self.association();
        let (mut source, mut more) = ("polyfk_picked", Vec::new());
        // The transaction commits only if every picked row was changed.
        if self.keeps_new_rows() {
            source = "polyfk_changed";
            more.push((
                "new_rows",
                "array_to_json(array_agg(polyfk_new))".to_owned(),
            ));
        }
        if association.order.is_some() {
            more.push(("ranks", "array_agg(polyfk_rank)".to_owned()));
        }
        let mut id_columns = Vec::from_iter(&association.id_columns);
        if association.computed.is_some() {
            more.push(("ids", "array_to_json(array_agg(polyfk_ref))".to_owned()));
            id_columns = association.stored().collect();
        }
        let whole_rows = association.deletes() || self.home.key().is_empty();
        let others = association.glossaries.get(1..).filter(|_| whole_rows);
        Logged {
            table: &self.home.table,
            columns: self.home.table.columns.iter().collect(),
            action: association.action.as_str(),
            id_columns,
            glossaries: others.unwrap_or_default(),
            source: Source::Rows(source),
            more,
        }
    }
}

/// SQL: the row's `ctid` is in `array`, which has the same ones as the query `ctids`. See `is_picked`.
pub(super) fn is_version_in(alias: &Ident, array: &str, ctids: &str) -> String {
    // A version that is older than every open transaction cannot have been written meanwhile.
    // Only the others pay for a look-up among the picked rows.
    format!(
        "{alias}.ctid = ANY ({array})\n    \
         AND (age({alias}.xmin) > (SELECT age(pg_snapshot_xmin(pg_current_snapshot())::xid))\n      \
         OR {alias}.ctid IN ({ctids}))"
    )
}
