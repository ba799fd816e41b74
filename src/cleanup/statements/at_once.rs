//! The cheapest form of a delete: it takes all the orphans of its suspects, or none.
//!
//! One scan of the index finds the rows, in no known order, so it cannot stop half-way and say how
//! far it got. It has no `RETURNING` either, which would read each row again. The server's count of
//! deleted rows takes that place, and the rest of its result goes through a setting.

use super::Scope;
use super::change::is_version_in;
use super::find::GONE;
use crate::catalog::{Id, Kind};
use crate::sql::{Query, Statement, all, stop_waiting};

impl<'a> Scope<'a> {
    pub fn deletes_at_once(&self) -> bool {
        let association = self.association();
        let is_plain = |kind| matches!(kind, Kind::Integer | Kind::Uuid | Kind::Text);
        association.deletes()
            && matches!(&association.id_columns[..], [id] if is_plain(id.kind) && id.is_exact())
            && association.computed.is_none()
            && association.order.is_none()
            && self.home.indexed
            && self.home.table.root.is_leaf()
            && self.job.returning.is_empty()
    }

    /// Deletes the orphans of `ids`, unless they are more than `limit`. It reads the targets before
    /// it holds the rows, so it must not be committed until `review` has agreed.
    pub fn delete_at_once(&self, ids: &'a [Id], limit: usize) -> Statement<'a> {
        let (mut query, association, alias) = (Query::default(), self.association(), self.alias());
        self.declare_orphaned(&mut query, ids);
        let limit = query.bind(limit as i64, "int8");
        let conditions = all([
            self.concerned(&mut query),
            format!(
                "{} = ANY (ARRAY(SELECT polyfk_id_1 FROM polyfk_gone))",
                association.id()[0]
            ),
            // The statement is sent before BEGIN is known to have worked.
            "current_setting('polyfk.begun', true) = 'on'".to_owned(),
        ]);
        let (values, table) = (self.old_values(), self.table());
        let picked =
            format!("SELECT {values} FROM {table}\n  WHERE {conditions} LIMIT {limit} + 1");
        query.with("polyfk_picked AS", &picked);
        let bytes = self.journal_bytes();
        let found = format!(
            "SELECT array_agg(polyfk_ctid) AS polyfk_ctids, count(*) <= {limit} AS polyfk_fits,\n    \
             set_config('polyfk.found', (ARRAY[count(*), coalesce({bytes}, 0)]\n      \
             || ARRAY(SELECT polyfk_n FROM polyfk_gone))::text, true)\n  FROM polyfk_picked"
        );
        query.with("polyfk_found AS MATERIALIZED", &found);
        if self.journal {
            let mut logged = self.logged();
            logged.source = "polyfk_picked WHERE (SELECT polyfk_fits FROM polyfk_found)";
            self.write_journal(&mut query, logged);
        }
        let ctids = "(SELECT polyfk_ctids FROM polyfk_found WHERE polyfk_fits)::tid[]";
        let conditions = all([
            is_version_in(
                alias,
                ctids,
                "SELECT unnest(polyfk_ctids) FROM polyfk_found",
            ),
            stop_waiting(&mut query, association.lock_deadline),
        ]);
        query.finish(&format!("DELETE FROM {table}\nWHERE {conditions}"))
    }

    /// Returns `gone` as it is now, and `found`: how many rows `delete_at_once` picked, their size in
    /// the journal, and then `gone` as that statement saw it.
    pub fn review(&self, ids: &'a [Id]) -> Statement<'a> {
        let mut query = Query::default();
        self.declare_orphaned(&mut query, ids);
        query.finish(&format!(
            "SELECT {GONE}, nullif(current_setting('polyfk.found', true), '')::int8[] AS found"
        ))
    }
}
