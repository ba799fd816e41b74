//! Encodings, syntax errors and limits.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::super::association::ASSOCIATIONS;
use super::super::document::MAX_NESTING;
use super::super::problem_list::MAX_PROBLEMS;
use super::super::target::{MAX_TYPE_VALUES, TARGETS};
use super::*;

fn sample() -> String {
    format!("{COMMENTS}name = 'café 😀'\nwhere = '''\na\nOR b'''\n")
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn utf32(text: &str, unit: fn(u32) -> [u8; 4]) -> Vec<u8> {
    text.chars().flat_map(|c| unit(c.into())).collect()
}

#[test]
fn every_supported_encoding_gives_the_same_result() {
    let expected = valid(read(&sample())).associations;
    assert_eq!(expected[0].name, "café 😀");
    assert_eq!(expected[0].condition.as_ref().unwrap().value, "a\nOR b");
    for text in [sample(), sample().replace('\n', "\r\n")] {
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.as_bytes(),
            marked.as_bytes(),
            &utf16(&marked, u16::to_le_bytes),
            &utf16(&marked, u16::to_be_bytes),
        ] {
            let found = valid(read_bytes(bytes, vec![])).associations;
            assert_eq!(format!("{found:?}"), format!("{expected:?}"));
        }
    }
}

#[test]
fn other_encodings_are_named() {
    let marked = format!("\u{feff}{COMMENTS}");
    let cut = [utf16(&marked, u16::to_le_bytes), vec![b'x']].concat();
    for (bytes, at, cause) in [
        (utf16(COMMENTS, u16::to_le_bytes), None, "UTF-16 without"),
        (utf16(COMMENTS, u16::to_be_bytes), None, "UTF-16 without"),
        (utf32(&marked, u32::to_le_bytes), None, "UTF-32"),
        (utf32(&marked, u32::to_be_bytes), None, "UTF-32"),
        (utf32(COMMENTS, u32::to_le_bytes), None, "UTF-32"),
        (cut, Some(7), "cut short"),
        (b"\xFF\xFE\x00\xD8a\x00".to_vec(), Some(1), "UTF-16"),
        (b"# one\n# caf\xE9\n".to_vec(), Some(2), "Latin-1"),
        (b"PK\x03\x04\x00\x00".to_vec(), None, "binary"),
        (
            COMMENTS.replace('\n', "\r").into(),
            Some(1),
            "carriage return",
        ),
        (vec![], None, "empty"),
        ("\u{feff} \r\n".into(), None, "empty"),
    ] {
        let loaded = read_bytes(&bytes, vec![]);
        assert_error(&loaded, at, cause, "");
        assert!(!loaded.readable);
    }
}

#[test]
fn what_is_not_a_finite_file_is_named() {
    let directory = tempfile::tempdir().unwrap();
    for (path, cause) in [
        (directory.path(), "directory"),
        (&directory.path().join("absent.toml"), "does not exist"),
        (Path::new("/dev/zero"), "too large"),
    ] {
        let problem = text::read(path, &Arc::from("file")).unwrap_err();
        assert!(problem.message.contains(cause), "{problem}");
    }
}

#[test]
fn syntax_errors_give_the_line_and_a_fitting_hint() {
    for (text, at, help) in [
        ("[journal]\nkeep = 7d\n", 2, "in quotes"),
        ("[journal]\nkeep = “7d”\n", 2, "typographic"),
        ("[journal]\nkeep\u{a0}= '7d'\n", 2, "invisible"),
        ("```toml\n[log]\n```\n", 1, "Markdown"),
        ("[log]\n\n[log]\n", 3, "once"),
        ("a = \"App\\Models\\User\"\n", 1, "single quotes"),
        ("\n\na = [1,\n\n", 3, ""),
    ] {
        assert_error(&read(text), Some(at), "not valid TOML", help);
    }
}

#[test]
fn no_problem_repeats_a_password() {
    let url = "postgres://app:hunter2@db/app";
    for text in [
        format!("[database]\nurl = {url}"),
        format!("[database]\nurl = \"{url}"),
        format!("[database]\nurl = \"{url}\\q\""),
        format!("[database]\nurl = \"{url}\\u0000\""),
        format!("[database]\nurl = ['{url}']"),
        format!("[database]\nurl = '{url}'\nurl = '{url}'"),
        format!("[database]\nulr = '{url}'"),
        format!("[database]\n'{url}' = 1"),
        format!("[database]\nslot = '{url}'\ntimeout = '{url}'"),
        format!("database = '{url}'"),
        "[database]\npassword = 'hunter2'".to_owned(),
        "[database]\nurl = host=db password=hunter2".to_owned(),
        "[http]\nlisten = 'host=db password=hunter2'".to_owned(),
    ] {
        let problems = read(&text).problems;
        assert!(problems.iter().any(Problem::is_error), "{text}");
        assert!(!format!("{problems:?}").contains("hunter2"), "{problems:?}");
    }
}

#[test]
fn size_is_limited() {
    let padded = |size: usize| format!("{COMMENTS}#{}", "x".repeat(size - COMMENTS.len() - 1));
    assert_eq!(valid(read(&padded(text::MAX_BYTES))).associations.len(), 1);
    assert_error(&read(&padded(text::MAX_BYTES + 1)), None, "4 MiB", "");
}

#[test]
fn nesting_is_limited() {
    let arrays = |depth| format!("a = {}{}", "[".repeat(depth), "]".repeat(depth));
    assert!(read(&arrays(MAX_NESTING)).readable);
    for text in [
        arrays(MAX_NESTING + 1),
        arrays(50_000),
        format!("a = {}", "{ a = ".repeat(50_000)),
        format!("{}a = 1", "a.".repeat(50_000)),
        format!("[{}a]", "a.".repeat(50_000)),
    ] {
        let problems = read(&text).problems;
        assert!(problems[0].message.contains("nested"), "{problems:?}");
    }
}

#[test]
fn associations_targets_and_type_values_are_limited() {
    let associations = |n: usize| -> String {
        (0..n)
            .map(|i| format!("{COMMENTS}name = '{i}'\n"))
            .collect()
    };
    let limit = ASSOCIATIONS.limit;
    assert_eq!(valid(read(&associations(limit))).associations.len(), limit);
    assert_error(
        &read(&associations(limit + 1)),
        Some(1),
        "too many associations",
        "",
    );

    let more = "{ type = 1, table = 'a' }, ".repeat(TARGETS.limit);
    let targets = COMMENTS.replace("[{", &format!("[{more}{{"));
    assert_error(&read(&targets), Some(6), "too many targets", "");

    let values = format!("[{}1]", "1, ".repeat(MAX_TYPE_VALUES));
    let types = COMMENTS.replace("\"Book\"", &values);
    assert_error(&read(&types), Some(6), "too many values", "");
}

#[test]
fn a_flood_of_problems_is_cut_short() {
    let keys: String = (0..5_000).map(|i| format!("key{i} = 1\n")).collect();
    let problems = read(&format!("{keys}{COMMENTS}")).problems;
    assert_eq!(problems.len(), MAX_PROBLEMS + 1);
    assert!(problems[MAX_PROBLEMS].message.contains("stopped listing"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_gives_its_association_or_says_why_not(
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = sample().into_bytes();
        for (index, byte) in edits {
            *index.get_mut(&mut bytes) = byte;
        }
        let loaded = read_bytes(&bytes, vec![]);
        let refused = loaded.problems.iter().any(Problem::is_error);
        prop_assert_eq!(loaded.config.associations.len(), usize::from(!refused));
    }
}
