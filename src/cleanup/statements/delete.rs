//! The cheapest form of `change_found`: a DELETE with no `RETURNING`, which would read each row again.
//!
//! The server's count of deleted rows takes that place, and the rest of the result reaches the next
//! statement through a setting that lasts as long as the transaction.

use super::Scope;
use super::change::is_version_in;
use super::journal::{Logged, OLD_ROWS, Source};
use crate::catalog::Id;
use crate::sql::{Query, Statement, all, stop_waiting};

impl<'a> Scope<'a> {
    /// Whether the change is a delete of which nothing but the count is needed.
    pub fn deletes_plainly(&self) -> bool {
        self.association().deletes() && !self.joins() && self.job.returning.is_empty()
    }

    /// Deletes up to `limit` orphans. It reads the targets before it holds the rows, so it must not
    /// be committed until `still_gone` has agreed. `found` then has what `change_found` calls `picked`,
    /// `reached` and `journal_bytes`, followed by `gone` as this statement saw it.
    pub fn delete_found(&self, ids: &'a [Id], limit: usize) -> Statement<'a> {
        let mut query = Query::default();
        let picked = self.pick_found(&mut query, ids, limit);
        query.with("polyfk_picked AS", &picked);
        // One pass gathers everything, since a second would make the server store the picked rows.
        let (old_rows, bytes) = match self.journal {
            true => (
                OLD_ROWS,
                "coalesce(pg_column_size(array_agg(polyfk_old)), 0)",
            ),
            false => ("NULL::json", "0"),
        };
        let found = format!(
            "SELECT array_agg(polyfk_ctid) AS polyfk_ctids, {old_rows} AS polyfk_old_rows, set_config('polyfk.found',\n    \
             (ARRAY[count(*), coalesce(max(polyfk_n), 1), {bytes}]\n      \
             || ARRAY(SELECT polyfk_n FROM polyfk_gone))::text, true)\n  FROM polyfk_picked"
        );
        query.with("polyfk_found AS MATERIALIZED", &found);
        if self.journal {
            let logged = Logged {
                source: Source::Gathered("polyfk_found"),
                ..self.logged()
            };
            self.write_journal(&mut query, logged);
        }
        let conditions = all([
            is_version_in(
                self.alias(),
                "(SELECT polyfk_ctids FROM polyfk_found)::tid[]",
                "SELECT unnest(polyfk_ctids) FROM polyfk_found",
            ),
            stop_waiting(&mut query, self.association().lock_deadline),
        ]);
        query.finish(&format!("DELETE FROM {}\nWHERE {conditions}", self.table()))
    }
}
