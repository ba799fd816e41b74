//! Short cuts for integer suspects that lie close together, as those of a bulk delete mostly do.

use super::Scope;
use crate::catalog::{Id, Kind};
use crate::sql::{Query, all};

/// Ids that lie closer together than this are looked up as one range first.
const DENSE: u64 = 4;

/// A few ids are looked up as quickly by themselves.
const FEWEST_IDS: usize = 16;

/// Runs that are shorter than this on average save too little.
const SHORTEST_RUN: usize = 3;

impl<'a> Scope<'a> {
    /// As `find` with no ending, but it reads each run of consecutive suspects in one scan of the
    /// index. A run has no id that is not a suspect, and runs are used only if every suspect is
    /// orphaned. `None` where the ids or the table's indexes do not lend themselves to that.
    pub(super) fn find_in_runs(
        &self,
        query: &mut Query<'a>,
        ids: &'a [Id],
        columns: &str,
    ) -> Option<String> {
        let (association, table) = (self.association(), &self.home.table.root);
        let (Some(type_column), [column]) = (&association.type_column, &association.id_columns[..])
        else {
            return None;
        };
        // With any other index, or a plan made from statistics, the server may read the whole type
        // for each run. A range would also be looked for in every partition.
        let pair = [type_column.name.clone(), column.name.clone()];
        let has_order = table.indexes.iter().any(|index| index.starts_with(&pair));
        let is_fixed = self.home.indexed && self.targets_indexed() && table.is_leaf();
        if !has_order || !is_fixed || column.kind != Kind::Integer || association.computed.is_some()
        {
            return None;
        }
        let runs = runs(&numbers(ids)?);
        if runs.len() * SHORTEST_RUN > ids.len() {
            return None;
        }
        self.declare_orphaned(query, ids);
        let [first, last, ordinal] = [0, 1, 2]
            .map(|part| query.bind(Vec::from_iter(runs.iter().map(|run| run[part])), "int8[]"));
        let all_gone = format!(
            "(SELECT count(*) FROM polyfk_gone) = {}",
            query.bind(ids.len() as i64, "int8")
        );
        let body = format!(
            "SELECT * FROM unnest({first}, {last}, {ordinal}) WHERE {all_gone}\n  \
             UNION ALL SELECT polyfk_id_1, polyfk_id_1, polyfk_n FROM polyfk_gone WHERE NOT {all_gone}"
        );
        query.with(
            "polyfk_run (polyfk_first, polyfk_last, polyfk_from) AS MATERIALIZED",
            &body,
        );
        let id = column.of(self.alias());
        let in_run = format!("{id} BETWEEN polyfk_first AND polyfk_last");
        Some(format!(
            "SELECT polyfk_row.* FROM polyfk_run, LATERAL (\n  \
             SELECT polyfk_from + ({id} - polyfk_first) AS polyfk_n, {columns} FROM {}\n  \
             WHERE {}\n  ORDER BY {id} OFFSET 0) polyfk_row",
            self.table(),
            all([self.concerned(query), in_run])
        ))
    }
}

/// The least and the greatest of `ids`, if they are integers that nearly fill that range. A look
/// at a wider range could pass far more deleted keys than there are suspects.
pub(super) fn dense_range(ids: &[Id]) -> Option<[i64; 2]> {
    let numbers = numbers(ids)?;
    let (&least, &most) = (numbers.iter().min()?, numbers.iter().max()?);
    (most.abs_diff(least) < DENSE * ids.len() as u64).then_some([least, most])
}

/// `None` unless the ids are integers, and enough of them.
fn numbers(ids: &[Id]) -> Option<Vec<i64>> {
    let number = |id: &Id| match &id[..] {
        [part] => part.parse().ok(),
        _ => None,
    };
    (ids.len() >= FEWEST_IDS).then(|| ids.iter().map(number).collect())?
}

/// Each stretch that counts up by one: its first and last number, and the first one's ordinal.
fn runs(numbers: &[i64]) -> Vec<[i64; 3]> {
    let mut runs: Vec<[i64; 3]> = Vec::new();
    for (&number, ordinal) in numbers.iter().zip(1..) {
        match runs.last_mut() {
            Some([_, last, _]) if last.checked_add(1) == Some(number) => *last = number,
            _ => runs.push([number, number, ordinal]),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_ends_at_a_gap_at_a_step_back_and_at_the_greatest_number() {
        let (most, least) = (i64::MAX, i64::MIN);
        assert_eq!(
            runs(&[-1, 0, 1, 3, 4, 2, most, least]),
            [
                [-1, 1, 1],
                [3, 4, 4],
                [2, 2, 6],
                [most, most, 7],
                [least, least, 8]
            ]
        );
    }
}
