//! Reads a journal batch, and puts it in today's terms: association, columns, type values and zone.

use std::cell::RefCell;
use std::collections::HashMap;

use super::LOCKED;
use super::counter::Counter;
use super::layout::Layout;
use super::plan::Plan;
use super::related;
use super::report::Reason;
use super::site::Site;
use super::tables::Tables;
use super::types::{self, Choice, Verdict};
use crate::catalog::{Association, Broken, Case, Catalog, Home, Kind, Meaning, Part, junk};
use crate::postgres::{Class, Error, Result, Session};
use crate::sql::Query;
use crate::store::journal::{self, Batch, Format};
use crate::store::spelling;
use crate::store::tenants::Names;

/// A batch of which nothing can be restored.
pub struct Refusal {
    pub batch: Batch,
    pub reason: Reason,
    pub detail: String,
}

pub struct Reader<'a> {
    pub session: &'a Session,
    pub catalog: &'a Catalog,
    tables: &'a Tables,
    tenants: Names,
    pub format: Format,
    pub corrected_mapping: bool,
    /// By association and type value, whether the data still has references of that type.
    in_use: RefCell<HashMap<(String, String), bool>>,
}

impl<'a> Reader<'a> {
    pub async fn new(
        session: &'a Session,
        (catalog, tables): (&'a Catalog, &'a Tables),
        corrected_mapping: bool,
    ) -> Result<Self> {
        Ok(Self {
            session,
            catalog,
            tables,
            tenants: Names::read(session).await?,
            format: Format::read(session).await?,
            corrected_mapping,
            in_use: RefCell::default(),
        })
    }

    /// `None` if the batch has been pruned, or cannot be restored.
    pub async fn plan(&self, id: i64) -> Result<Option<Plan<'a>>> {
        Ok(self.read(id).await?.and_then(Result::ok))
    }

    /// `None` if the batch has been pruned.
    pub async fn read(&self, id: i64) -> Result<Option<Result<Plan<'a>, Refusal>>> {
        let Some(mut batch) = journal::batch(self.session, self.format, id).await? else {
            return Ok(None);
        };
        let refuse = |batch, reason, detail| {
            Ok(Some(Err(Refusal {
                batch,
                reason,
                detail,
            })))
        };
        if let Err(detail) = self.find_tenant(&mut batch) {
            return refuse(batch, Reason::NotConfigured, detail);
        }
        if let Some(detail) = self.broken(&batch) {
            return refuse(batch, Reason::Broken, detail);
        }
        let sites = match batch.origins {
            None => Site::all(self.catalog, &batch),
            Some(_) => self.related_sites(&batch),
        };
        let sites = match sites {
            Ok(sites) => sites,
            Err(detail) => return refuse(batch, Reason::NotConfigured, detail),
        };
        let locked = |error: &Error| super::locked_tenant(sites[0].association, error).is_some();
        let chosen = match self.choose(&batch, &sites).await {
            Err(error) if locked(&error) => {
                return refuse(batch, Reason::Locked, LOCKED.to_owned());
            }
            chosen => chosen?,
        };
        let site = chosen.as_ref().map_or(&sites[0], |(site, _)| site);
        batch.association.clone_from(&site.association.name);
        self.respell(&mut batch, site.home, &site.layout).await?;
        let case = match chosen {
            Ok((_, case)) => case,
            Err(detail) => return refuse(batch, Reason::NotConfigured, detail),
        };
        if let Some(detail) = site.unplaced(&batch) {
            return refuse(batch, Reason::Refused, detail);
        }
        let doubtful = match self.translate_other_types(&mut batch, site).await {
            Err(error) if locked(&error) => {
                return refuse(batch, Reason::Locked, LOCKED.to_owned());
            }
            doubtful => doubtful?,
        };
        if let (Some(was), Some(field)) = (batch.type_value.clone(), site.pair.first())
            && was != case.value
            && (site.association.type_column.iter())
                .any(|column| column.expression.is_none() && column.name == field.column.name)
            && batch.origins.is_none()
        {
            let values = batch.values_mut(field.at).flatten();
            for value in values.filter(|value| field.column.canonical(value) == was) {
                value.clone_from(&case.value);
            }
        }
        let mut plan = Plan::new(batch, site, case, doubtful, self.format.spelling);
        let find = |taken| Counter::find(self.tables, (&plan.batch, plan.association), taken);
        plan.counters = plan.batch.counters.iter().map(find).collect();
        Ok(Some(Ok(plan)))
    }

    /// Has a tenant's batch name the very schema that it came from, and never a later one of that name.
    fn find_tenant(&self, batch: &mut Batch) -> Result<(), String> {
        let name = batch.association.clone();
        let is_plain = self.catalog.get(&name).is_some_and(|a| a.tenant.is_none());
        match self.tenants.of(&name, batch.id).filter(|_| !is_plain) {
            Some((then, None)) => {
                return Err(format!(
                    "the schema that was called {then} then has been dropped"
                ));
            }
            Some((then, Some(now))) if then != now => batch.rename_schema(then, now),
            _ => {}
        }
        Ok(())
    }

    /// Why the batch's type cannot run. No other type may stand in for one that is only broken.
    fn broken(&self, batch: &Batch) -> Option<String> {
        let then = &batch.meaning;
        let is_its = |broken: &&Broken| match &broken.part {
            Part::Type { model, .. } if model.is_some() && then.model.is_some() => {
                *model == then.model
            }
            Part::Type { value, .. } => value.as_ref() == Some(&then.value),
            part => *part == Part::Whole,
        };
        let broken = self.catalog.broken_in(&batch.association).find(is_its)?;
        let problem = broken.problems.first()?;
        Some(format!("{}; {}", problem.message, problem.help))
    }

    /// As `Site::all`, for a batch of related rows.
    fn related_sites(&self, batch: &Batch) -> Result<Vec<Site<'a>>, String> {
        let associations = related::associations(self.catalog, batch);
        if associations.is_empty() {
            return Err("no association has this name now".to_owned());
        }
        let sites = associations.into_iter().map(|a| self.tables.site(batch, a));
        let gone = || {
            format!(
                "the table {} is gone, or has been replaced by one that the association does not reach",
                batch.table.label()
            )
        };
        sites.collect::<Option<_>>().ok_or_else(gone)
    }

    /// The association and case that the batch's references belong to now.
    async fn choose<'s>(
        &self,
        batch: &Batch,
        sites: &'s [Site<'a>],
    ) -> Result<Result<(&'s Site<'a>, &'a Case), String>> {
        let then = &batch.meaning;
        let choices = choices(sites.iter().map(|site| site.association));
        let unlisted = || format!("no target lists the type {:?} now", then.value);
        let (association, case) = match self.judge(then, &choices).await? {
            Verdict::Means(choice) => choice,
            Verdict::Unknown(detail) => return Ok(Err(detail)),
            Verdict::Unlisted | Verdict::Successor(_) => return Ok(Err(unlisted())),
        };
        // Another association stands in only for references to the same tables.
        let stands_in = association.name == batch.association
            || self.corrected_mapping
            || types::points_at(case, then);
        let site = sites
            .iter()
            .find(|s| s.association.name == association.name);
        let chosen = site.filter(|_| stands_in).map(|site| (site, case));
        Ok(chosen.ok_or_else(|| "no association has this name now".to_owned()))
    }

    /// A deleted row's other references come back with it. Returns the entries in which one of
    /// them might then point at another table.
    async fn translate_other_types(
        &self,
        batch: &mut Batch,
        site: &Site<'a>,
    ) -> Result<HashMap<usize, String>> {
        let (mut doubtful, mut changes) = (HashMap::new(), HashMap::new());
        for then in &batch.other_meanings {
            let Some(at) = batch.place(&then.column) else {
                continue;
            };
            let sharing = self.catalog.associations.iter().filter(|association| {
                let column = association.type_column.as_ref();
                let field = column.and_then(|column| site.layout.field(column));
                field.is_some_and(|f| f.at == at) && association.has_home(site.home)
            });
            let choices = choices(sharing.map(|association| &**association));
            let column = choices.first().and_then(|(a, _)| a.type_column.as_ref());
            let is_it = |value: &Option<String>| {
                let value = value.as_deref();
                value.map(|v| column.map_or(v, |c| c.canonical(v))) == Some(&then.value)
            };
            match self.judge(then, &choices).await? {
                Verdict::Means((_, case)) if case.value != then.value => {
                    let images = batch.old_rows.iter().filter(|image| is_it(&image[at]));
                    for image in images {
                        changes.insert((at, image[at].clone()), case.value.clone());
                    }
                }
                Verdict::Unknown(detail) if site.deleted => {
                    let entries = batch.old_rows.iter().enumerate();
                    let entries = entries.filter(|(_, image)| is_it(&image[at]));
                    doubtful.extend(entries.map(|(entry, _)| (entry, detail.clone())));
                }
                _ => {}
            }
        }
        // Each value is changed once, since two types may have traded theirs.
        for at in (0..batch.columns.len()).filter(|at| changes.keys().any(|key| key.0 == *at)) {
            for value in batch.values_mut(at) {
                if let Some(now) = changes.get(&(at, value.clone())) {
                    *value = Some(now.clone());
                }
            }
        }
        Ok(doubtful)
    }

    /// Never returns `Successor`.
    async fn judge(&self, then: &Meaning, choices: &[Choice<'a>]) -> Result<Verdict<'a>> {
        let verdict = types::judge(then, choices, self.corrected_mapping);
        let Verdict::Successor(choice @ (association, _)) = verdict else {
            return Ok(verdict);
        };
        let key = (association.name.clone(), then.value.clone());
        let known = self.in_use.borrow().get(&key).copied();
        let in_use = match known {
            Some(in_use) => in_use,
            None => self.has_references(association, &then.value).await?,
        };
        self.in_use.borrow_mut().insert(key, in_use);
        Ok(match (in_use, &then.model) {
            (false, _) => Verdict::Means(choice),
            (true, None) => Verdict::Unlisted,
            (true, Some(model)) => Verdict::Unknown(format!("no target has the model {model} now")),
        })
    }

    async fn has_references(&self, association: &Association, type_value: &str) -> Result<bool> {
        let (alias, mut query) = (association.alias(), Query::default());
        let column = association.type_column.iter();
        let mut conditions = query.equal(alias, column.map(|column| (column, Some(type_value))));
        for column in &association.id_columns {
            conditions += &format!(" AND {} IS NOT NULL", column.of(alias));
        }
        let table = association.table.name();
        let sql = format!("SELECT FROM {table} AS {alias} WHERE {conditions} LIMIT 1");
        let statement = query.finish(&sql);
        self.session.enter(association.schema()).await?;
        match junk::past(self.session, association, || statement.rows(self.session)).await {
            // The column cannot hold the value any more, as after an enum's label was renamed.
            Err(error) if error.class == Class::Refused => Ok(false),
            rows => Ok(!rows?.is_empty()),
        }
    }

    /// Has the server write again each value that may hold a `timestamptz`. Values are compared
    /// as text, and the cleanup may have run in another time zone.
    pub async fn respell(&self, batch: &mut Batch, home: &Home, layout: &Layout) -> Result<()> {
        let columns = home.table.columns.iter().filter(|column| {
            let zoneless = ["json", "jsonb", "xml", "timestamp", "interval"];
            column.kind == Kind::Other && !zoneless.contains(&column.base.name.bare())
        });
        for field in columns.filter_map(|column| layout.field(column)) {
            let values = batch.values_mut(field.at).flatten();
            let mut values = Vec::from_iter(values.filter(|value| may_hold_a_zone(value)));
            if values.is_empty() {
                continue;
            }
            let sql = format!(
                "SELECT ARRAY(SELECT value::{}::text FROM unnest($1::text[]) value)",
                field.column.base
            );
            let given = Vec::from_iter(values.iter().map(|value| value.as_str()));
            let respelled: Vec<String> = match self.session.query_one(&sql, &[&given]).await {
                // The row that does not fit its column is refused when it is restored.
                Err(error) if error.class == Class::Refused => continue,
                row => row?.try_get(0)?,
            };
            for (value, respelled) in values.iter_mut().zip(respelled) {
                **value = respelled;
            }
        }
        Ok(())
    }
}

fn choices<'a>(associations: impl Iterator<Item = &'a Association>) -> Vec<Choice<'a>> {
    let cases = associations.flat_map(|a| a.cases.iter().map(move |case| (a, case)));
    cases.collect()
}

/// Whether `value` has a time of day that a sign follows.
fn may_hold_a_zone(value: &str) -> bool {
    let signed = |after_colon: &str| {
        let rest = after_colon.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        rest.starts_with(['+', '-'])
    };
    spelling::raw(value).is_none() && value.split(':').skip(1).any(signed)
}
