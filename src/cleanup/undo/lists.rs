//! Making room in an ordered list.

use super::deadline::Deadline;
use super::history::ListId;
use super::plan::{Ordering, Plan};
use super::statement::Values;
use crate::postgres::{Result, Session};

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
        let nowait = deadline.nowait();
        let mut values = Values::default();
        let (table, members) = (self.table(), self.members(&mut values));
        let sql = format!(
            "SELECT count(*) FROM (SELECT FROM {table} WHERE {members} FOR UPDATE{nowait}) locked"
        );
        values.query(session, &sql).await.map(drop)
    }

    /// A statement of its own, which sees what the holders of the locks committed.
    pub async fn extent(&self, session: &Session) -> Result<Extent> {
        let mut values = Values::default();
        let (table, members) = (self.table(), self.members(&mut values));
        let position = &self.ordering.order.column.name;
        let sql = format!(
            "SELECT count(*), ceil(max({position})::numeric)::int8 FROM {table} WHERE {members}"
        );
        let rows = values.query(session, &sql).await?;
        let row = rows.first();
        Ok(Extent {
            length: row.map_or(0, |row| row.get(0)),
            highest: row.and_then(|row| row.get(1)).unwrap_or(0),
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
        let (table, alias) = (self.table(), self.plan.alias());
        let (position, base) = (&self.ordering.order.column.name, self.ordering.order.base);
        let end = base.saturating_add(extent.length + ranks.len() as i64);
        let above = end.max(extent.highest.saturating_add(1));

        let mut values = Values::default();
        let members = self.members(&mut values);
        let ranks: Vec<_> = ranks.iter().map(i64::to_string).collect();
        let ranks = values.bind(Some(&format!("{{{}}}", ranks.join(","))));
        let (first, lifted) = (values.number(base), values.number(above));
        let lift = format!(
            "WITH polyfk_ranked AS (
                 SELECT tableoid AS polyfk_table, ctid AS polyfk_ctid, {position} AS polyfk_position,
                        row_number() OVER (ORDER BY {position}, ctid) - 1 AS polyfk_rank
                 FROM {table} WHERE {members}
             ), polyfk_moved AS MATERIALIZED (
                 SELECT * FROM polyfk_ranked,
                      LATERAL (SELECT polyfk_rank + width_bucket(polyfk_rank, {ranks}::int8[])) l (polyfk_new)
                 WHERE polyfk_position <> {first} + polyfk_new
             )
             UPDATE {table} SET {position} = {lifted} + polyfk_new FROM polyfk_moved
             WHERE {members} AND {alias}.tableoid = polyfk_table AND {alias}.ctid = polyfk_ctid"
        );
        values.query(deadline.session().await?, &lift).await?;

        let mut values = Values::default();
        let members = self.members(&mut values);
        let (first, lifted) = (values.number(base), values.number(above));
        let lower = format!(
            "UPDATE {table} SET {position} = {position} - {lifted} + {first}
             WHERE {members} AND {position} >= {lifted}"
        );
        values
            .query(deadline.session().await?, &lower)
            .await
            .map(drop)
    }

    fn table(&self) -> String {
        format!("{} AS {}", self.plan.home.sql(), self.plan.alias())
    }

    fn members(&self, values: &mut Values) -> String {
        let columns = self.ordering.per.iter().map(|field| field.column);
        let same = values.equal(
            self.plan.alias(),
            columns.zip(self.id.iter().map(Option::as_deref)),
        );
        format!("{same} AND {} IS NOT NULL", self.ordering.order.column.name)
    }
}
