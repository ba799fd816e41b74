//! The associations whose pair is the one that a journal batch was cleaned for.

use super::layout::{Field, Layout};
use super::types;
use crate::catalog::{Association, Catalog, Home, Undo};
use crate::store::journal::Batch;

pub struct Site<'a> {
    pub association: &'a Association,
    pub home: &'a Home,
    pub layout: Layout,
    /// The type column, if any, then the id columns. For an expression, the columns that it reads.
    pub pair: Vec<Field<'a>>,
    /// The rows were deleted, and not updated.
    pub deleted: bool,
}

impl<'a> Site<'a> {
    /// Never empty, and the likeliest comes first. The error says what the configuration lacks.
    pub fn all(catalog: &'a Catalog, batch: &Batch) -> Result<Vec<Self>, String> {
        let laid_out = |place: fn(&Batch, &Home) -> Option<Layout>| {
            let associations = catalog.associations.iter();
            let homes = associations.flat_map(|a| a.homes.iter().map(move |home| (&**a, home)));
            Vec::from_iter(homes.filter_map(|(a, home)| Some((a, home, place(batch, home)?))))
        };
        let mut homes = laid_out(Layout::by_number);
        if homes.is_empty() {
            homes = laid_out(Layout::by_name);
        }
        let same_table = homes.iter().any(|home| home.0.name == batch.association);
        let sites = homes.into_iter();
        let mut sites = Vec::from_iter(sites.filter_map(|(a, h, l)| Self::new(batch, a, h, l)));
        sites.sort_by_key(|site| {
            let mut cases = site.association.cases.iter();
            (
                site.pair.iter().any(|f| site.layout.is_heir(f.column)),
                site.association.name != batch.association,
                !cases.any(|case| types::points_at(case, &batch.meaning)),
            )
        });
        match (sites.is_empty(), catalog.get(&batch.association)) {
            (false, _) => Ok(sites),
            (true, None) => Err("no association has this name now".to_owned()),
            (true, _) if same_table => Err("its type and id were in other columns then".to_owned()),
            (true, _) => Err(format!("its table was {} then", batch.table.label())),
        }
    }

    fn new(
        batch: &Batch,
        association: &'a Association,
        home: &'a Home,
        mut layout: Layout,
    ) -> Option<Self> {
        if super::computed::applies(batch, association) {
            return super::computed::site(batch, association, home, layout);
        }
        // The file vouches for a column that has replaced one of the pair under its name.
        for column in association.pair() {
            layout.inherit(batch, column);
        }
        let pair = association.pair().map(|column| layout.field(column));
        let pair: Vec<_> = pair.collect::<Option<_>>()?;
        let (types, ids) = pair.split_at(usize::from(association.type_column.is_some()));
        let rows = || batch.old_rows.iter();
        let same_type = match (types, batch.type_value.as_deref()) {
            ([], None) => true,
            ([field], Some(value)) => rows().all(|image| {
                let (column, text) = field.with(image);
                text.map(|text| column.canonical(text)) == Some(value)
            }),
            _ => false,
        };
        // A replacement may have existed already, as a copy of the id.
        let same_id = |(field, name): (&Field, &String)| {
            let took_over = field.column.name.bare() == name;
            let copies = |at| took_over && rows().all(|image| image[at] == image[field.at]);
            batch
                .place(name)
                .is_some_and(|at| at == field.at || copies(at))
        };
        let same_ids =
            ids.len() == batch.id_columns.len() && ids.iter().zip(&batch.id_columns).all(same_id);
        (same_type && same_ids).then_some(Self {
            association,
            home,
            layout,
            pair,
            deleted: association.undos(batch.action).contains(&Undo::Insert),
        })
    }

    /// Why the batch's rows cannot be restored without their missing columns.
    pub fn unplaced(&self, batch: &Batch) -> Option<String> {
        let (layout, deleted) = (&self.layout, self.deleted);
        let key = self.home.key();
        let new_key = key.iter().any(|column| layout.field(column).is_none());
        let changed = |at: usize| {
            let mut images = batch.old_rows.iter().zip(batch.new_rows.iter().flatten());
            images.any(|(old, new)| old[at] != new[at])
        };
        let needed = |&&at: &&usize| {
            // It may have been the key, and rows that are alike without it are not the same.
            let identifies = !deleted && new_key;
            identifies || (layout.uncertain && (deleted || key.is_empty() || changed(at)))
        };
        let needed = layout.missing.iter().filter(needed);
        let names = Vec::from_iter(needed.map(|&at| batch.columns[at].as_str()));
        (!names.is_empty()).then(|| {
            format!(
                "cannot tell which column of {} now holds {}; give it that name for the undo",
                self.home.table.name().label(),
                names.join(", ")
            )
        })
    }
}
