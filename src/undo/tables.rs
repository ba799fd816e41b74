//! The tables that the journal names beside those of the references. The file may no longer list them.

use super::layout::Layout;
use super::site::Site;
use crate::catalog::{Association, Home, Table};
use crate::config::Action;
use crate::postgres::{Qualified, Result, Session};
use crate::store::journal::{self, Batch, Format};

pub struct Tables(Vec<Home>);

impl Tables {
    pub async fn load(session: &Session, batches: &[i64]) -> Result<Self> {
        let format = Format::read(session).await?;
        let oids = journal::related_tables(session, format, batches).await?;
        let tables = Table::load_all(session, &oids).await?.into_iter();
        Ok(Self(tables.map(|table| Home::of(table.into())).collect()))
    }

    /// The table that had this oid and name. Where the two lead to different tables, as after a swap,
    /// it is the one that `is_in_use` today.
    pub fn choose(
        &self,
        oid: Option<u32>,
        name: &Qualified,
        is_in_use: impl Fn(u32) -> bool,
    ) -> Option<&Home> {
        let numbered = self.0.iter().find(|home| Some(home.table.root.oid) == oid);
        let named = self.0.iter().find(|home| home.table.name() == name);
        match (numbered, named) {
            (Some(one), Some(other)) if one.table.root.oid != other.table.root.oid => [other, one]
                .into_iter()
                .find(|home| is_in_use(home.table.root.oid)),
            _ => numbered.or(named),
        }
    }

    /// Where the batch's rows belong, with the foreign key in place of a pair.
    pub fn site<'a>(&'a self, batch: &Batch, association: &'a Association) -> Option<Site<'a>> {
        let oid = batch.origin.as_ref().map(|origin| origin.table);
        let home = self.choose(oid, &batch.table, |oid| {
            association.related.position(oid).is_some()
        })?;
        let layout = Layout::by_number(batch, home).or_else(|| Layout::by_name(batch, home))?;
        let fields = home
            .table
            .columns
            .iter()
            .filter_map(|column| layout.field(column));
        let pair = fields.filter(|field| batch.id_columns.contains(&batch.columns[field.at]));
        Some(Site {
            association,
            home,
            pair: pair.collect(),
            layout,
            deleted: batch.action == Action::Delete,
        })
    }
}
