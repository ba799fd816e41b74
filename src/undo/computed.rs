//! Batches whose type or id came from an expression, or comes from one now.
//!
//! The journal has the type and id that each row was cleaned for. The row itself comes back as it
//! was, since an expression cannot be run backwards. So today's expressions read it first, and it
//! stays away if they would take it for a reference to anything else.

use tokio_postgres::types::Json;

use super::layout::Layout;
use super::plan::Plan;
use super::site::Site;
use crate::catalog::{Association, Home, Id, Undo, junk};
use crate::config::Action;
use crate::postgres::{Class, Result, Session};
use crate::sql::{Query, list, row};
use crate::store::journal::{Batch, Image};
use crate::store::spelling;

/// A row's type value and id. `None` where a part is null, or an expression fails.
type Reading = Option<(String, Id)>;

pub fn applies(batch: &Batch, association: &Association) -> bool {
    batch.origins.is_none() && (batch.ids.is_some() || association.computed.is_some())
}

/// The batch's place in `association`, if that has its name or reads the same columns.
pub fn site<'a>(
    batch: &Batch,
    association: &'a Association,
    home: &'a Home,
    mut layout: Layout,
) -> Option<Site<'a>> {
    for column in association.stored() {
        layout.inherit(batch, column);
    }
    let pair = Vec::from_iter(association.stored().filter_map(|c| layout.field(c)));
    let was_read = |at: usize| batch.id_columns.contains(&batch.columns[at]);
    let same_columns = batch.ids.is_some()
        && pair.len() == batch.id_columns.len()
        && pair.iter().all(|field| was_read(field.at));
    let first = batch.ids.as_ref().and_then(|ids| ids.first());
    let fits = first.map_or(batch.id_columns.len(), Vec::len) == association.id_columns.len()
        && batch.type_value.is_some() == association.type_column.is_some()
        && matches!(batch.action, Action::Delete | Action::Update);
    (fits && (same_columns || association.name == batch.association)).then(|| Site {
        association,
        home,
        layout,
        pair,
        deleted: association.undos(batch.action).contains(&Undo::Insert),
    })
}

/// The id that `entry` was cleaned for.
pub fn journalled_id(batch: &Batch, entry: usize) -> Id {
    if let Some(ids) = &batch.ids {
        return ids[entry].clone();
    }
    let places = batch.id_columns.iter().filter_map(|name| batch.place(name));
    let values = places.map(|at| batch.old_rows[entry][at].as_deref().unwrap_or_default());
    values.map(spelling::as_sent).collect()
}

/// Notes in `plan` the entries that would not come back as the reference that they were. With
/// `corrected`, the operator says that today's reading is the right one.
pub async fn vet(session: &Session, plan: &mut Plan<'_>, corrected: bool) -> Result<()> {
    if !applies(&plan.batch, plan.association) {
        return Ok(());
    }
    let association = plan.association;
    let images = Vec::from_iter(&plan.batch.old_rows);
    let readings = read(session, association, &plan.layout, &images).await?;
    let mut types = readings.iter().flatten().map(|(value, _)| value);
    if corrected && types.clone().all(|value| *value != plan.case.value) {
        plan.case = (types.find_map(|value| association.case(value))).unwrap_or(plan.case);
    }
    let was = plan.batch.type_value.clone().unwrap_or_default();
    let now = &plan.case.value;
    for (entry, reading) in readings.into_iter().enumerate() {
        let detail = match reading.filter(|(value, _)| association.case(value).is_some()) {
            Some((value, id)) if value == *now && corrected => {
                plan.corrected_ids.insert(entry, id);
                continue;
            }
            Some((value, id)) if value == *now && id == journalled_id(&plan.batch, entry) => continue,
            Some((value, _)) if value == *now => {
                "the file now reads another id in the row; if it was wrong then, use --corrected-mapping"
                    .to_owned()
            }
            Some((value, _)) => format!(
                "the row was cleaned as type {was:?}, and would come back as {value:?}, which means another table"
            ),
            None if was == *now => continue,
            None => format!(
                "the type {was:?} is called {now:?} now, and the value behind an expression cannot be rewritten"
            ),
        };
        plan.doubtful.insert(entry, detail);
    }
    Ok(())
}

/// What `association` finds in each of `images`. A column that they lack counts as null.
pub async fn read(
    session: &Session,
    association: &Association,
    layout: &Layout,
    images: &[&Image],
) -> Result<Vec<Reading>> {
    let alias = association.alias();
    let columns = association.stored().zip(0..).map(|(column, n)| {
        let value = column.receive(&format!("(polyfk_image ->> {n})"));
        let collation = column.collation.as_ref().map(|c| format!(" COLLATE {c}"));
        let collation = collation.unwrap_or_default();
        format!("({value})::{}{collation} AS {}", column.base, column.name)
    });
    let columns = list(columns);
    let types = association.type_column.iter();
    let types = types.map(|c| c.send_id(&format!("({})", c.text_of(&c.unguarded(alias)))));
    let ids = association.id_columns.iter();
    let pair = row::array(types.chain(ids.map(|c| c.send_id(&c.unguarded(alias)))));
    let values = |image: &&Image| {
        let value = |column| layout.field(column)?.with(image).1.map(spelling::as_sent);
        Vec::from_iter(association.stored().map(value))
    };
    let (mut readings, mut parts) = (Vec::new(), vec![images]);
    while let Some(part) = parts.pop() {
        let mut query = Query::default();
        let given = query.bind(Json(Vec::from_iter(part.iter().map(values))), "json");
        let statement = query.finish(&format!(
            "SELECT {pair} FROM (SELECT polyfk_n, {columns}\n  FROM json_array_elements({given}) \
             WITH ORDINALITY polyfk_given (polyfk_image, polyfk_n)) {alias} ORDER BY polyfk_n"
        ));
        match statement.rows(session).await {
            Ok(rows) => readings.extend(rows.iter().map(|row| {
                let parts: Vec<Option<String>> = row.get(0);
                let mut id = parts.into_iter().collect::<Option<Id>>()?;
                let value = association.type_column.as_ref().map(|_| id.remove(0));
                Some((value.unwrap_or_default(), id))
            })),
            Err(error)
                if error.class != Class::Refused && !junk::may_explain(association, &error) =>
            {
                return Err(error);
            }
            Err(_) if part.len() <= 1 => readings.extend(part.iter().map(|_| None)),
            Err(_) => {
                let (first, second) = part.split_at(part.len() / 2);
                parts.extend([second, first]);
            }
        }
    }
    Ok(readings)
}
