//! The reference and the commented example keep up with the reader.

use super::super::keys::DEFAULTS;
use super::super::keys::{SECTIONS, Scope};
use super::*;

const REFERENCE: &str = include_str!("../../../../docs/configuration.md");
const EXAMPLE: &str = include_str!("../../../../config/polyfk.toml");

#[test]
fn every_key_is_in_the_reference_and_the_example() {
    let settings = SECTIONS.map(|section| (format!("{section}."), Scope::Section(section)));
    let (own, related) = (
        [Scope::Association, Scope::Target, Scope::Order],
        [Scope::Dependent, Scope::Parent],
    );
    let others = own.into_iter().chain(related).map(|s| (String::new(), s));
    for (prefix, scope) in settings.into_iter().chain(others) {
        for key in scope.keys() {
            assert!(
                REFERENCE.contains(&format!("\n| `{prefix}{key}` |")),
                "{key}"
            );
            assert!(EXAMPLE.contains(&format!("{key} = ")), "{key}");
        }
    }
}

#[test]
fn the_reference_and_the_example_state_the_real_defaults() {
    let (reference, example) = (REFERENCE.replace('"', ""), EXAMPLE.replace('"', ""));
    for (setting, default) in DEFAULTS {
        let (_, key) = setting.split_once('.').unwrap();
        assert!(
            reference.contains(&format!("| `{setting}` | `{default}` |")),
            "{setting}"
        );
        assert!(
            example.contains(&format!("\n{key} = {default}")),
            "{setting}"
        );
    }
}

#[test]
fn the_example_is_valid_with_its_commented_keys_switched_on() {
    let is_key = |line: &&str| line.split(' ').nth(1) == Some("=");
    let lines: Vec<&str> = (EXAMPLE.lines())
        .map(|line| line.strip_prefix("# ").filter(is_key).unwrap_or(line))
        .collect();
    let config = valid(read(&lines.join("\n")));
    assert!(config.database.slot.is_some());
    assert_eq!(config.associations[0].name, "holders");
    assert!(config.associations[1].targets[0].live_when.is_some());
}
