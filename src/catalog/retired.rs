//! Resolves the types whose table is gone for good. Each becomes a case with no target.
//!
//! Every reference of such a type is an orphan. So only the file can say that a type is retired, and
//! a type that anything maps to a table is refused instead.

use std::sync::Arc;

use super::resolve::Resolver;
use super::{Case, Column, Doubt, Part, Table};
use crate::config::{self, Problem};
use crate::postgres::Result;

impl Resolver<'_> {
    pub async fn add_retired(
        &mut self,
        settings: &config::Association,
        (table, type_column): (Option<&Table>, Option<&Column>),
        (cases, lookups): (&mut Vec<Case>, &mut Vec<Arc<Table>>),
    ) -> Result<()> {
        let of_association = std::mem::take(&mut self.problems);
        // A model whose content type is unknown may have any value.
        let unknown = self
            .broken
            .iter()
            .find(|(part, _)| matches!(part, Part::Type { value: None, .. }));
        let unknown = unknown.map(|(_, problems)| problems.clone());
        for retired in &settings.retired {
            let (types, place, known) = (&retired.types, &retired.place, self.broken.len());
            let values = self
                .type_values((types, place), table, type_column, lookups)
                .await?;
            // Once its content type or its enum label is gone too, no reference can be left.
            self.broken.truncate(known);
            let mut problems = std::mem::take(&mut self.problems);
            problems.retain(|problem| !problem.message.starts_with(NO_MODEL));
            if !problems.is_empty() {
                let part = Part::Type {
                    value: None,
                    model: types.model(),
                };
                self.broken.push((part, problems));
                continue;
            }
            for (value, found_by) in values {
                let part = Part::Type {
                    value: Some(value.clone()),
                    model: types.model(),
                };
                let known = cases.iter().find(|case| case.value == value);
                if let Some(target) = known.and_then(|case| case.targets.first()) {
                    let message = format!(
                        "type {value:?} is retired, and also has the table {}",
                        target.table.name().label()
                    );
                    let problem =
                        Problem::error(message, "remove one of the two entries").at(place);
                    self.broken.push((part, vec![problem]));
                } else if let Some(problems) = unknown.as_ref().filter(|_| types.model().is_none())
                {
                    self.broken.push((part, problems.clone()));
                } else if known.is_none() {
                    cases.push(Case {
                        value,
                        targets: Vec::new(),
                        lookups: Vec::from_iter(found_by),
                        doubt: Doubt::default(),
                    });
                }
            }
        }
        self.problems = of_association;
        Ok(())
    }
}

/// How the problem begins that a model has no content type.
pub(super) const NO_MODEL: &str = "django_content_type has no model";
