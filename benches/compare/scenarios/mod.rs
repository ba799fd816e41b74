//! The workloads, in the order of the report.

mod backlog;
mod bulk;
mod clients;
mod fan_out;
mod growth;
mod idle;
mod single;
mod steady;
mod sweep;
mod tenants;
mod wait;
mod wal_level;

use anyhow::Result;

use crate::keys::Keys;
use crate::plan::Plan;
use crate::table::Table;

pub struct Scenario {
    pub name: &'static str,
    pub about: &'static str,
    pub rounds: usize,
    pub measure: fn(&Plan) -> Result<Table>,
}

/// The scenario that the chart shows.
pub const HEADLINE: &str = "bulk";

pub const ALL: &[Scenario] = &[
    Scenario {
        name: HEADLINE,
        about: "100,000 deletes in one statement, with set_null",
        rounds: 3,
        measure: bulk::set_null,
    },
    Scenario {
        name: "bulk-delete",
        about: "The same with on_delete = \"delete\"",
        rounds: 7,
        measure: |plan| bulk::delete(plan, Keys::Bigint),
    },
    Scenario {
        name: "bulk-uuid",
        about: "The same with UUID keys",
        rounds: 3,
        measure: |plan| bulk::delete(plan, Keys::Uuid),
    },
    Scenario {
        name: "bulk-text",
        about: "The same with a text id column",
        rounds: 3,
        measure: |plan| bulk::delete(plan, Keys::TextIds),
    },
    Scenario {
        name: "single",
        about: "One delete at a time, from commit to clean",
        rounds: 5,
        measure: single::measure,
    },
    Scenario {
        name: "wait",
        about: "A delete and polyfk.wait_for_cleanup(), from one caller and from 50",
        rounds: 5,
        measure: wait::measure,
    },
    Scenario {
        name: "clients",
        about: "Single-row deletes from four clients, as fast as they can",
        rounds: 21,
        measure: clients::measure,
    },
    Scenario {
        name: "steady",
        about: "The lag at a fixed rate, for long enough to include the second look",
        rounds: 1,
        measure: steady::measure,
    },
    Scenario {
        name: "growth",
        about: "Time and memory for 200,000 and 2,000,000 deletes in one transaction",
        rounds: 3,
        measure: growth::measure,
    },
    Scenario {
        name: "backlog",
        about: "A million deletes that wait under a pause or a delay",
        rounds: 1,
        measure: backlog::measure,
    },
    Scenario {
        name: "fan-out",
        about: "One target with a million references, beside another association",
        rounds: 3,
        measure: fan_out::measure,
    },
    Scenario {
        name: "wide",
        about: "50 associations over 200 tables",
        rounds: 3,
        measure: bulk::wide,
    },
    Scenario {
        name: "sweep",
        about: "A sweep against one anti-join",
        rounds: 5,
        measure: |plan| sweep::measure(plan, Keys::Bigint),
    },
    Scenario {
        name: "sweep-uuid",
        about: "The same with UUID keys",
        rounds: 3,
        measure: |plan| sweep::measure(plan, Keys::Uuid),
    },
    Scenario {
        name: "sweep-text",
        about: "The same with a text id column",
        rounds: 3,
        measure: |plan| sweep::measure(plan, Keys::TextIds),
    },
    Scenario {
        name: "idle",
        about: "CPU and queries with nothing to do",
        rounds: 1,
        measure: idle::measure,
    },
    Scenario {
        name: "tenants",
        about: "A schema for each of 1, 100 and 1,000 tenants",
        rounds: 1,
        measure: tenants::measure,
    },
    Scenario {
        name: "wal-level",
        about: "What wal_level = logical costs by itself",
        rounds: 5,
        measure: wal_level::measure,
    },
];
