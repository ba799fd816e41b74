//! Columns that resemble a pair and are none.

use super::{database, found, tables};

/// A real pair, to show that the search ran.
const NOTES: &str = "CREATE TABLE notes (owner_type text, owner_id bigint);";

#[track_caller]
fn assert_left_out(schema: &str) {
    let app = database(&format!("{}{NOTES}{schema}", tables("users accounts")));
    assert_eq!(found(&app), ["notes(owner_type, owner_id) report:"]);
}

#[test]
fn a_mime_type_is_no_class() {
    assert_left_out(
        "CREATE TABLE blobs (id int PRIMARY KEY, content_type text, byte_size bigint);
         CREATE TABLE mail_parts (content_type text, content_id text);
         CREATE TABLE uploads (content_type text, content_id bigint);
         INSERT INTO uploads VALUES ('image/png', 1), ('application/pdf', 2)",
    );
}

#[test]
fn an_id_with_a_foreign_key_has_one_target() {
    assert_left_out(
        "CREATE TYPE kind AS ENUM ('User', 'Account');
         CREATE TABLE grants (owner_type kind, owner_id bigint REFERENCES users);
         CREATE INDEX ON grants (owner_type, owner_id);
         INSERT INTO grants VALUES ('User', 1)",
    );
}

#[test]
fn another_systems_id_is_left_out() {
    assert_left_out(
        "CREATE TABLE logins (provider_type text, provider_id text, external_type text, external_id text);
         CREATE TABLE imports (source_type text, source_id text);
         INSERT INTO imports VALUES ('github', 'gh-17'), ('jira', 'OPS-4')",
    );
}

#[test]
fn a_copied_attribute_of_the_one_target_is_left_out() {
    assert_left_out(
        "CREATE TABLE ci_workers (id bigint PRIMARY KEY, worker_type smallint);
         CREATE TABLE ci_hosts (worker_id bigint, worker_type smallint, UNIQUE (worker_id, worker_type))",
    );
}

#[test]
fn a_content_type_without_an_object_is_left_out() {
    assert_left_out(
        "CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
         CREATE TABLE cms_page (id int PRIMARY KEY, uuid uuid, user_id int,
             content_type_id int REFERENCES django_content_type)",
    );
}

#[test]
fn views_are_left_out() {
    assert_left_out(
        "CREATE VIEW recent_notes AS SELECT * FROM notes;
         CREATE MATERIALIZED VIEW kept_notes AS SELECT * FROM notes",
    );
}

#[test]
fn a_rows_own_type_and_a_plain_attribute_are_left_out() {
    assert_left_out(
        "CREATE TABLE devices (device_id bigint PRIMARY KEY, device_type text);
         CREATE TABLE payments (id int PRIMARY KEY, account_type text, account_id bigint);
         CREATE TABLE members (id int PRIMARY KEY, type text, role text, user_id bigint);
         INSERT INTO payments VALUES (1, 'savings', 1), (2, 'checking', 2);
         INSERT INTO members VALUES (1, 'User', 'Account', 1)",
    );
}
