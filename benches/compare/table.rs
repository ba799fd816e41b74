//! A scenario's readings, and the medians and ratios that summarise them.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What one entrant showed in one round. A measure's name ends in its unit.
#[derive(Default, Serialize, Deserialize)]
pub struct Reading(BTreeMap<String, f64>);

impl Reading {
    pub fn with(mut self, measure: &str, value: impl Into<Option<f64>>) -> Self {
        if let Some(value) = value.into() {
            self.0.insert(measure.to_owned(), value);
        }
        self
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self
            .0
            .iter()
            .map(|(name, value)| format!("{name}={value:.2}"));
        f.write_str(&pairs.collect::<Vec<_>>().join(" "))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub name: String,
    pub rounds: Vec<Reading>,
}

impl Row {
    pub fn new(name: &impl ToString) -> Row {
        Row {
            name: name.to_string(),
            rounds: Vec::new(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Column {
    pub title: String,
    pub measure: String,
    /// The row whose reading from the same round divides this one.
    pub against: Option<String>,
}

impl Column {
    pub fn plain(title: &str, measure: &str) -> Column {
        Column {
            title: title.to_owned(),
            measure: measure.to_owned(),
            against: None,
        }
    }

    pub fn ratio(title: &str, measure: &str, against: impl ToString) -> Column {
        Column {
            against: Some(against.to_string()),
            ..Column::plain(title, measure)
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Table {
    pub title: String,
    pub workload: String,
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
}

/// A value over all rounds.
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
}

impl Table {
    pub fn rounds(&self) -> usize {
        self.rows.first().map_or(0, |row| row.rounds.len())
    }

    /// `None` where the row, or the one it is compared with, lacks the measure.
    pub fn cell(&self, row: &Row, column: &Column) -> Option<Spread> {
        let series = |row: &Row| -> Option<Vec<f64>> {
            let value = |reading: &Reading| reading.0.get(&column.measure).copied();
            row.rounds.iter().map(value).collect()
        };
        let mut values = series(row)?;
        if let Some(name) = &column.against {
            let baseline = series(self.rows.iter().find(|row| row.name == *name)?)?;
            values = values.iter().zip(baseline).map(|(a, b)| a / b).collect();
        }
        Some(Spread {
            median: quantile(&values, 0.5)?,
            least: quantile(&values, 0.0)?,
            most: quantile(&values, 1.0)?,
        })
    }
}

/// Interpolates between the two nearest values.
pub fn quantile(values: &[f64], fraction: f64) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = sorted.len().checked_sub(1)? as f64 * fraction;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    Some(below + (above - below) * rank.fract())
}

pub fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

/// `1234567` as `1,234,567`.
pub fn grouped(count: i64) -> String {
    if count.abs() < 1000 {
        count.to_string()
    } else {
        format!("{},{:03}", grouped(count / 1000), count.abs() % 1000)
    }
}
