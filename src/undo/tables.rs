//! The tables that the journal names beside those of the references. The file may no longer list them.

use super::layout::Layout;
use super::site::Site;
use crate::catalog::{Association, Home, Table};
use crate::config::Action;
use crate::postgres::{Result, Session};
use crate::store::journal::{self, Batch, Format};

pub struct Tables(Vec<Home>);

impl Tables {
    pub async fn load(session: &Session, batches: &[i64]) -> Result<Self> {
        let format = Format::read(session).await?;
        let oids = journal::related_tables(session, format, batches).await?;
        let tables = Table::load_all(session, &oids).await?.into_iter();
        Ok(Self(tables.map(|table| Home::of(table.into())).collect()))
    }

    pub fn find(&self, is_it: impl Fn(&Table) -> bool) -> Option<&Table> {
        self.0
            .iter()
            .map(|home| &*home.table)
            .find(|table| is_it(table))
    }

    /// Where the batch's rows belong, with the foreign key in place of a pair.
    pub fn site<'a>(&'a self, batch: &Batch, association: &'a Association) -> Option<Site<'a>> {
        let laid_out = |place: fn(&Batch, &Home) -> Option<Layout>| {
            self.0
                .iter()
                .find_map(|home| Some((home, place(batch, home)?)))
        };
        let (home, layout) = laid_out(Layout::by_number).or_else(|| laid_out(Layout::by_name))?;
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
