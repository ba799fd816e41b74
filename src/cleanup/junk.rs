//! Gets a cleanup past the rows on which an expression raises an error.
//!
//! Such an error has nothing to do with the suspects, so halving them would fail every one.

use super::attempt;
use super::statements::Scope;
use super::transaction::Setback;
use crate::catalog::{Id, junk};
use crate::postgres::{Class, Error, Session};
use crate::sql::{Query, all};

/// What one turn has tried on one table.
#[derive(Default)]
pub struct Detour {
    searches: u32,
    /// The whole table has been searched in vain, so further errors have another cause.
    in_vain: bool,
    /// The plan evaluates an index's keys on rows outside that index.
    pub without_index: bool,
    /// The whole table has been searched, so only newer rows can be junk that is not known.
    pub searched: bool,
}

impl Detour {
    /// Returns whether the attempt that ended in `error` is worth repeating.
    pub async fn find(
        &mut self,
        session: &Session,
        scope: &Scope<'_>,
        ids: &[Id],
        error: &Error,
    ) -> Result<bool, Setback> {
        let association = scope.association();
        if self.in_vain || !junk::may_explain(association, error) {
            return Ok(false);
        }
        // A trigger's or a constraint's refusal does not show in a mere count, and is worth no search.
        let in_count = match attempt::count(session, scope, ids).await {
            Err(Setback::Failed(error) | Setback::Unusable(error)) => {
                junk::may_explain(association, &error)
            }
            other => other.map(|_| false)?,
        };
        let mut links = association.related.links.iter();
        let has_thread = scope.has_relatives() && links.any(|link| link.below == scope.position());
        if !in_count && (!has_thread || error.constraint.is_some() || error.code.is_none()) {
            return Ok(false);
        }
        self.searches += 1;
        if self.searches > junk::MOST_TRIES {
            // New junk comes faster than it is learnt. The suspects wait, and are tried again soon.
            return Err(Setback::TableLocked);
        }
        let page = scope.page().filter(|_| in_count && self.searches == 1);
        let found = match page {
            Some(page) => {
                let mut query = Query::default();
                let within = all(page.conditions(&mut query, scope.alias()));
                let within = query.finish(&within);
                junk::find(
                    session,
                    (association, scope.home),
                    &within.sql,
                    &within.params(),
                )
                .await
            }
            None => junk::find_all(session, association, scope.home).await,
        };
        let found = found.map_err(|error| match error.class {
            Class::Lock => Setback::TableLocked,
            _ => Setback::Unusable(error),
        })?;
        self.searched |= page.is_none();
        found.log(&association.name);
        if found.rows == 0 && page.is_none() {
            self.without_index |= in_count;
            self.in_vain = !(in_count && scope.home.indexed);
        }
        Ok(!self.in_vain)
    }
}
