//! The first pass: counts an association's references, and notes which pages hold orphans.

use std::collections::{BTreeMap, HashSet};
use std::time::Instant;

use super::pages::Pages;
use super::survey::{Survey, past_locks, survey};
use super::{Phase, Request, Sweep};
use crate::catalog::junk::Junk;
use crate::catalog::{Home, Unlisted, label_unlisted};
use crate::postgres::{Class, Result};
use crate::sql::Page;

/// A column of junk can hold as many values as rows.
const MOST_UNKNOWN_TYPES: usize = 100;

#[derive(Debug, Default)]
pub struct Count<'a> {
    pub half_null: u64,
    pub junk: Junk,
    /// The types that this or another association on the same pair lists.
    listed: HashSet<String>,
    /// References whose type no target lists.
    pub unknown: u64,
    pub unknown_types: BTreeMap<String, u64>,
    /// One for each of `unknown_types`.
    pub unknown_labels: Vec<String>,
    /// One for each case of the request.
    pub cases: Vec<Tally>,
    pub dirty: Vec<DirtyPage<'a>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub references: u64,
    pub orphans: u64,
    /// They have no target, and a shelter holds their row. They are not among `orphans`.
    pub sheltered: u64,
    pub malformed: u64,
}

impl Tally {
    /// The references that have no target.
    pub fn missing(self) -> u64 {
        self.orphans + self.sheltered
    }
}

#[derive(Debug)]
pub struct DirtyPage<'a> {
    pub home: &'a Home,
    pub page: Page,
    /// The orphans of each case of the request.
    pub orphans: Vec<u64>,
}

impl Sweep<'_> {
    pub(super) async fn count<'a>(&self, request: &Request<'a>) -> Result<Count<'a>> {
        let mut count = Count {
            listed: Unlisted::listed(self.catalog, request.association)
                .into_iter()
                .map(str::to_owned)
                .collect(),
            cases: vec![Tally::default(); request.cases.len()],
            ..Count::default()
        };
        for home in &request.association.homes {
            self.count_table(request, home, &mut count).await?;
        }
        let unknown = Vec::from_iter(count.unknown_types.keys().map(String::as_str));
        count.unknown_labels = label_unlisted(self.session, request.association, &unknown).await?;
        Ok(count)
    }

    async fn count_table<'a>(
        &self,
        request: &Request<'a>,
        home: &'a Home,
        count: &mut Count<'a>,
    ) -> Result<()> {
        let mut pages = past_locks(|| Pages::of(self.session, home)).await?;
        // The daemon's sweeps stand in for deletes that it may have missed, often in a migration.
        // An orphan whose type is being rewritten moves in the pair's index, and not in the key's.
        if !self.defer
            && let Some((half_null, ranges)) =
                self.count_ranges(request, home, pages.clone()).await?
        {
            count.half_null += half_null;
            for (page, survey) in ranges {
                count.add(request, survey, home, &page);
            }
            return Ok(());
        }
        let (mut previous, mut seen): (Option<Page>, u64) = (None, 0);
        while !previous.as_ref().is_some_and(Page::is_last) {
            let name = &request.association.name;
            self.observer
                .progress(name, Phase::Counting, seen, pages.estimated_rows.max(seen));
            let started = Instant::now();
            let page = past_locks(|| pages.after(self.session, previous.as_ref())).await?;
            let survey = match survey(self.session, request, (home, &page), false).await {
                Err(error) if error.class == Class::Timeout && pages.shrink() => continue,
                survey => survey?,
            };
            pages.adapt(started.elapsed());
            seen += survey.references();
            count.add(request, survey, home, &page);
            previous = Some(page);
        }
        Ok(())
    }
}

impl<'a> Count<'a> {
    fn add(&mut self, request: &Request, survey: Survey, home: &'a Home, page: &Page) {
        self.half_null += survey.half_null;
        self.junk.add(survey.junk);
        for (value, rows) in survey.types {
            if let Some(index) = request.cases.iter().position(|case| case.value == value) {
                self.cases[index].references += rows;
            } else if !self.listed.contains(&value) {
                self.unknown += rows;
                let listed = &mut self.unknown_types;
                if listed.len() < MOST_UNKNOWN_TYPES || listed.contains_key(&value) {
                    *listed.entry(value).or_default() += rows;
                }
            }
        }
        for (tally, found) in self.cases.iter_mut().zip(&survey.cases) {
            tally.orphans += found.orphans;
            tally.sheltered += found.missing.saturating_sub(found.orphans);
            tally.malformed += found.malformed;
        }
        if survey.cases.iter().any(|found| found.orphans > 0) {
            self.dirty.push(DirtyPage {
                home,
                page: page.clone(),
                orphans: survey.cases.iter().map(|found| found.orphans).collect(),
            });
        }
    }
}
