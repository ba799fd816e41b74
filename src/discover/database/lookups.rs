//! Pairs whose type is a key into a table of class or table names, such as `django_content_type`.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::classes::{self, Fit};
use super::knowledge::KNOWN;
use super::pairs::{self, LIKELY, Lookup, Models, Pair, can_be_id, id_stems};
use super::relation::holds_names;
use super::sampler::MOST_MODELS;
use super::{Database, Relation, Schema};
use crate::catalog::{Column, Kind};
use crate::discover::words::{among, ending, is_able, split, squash};
use crate::postgres::Result;

const CONTENT_TYPES: &str = "django_content_type";

/// What each table was found to list, by its oid and key. `None` if that is no classes or tables.
pub type Lookups = HashMap<(u32, i16), Option<Models>>;

impl Database<'_> {
    /// The pairs of one table. `named` are those that its columns' names suggest.
    pub(super) async fn by_lookup<'t>(
        &self,
        table: &'t Relation,
        named: &[Pair<'_>],
        lookups: &mut Lookups,
    ) -> Result<Vec<Pair<'t>>> {
        let mut ranked = Vec::new();
        for kind in table.columns.iter().filter(|kind| !table.is_key(kind)) {
            let Some((lookup, key)) = referred(&self.schema, table, kind) else {
                continue;
            };
            let is_django = lookup.bare_name() == CONTENT_TYPES;
            for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
                let has_own_type = |pair: &Pair<'_>| {
                    pair.uses(id) && !pair.uses(kind) && pair.score >= LIKELY && !is_django
                };
                let rank = rank(&self.schema, table, kind, id, is_django);
                let Some(rank) = rank.filter(|_| !named.iter().any(has_own_type)) else {
                    continue;
                };
                let place = (lookup.oid(), key.number);
                let models = match lookups.get(&place) {
                    Some(models) => models.clone(),
                    None => self.read_lookup(lookup, key).await?.map(Rc::new),
                };
                lookups.insert(place, models.clone());
                if let Some(models) = models {
                    let evidence = format!("a reference to {}", lookup.bare_name());
                    let pair = Pair::new(table, kind, id).declared(&evidence);
                    ranked.push((rank, Pair { models, ..pair }));
                }
            }
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        Ok(match_up(ranked.into_iter().map(|(_, pair)| pair).collect()))
    }

    async fn read_lookup(&self, table: &Relation, key: &Column) -> Result<Option<Lookup>> {
        let mut lookup = Lookup::default();
        let name = if table.bare_name() == CONTENT_TYPES {
            lookup.is_django = true;
            "app_label::text || '.' || model::text".to_owned()
        } else {
            match self.name_column(table).await? {
                Some(column) => format!("left({}::text, 500)", column.name),
                None => return Ok(None),
            }
        };
        let (key, table) = (&key.name, table.name());
        let sql = format!("SELECT {key}::text, {name} FROM {table} LIMIT {MOST_MODELS}");
        for row in self.attempt(&sql, &[]).await?.unwrap_or_default() {
            if let (Some(key), Some(name)) = (row.try_get(0)?, row.try_get(1)?) {
                lookup.names.insert(key, name);
            }
        }
        // A list has a row for each class, unlike a table whose rows each store their own class.
        let distinct: HashSet<_> = lookup.names.values().collect();
        Ok((distinct.len() * 2 >= lookup.names.len()).then_some(lookup))
    }

    /// The column whose values name the most tables. In an empty table, the names have to tell.
    async fn name_column<'t>(&self, table: &'t Relation) -> Result<Option<&'t Column>> {
        let own = pairs::by_name(&self.schema, table);
        let is_free = |c: &Column| !own.iter().any(|pair| pair.score >= LIKELY && pair.uses(c));
        let texts = table.columns.iter().filter(|column| holds_names(column));
        let columns: Vec<_> = texts.filter(|column| is_free(column)).collect();
        if columns.is_empty() || !table.can_sample() || table.rows > MOST_MODELS {
            return Ok(None);
        }
        let values = self.glance(table, &columns).await?;
        if values.iter().all(Vec::is_empty) {
            let is_list = ending(&squash(table.bare_name()), &KNOWN.tables.class_lists).is_some();
            let tells = |column: &&Column| match squash(column.name.bare()).as_str() {
                "name" | "value" | "model" => is_list && table.columns.len() <= 6,
                name => name.ends_with("name") && among(name, &KNOWN.columns.models),
            };
            return Ok(columns.into_iter().find(tells));
        }
        let names_table = |value: &&String| {
            let tables = classes::tables(&self.schema, table, value);
            tables.first().is_some_and(|(_, fit)| *fit < Fit::Partial)
        };
        let counts = columns.into_iter().zip(values).filter_map(|(column, all)| {
            let count = all.iter().filter(names_table).count();
            // A caption such as `Blog post` can name a table too, but is less reliable.
            let is_code = all.iter().all(|value| !value.contains(' '));
            let tells = among(&squash(column.name.bare()), &KNOWN.columns.models);
            let is_list = count * 2 > all.len() || count >= 10 || tells && count > 0;
            is_list.then_some((column, (tells, count, is_code)))
        });
        Ok(counts.max_by_key(|(_, score)| *score).map(|best| best.0))
    }
}

/// The table and the column that `kind` refers to, by a foreign key or else by its name.
fn referred<'a>(
    schema: &'a Schema,
    table: &Relation,
    kind: &Column,
) -> Option<(&'a Relation, &'a Column)> {
    if among(kind.name.bare(), &KNOWN.columns.own_class_keys) {
        return None;
    }
    if let Some(key) = table.foreign_key(kind) {
        let lookup = schema
            .by_oid(key.table)
            .filter(|_| key.columns.len() == 1)?;
        return Some((lookup, lookup.column(&key.key)?));
    }
    let name = squash(kind.name.bare());
    let words = split(kind.name.bare());
    let is_type = |word: &str| among(word, "class classname entity kind model object table type");
    let name = name.strip_suffix("id").unwrap_or(&name);
    if !(is_type(name) || words.iter().any(|word| is_type(word)))
        || !matches!(kind.kind, Kind::Integer | Kind::Uuid)
    {
        return None;
    }
    // `source_entity_type_id` and `entity_type_source_id` can both refer to `entity_types`.
    let runs = (1..=words.len())
        .rev()
        .flat_map(|count| words.windows(count));
    let runs = runs.filter(|run| run.iter().any(|word| is_type(word)));
    let mut names = [name.to_owned()].into_iter().chain(runs.map(<[_]>::concat));
    let lookup = (name.ends_with("contenttype"))
        .then(|| schema.beside(table, CONTENT_TYPES))
        .flatten()
        .or_else(|| names.find_map(|name| schema.named_by(table, &name)))?;
    Some((lookup, lookup.sole_key()?))
}

/// The words of a column's name that say which pair it belongs to.
fn core(column: &Column) -> Vec<String> {
    let mut words = split(column.name.bare());
    words.retain(|word| !among(word, &KNOWN.columns.filler));
    words
}

/// How well an id column goes with a type column. Lower is better.
fn rank(schema: &Schema, table: &Relation, kind: &Column, id: &Column, sure: bool) -> Option<u8> {
    let (name, stems) = (squash(id.name.bare()), id_stems(id));
    let is_id = !stems.is_empty() || name.ends_with("value") && id.kind == Kind::Integer;
    if !is_id || name.ends_with("typeid") || id.name == kind.name {
        return None;
    }
    let is_object = name.contains("obj");
    let together = table.indexes_together(kind, id);
    let has_table = stems.iter().any(|s| schema.named_by(table, s).is_some());
    let is_any = |stem: &String| among(stem, &KNOWN.stems.any_row) || is_able(stem);
    if core(kind) == core(id) && (!stems.is_empty() || !core(id).is_empty()) {
        Some(u8::from(!is_object))
    } else if is_object || !sure && !has_table && stems.iter().any(is_any) {
        Some(2 + u8::from(!together))
    } else {
        let is_role = !has_table && stems.iter().any(|stem| among(stem, &KNOWN.stems.roles));
        (together && id.name.bare().ends_with("_id") && (sure || is_role)).then_some(4)
    }
}

/// Gives each column to its best pair. A type column that is left over may describe an id that has
/// one already. The base class is then the one whose table holds the row, and all else is doubt.
fn match_up(ranked: Vec<Pair<'_>>) -> Vec<Pair<'_>> {
    let mut pairs: Vec<Pair<'_>> = Vec::new();
    for pair in &ranked {
        let is_taken = |own: &Pair<'_>| own.uses(pair.type_column) || own.uses(pair.id_column);
        if !pairs.iter().any(is_taken) {
            pairs.push(pair.clone());
        }
    }
    let is_base = |pair: &Pair<'_>| split(pair.type_column.name.bare()).contains(&"base".into());
    for spare in ranked {
        let [kind, id] = [spare.type_column, spare.id_column].map(core);
        let fits = id.iter().all(|word| kind.contains(word));
        if !fits || pairs.iter().any(|own| own.uses(spare.type_column)) {
            continue;
        }
        match pairs.iter_mut().find(|own| own.uses(spare.id_column)) {
            Some(own) if is_base(&spare) && !is_base(own) => *own = spare,
            Some(own) if is_base(&spare) || !is_base(own) => {
                let [a, b] = [&*own, &spare].map(|pair| pair.type_column.name.bare());
                own.doubt = Some(format!("either {a} or {b} could say which table is meant"));
            }
            _ => {}
        }
    }
    pairs
}
