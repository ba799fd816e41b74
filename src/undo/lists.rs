//! Making room in an ordered list.
//!
//! Unlike a cleanup, an undo takes one list at a time, waits for its locks, and leaves out the rows
//! that have no position.

use std::collections::BTreeSet;

use super::counter::{Restored, values};
use super::deadline::Deadline;
use super::history::ListId;
use super::plan::{Ordering, Plan};
use crate::catalog::Catalog;
use crate::postgres::{Result, Session};
use crate::sql::lists::Lists;
use crate::sql::row::Rows;
use crate::sql::{Query, lists, row};

pub struct List<'a> {
    plan: &'a Plan<'a>,
    ordering: &'a Ordering<'a>,
    pub id: ListId,
}

/// How far a list reaches.
pub struct Extent {
    pub length: i64,
    highest: i64,
}

impl<'a> List<'a> {
    /// The list that `entry` was in.
    pub fn of(plan: &'a Plan<'a>, ordering: &'a Ordering<'a>, entry: usize) -> Self {
        let per = ordering.per.iter();
        let id = per.map(|field| plan.old(entry)[field.at].clone()).collect();
        Self { plan, ordering, id }
    }

    pub async fn lock(&self, deadline: &Deadline<'_>) -> Result<()> {
        let session = deadline.session().await?;
        let (mut query, nowait) = (Query::default(), deadline.nowait());
        let (table, members) = (self.plan.table(), self.members(&mut query));
        let sql = format!(
            "SELECT count(*) FROM (SELECT FROM {table} WHERE {members} FOR UPDATE{nowait}) locked"
        );
        query.finish(&sql).rows(session).await.map(drop)
    }

    /// A statement of its own, which sees what the holders of the locks committed.
    pub async fn extent(&self, session: &Session) -> Result<Extent> {
        let mut query = Query::default();
        let (table, members) = (self.plan.table(), self.members(&mut query));
        let position = &self.ordering.order.column.name;
        let sql = format!(
            "SELECT count(*), ceil(max({position})::numeric)::int8 FROM {table} WHERE {members}"
        );
        let row = query.finish(&sql).row(session).await?;
        Ok(Extent {
            length: row.get(0),
            highest: row.get::<_, Option<_>>(1).unwrap_or(0),
        })
    }

    /// Numbers the list from its base, leaving one position free before the entry at each of
    /// `ranks`, which are sorted. Rows first move above the highest position, since a unique key
    /// is checked row by row and a `CHECK` may forbid negatives.
    pub async fn make_room(
        &self,
        deadline: &Deadline<'_>,
        extent: &Extent,
        ranks: &[i64],
    ) -> Result<()> {
        if extent.length == 0 {
            return Ok(());
        }
        let (table, alias, order) = (self.plan.table(), self.plan.alias(), self.ordering.order);
        let (position, base) = (&order.column.name, order.base);
        let end = base.saturating_add(extent.length + ranks.len() as i64);
        let above = end.max(extent.highest.saturating_add(1));
        let start = || {
            let mut query = Query::default();
            let (first, lifted) = (query.bind(base, "int8"), query.bind(above, "int8"));
            (self.members(&mut query), first, lifted, query)
        };

        let (members, first, lifted, mut query) = start();
        let (ranked, ranks) = (lists::ranked(alias, order, ""), query.bind(ranks, "int8[]"));
        let moved = format!(
            "SELECT * FROM (SELECT {ranked} FROM {table} WHERE {members}) polyfk_ranked,
                 LATERAL (SELECT polyfk_rank + width_bucket(polyfk_rank, {ranks})) l (polyfk_new)
             WHERE polyfk_position <> {first} + polyfk_new"
        );
        query.with("polyfk_moved AS MATERIALIZED", &moved);
        let lift = query.finish(&format!(
            "UPDATE {table} SET {position} = {lifted} + polyfk_new FROM polyfk_moved
             WHERE {members} AND {}",
            row::is_at(alias, "polyfk_moved")
        ));
        lift.rows(deadline.session().await?).await?;

        let (members, first, lifted, query) = start();
        let lower = query.finish(&format!(
            "UPDATE {table} SET {position} = {position} - {lifted} + {first}
             WHERE {members} AND {position} >= {lifted}"
        ));
        lower.rows(deadline.session().await?).await.map(drop)
    }

    fn members(&self, query: &mut Query) -> String {
        let columns = self.ordering.per.iter().map(|field| field.column);
        let values = self.id.iter().map(Option::as_deref);
        let same = query.equal(self.plan.alias(), columns.zip(values));
        format!("{same} AND {} IS NOT NULL", self.ordering.order.column.name)
    }
}

/// A cascade can take an entry out of an ordered list, and the journal has no rank for it. It comes back
/// at its old position, which another entry may have by now, so its list is numbered anew.
pub async fn renumber_related(
    deadline: &Deadline<'_>,
    (plan, catalog): (&Plan<'_>, &Catalog),
    rows: &[Restored],
) -> Result<()> {
    let Some(order) = plan
        .other_associations(catalog)
        .find_map(|association| association.order.as_ref())
    else {
        return Ok(());
    };
    let places = Vec::from_iter(
        order
            .per
            .iter()
            .map(|column| Some(plan.layout.field(column)?.at)),
    );
    let owners = BTreeSet::from_iter(rows.iter().filter_map(|row| values(&row.image, &places)));
    let lists = Lists {
        table: plan.table(),
        alias: plan.alias(),
        order,
        owners: owners.into_iter().collect(),
    };
    if !lists.owners.is_empty() {
        let lifted = lists.lift().row(deadline.session().await?).await?;
        let (rows, positions): (_, Vec<i64>) = (Rows::read(&lifted), lifted.get("positions"));
        lists
            .lower(&rows, &positions)
            .rows(deadline.session().await?)
            .await?;
    }
    Ok(())
}
