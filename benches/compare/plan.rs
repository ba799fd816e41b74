//! Who is measured, how often, in what order and at what size.

use std::fmt::Display;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::contender::Contender;
use crate::table::{Reading, Row};

pub struct Plan<'a> {
    pub scenario: &'static str,
    pub rounds: usize,
    /// The factor on every size and duration.
    pub scale: f64,
    /// The contenders that the command line names. If it names none, all take part.
    pub only: &'a [Contender],
}

impl Plan<'_> {
    /// Never below 12, so that there is something left to divide into quarters or among clients.
    pub fn count(&self, full: i64) -> i64 {
        ((full as f64 * self.scale).round() as i64).max(12)
    }

    pub fn duration(&self, full: Duration) -> Duration {
        full.mul_f64(self.scale).max(Duration::from_secs(1))
    }

    /// Those of a scenario's contenders that the command line lets in.
    pub fn contenders(&self, entered: &[Contender]) -> Result<Vec<Contender>> {
        let mut chosen = entered.to_vec();
        chosen.retain(|contender| self.only.is_empty() || self.only.contains(contender));
        ensure!(
            !chosen.is_empty(),
            "--only names none of this scenario's contenders"
        );
        Ok(chosen)
    }

    /// Measures every entrant once in each round. Each round starts with the next entrant, so
    /// that drift in the machine, or the aftermath of a heavy run, favours nobody.
    pub fn interleave<T: Display>(
        &self,
        entrants: &[T],
        mut measure: impl FnMut(&T) -> Result<Reading>,
    ) -> Result<Vec<Row>> {
        let mut rows: Vec<Row> = entrants.iter().map(Row::new).collect();
        for round in 0..self.rounds {
            for turn in 0..entrants.len() {
                let index = (round + turn) % entrants.len();
                let entrant = &entrants[index];
                let reading = measure(entrant).with_context(|| entrant.to_string())?;
                eprintln!(
                    "{} {}/{} {entrant}: {reading}",
                    self.scenario,
                    round + 1,
                    self.rounds
                );
                rows[index].rounds.push(reading);
            }
        }
        Ok(rows)
    }
}
