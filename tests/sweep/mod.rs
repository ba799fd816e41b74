//! Finding and cleaning the orphans that exist now.

mod brake;
mod command;
mod daemon;
mod dry_run;
mod hidden_targets;
mod ranges;
mod reloads;
mod status;

use serde_json::Value;

/// One association of `sweep --json`.
#[track_caller]
fn association<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut all = report["associations"].as_array().unwrap().iter();
    all.find(|entry| entry["name"] == name)
        .expect("the association is not in the report")
}

/// One type of one association of `sweep --json`.
#[track_caller]
fn of_type<'a>(report: &'a Value, name: &str, type_value: &str) -> &'a Value {
    let mut all = association(report, name)["types"]
        .as_array()
        .unwrap()
        .iter();
    all.find(|entry| entry["type"] == type_value)
        .expect("the type is not in the report")
}

/// References, orphans, cleaned and remaining.
#[track_caller]
fn counts(report: &Value, name: &str, type_value: &str) -> [u64; 4] {
    let entry = of_type(report, name, type_value);
    ["references", "orphans", "cleaned", "remaining"].map(|key| entry[key].as_u64().unwrap())
}
