//! The rows that hang on references, and the parents that count them.
//!
//! A comment has votes, a vote has flags, and an author counts both comments and votes. A note is the
//! top of a thread, whose replies have its pair. How many there are follows from the reference's id.

use std::collections::BTreeMap;

use postgres::Transaction;

use super::layout::{Layout, Name};
use super::model::Reference;
use super::schema::{Relation, Table};

/// Each writer has three authors of its own, so that writers never wait for each other.
pub const TABLES: &str = "
    CREATE TABLE author (id bigint PRIMARY KEY, comments int NOT NULL, votes int NOT NULL);
    INSERT INTO author SELECT generate_series(0, 11), 0, 0;
    ALTER TABLE comment ADD author bigint GENERATED ALWAYS AS (id % 12) STORED;
    CREATE TABLE vote (id bigint PRIMARY KEY, comment bigint NOT NULL REFERENCES comment, author bigint);
    CREATE TABLE flag (vote bigint NOT NULL REFERENCES vote INITIALLY DEFERRED);
    CREATE INDEX ON vote (comment);
    CREATE INDEX ON flag (vote);
    ALTER TABLE note ADD parent bigint REFERENCES note;
    CREATE INDEX ON note (parent);";

pub const OF_COMMENTS: &str = r#"
    parents = [{ table = "author", via = "author", counter = "comments" }]
    dependents = [
      { table = "flag", on_delete = "delete" },
      { table = "vote", on_delete = "delete", parents = [{ table = "author", via = "author", counter = "votes" }] },
    ]"#;

/// The ids of one reference's votes or replies differ by less than this.
const BLOCK: i64 = 16;

/// Now and then more than fit in one of polyfk's transactions.
fn children(id: i64) -> i64 {
    if id % 13 == 0 { 11 } else { id % 5 % 3 }
}

/// Adds to the `INSERT` of a reference what comes with it.
pub fn insert(layout: &Layout, table: Table, id: i64, insert: &str) -> String {
    let (count, (kind, target)) = (children(id), layout.pair(table));
    match table {
        Table::Comment => format!(
            "WITH new AS ({insert}),
             votes AS (INSERT INTO vote SELECT {id}::int8 * {BLOCK} + n, {id}, {id} % 12 FROM generate_series(1, {count}) n RETURNING id),
             flags AS (INSERT INTO flag SELECT id FROM votes WHERE id % 2 = 1)
             UPDATE author SET comments = comments + 1, votes = votes + {count} WHERE id = {id} % 12"
        ),
        Table::Note => format!(
            "WITH new AS ({insert} RETURNING *), replies AS (
                 INSERT INTO {} (id, {kind}, {target}, version, parent)
                 SELECT -(id * {BLOCK} + n), {kind}, {target}, 0, CASE n WHEN 1 THEN id ELSE -(id * {BLOCK} + n / 2) END
                 FROM new, generate_series(1, {count}) n)
             SELECT FROM new",
            layout[Name::Table(Relation::References(table))]
        ),
        _ => insert.to_owned(),
    }
}

/// Adds to the `DELETE` of a comment what the application does with it.
pub fn delete_comment(id: i64, delete: &str) -> String {
    format!(
        "WITH old AS ({delete} RETURNING id),
         votes AS (DELETE FROM vote WHERE comment IN (TABLE old) RETURNING id),
         flags AS (DELETE FROM flag WHERE vote IN (TABLE votes))
         UPDATE author SET comments = comments - 1, votes = votes - (SELECT count(*) FROM votes)
         WHERE id = {id} % 12 AND EXISTS (TABLE old)"
    )
}

/// SQL: the row is the reference, or a reply in its thread.
pub fn with_replies(table: Table, id: i64) -> String {
    match table {
        Table::Note => format!(
            "(id = {id} OR id BETWEEN {} AND {})",
            -(id + 1) * BLOCK,
            -id * BLOCK - 1
        ),
        _ => format!("id = {id}"),
    }
}

/// What the tables hold at one instant.
#[derive(Default, PartialEq)]
pub struct Relatives {
    /// The votes and flags of each comment, and the replies of each note.
    rows: BTreeMap<(Table, i64), i64>,
    /// By author, each counter less the rows that it counts.
    drift: BTreeMap<i64, (i32, i32)>,
}

impl Relatives {
    pub fn read(transaction: &mut Transaction, layout: &Layout) -> Result<Self, postgres::Error> {
        let mut read = Self::default();
        let mut ids = |relation: &str, columns: &str| {
            transaction.query(&format!("SELECT {columns} FROM {relation}"), &[])
        };
        let name = |table| &layout[Name::Table(Relation::References(table))];
        for author in ids("author", "id, comments, votes")? {
            read.drift
                .insert(author.get(0), (author.get(1), author.get(2)));
        }
        for comment in ids(name(Table::Comment), "author")? {
            read.drift.get_mut(&comment.get(0)).unwrap().0 -= 1;
        }
        for vote in ids("vote", "id, author")? {
            read.drift.get_mut(&vote.get(1)).unwrap().1 -= 1;
            *read
                .rows
                .entry((Table::Comment, vote.get::<_, i64>(0) / BLOCK))
                .or_default() += 1;
        }
        for flag in ids("flag", "vote")? {
            *read
                .rows
                .entry((Table::Comment, flag.get::<_, i64>(0) / BLOCK))
                .or_default() += 1;
        }
        for reply in ids(&format!("{} WHERE id < 0", name(Table::Note)), "-id")? {
            *read
                .rows
                .entry((Table::Note, reply.get::<_, i64>(0) / BLOCK))
                .or_default() += 1;
        }
        Ok(read)
    }

    pub fn inexact_counters(&self) -> impl Iterator<Item = String> {
        let inexact = self.drift.iter().filter(|(_, drift)| **drift != (0, 0));
        inexact
            .map(|(author, drift)| format!("the counters of author {author} are off by {drift:?}"))
    }

    /// What is wrong with the rows that hang on a reference which is still there.
    pub fn judge(&self, id: i64, reference: &Reference) -> Option<String> {
        let whole = match reference.table {
            Table::Comment => children(id) + (children(id) + 1) / 2,
            Table::Note => children(id),
            _ => 0,
        };
        let found = self.rows.get(&(reference.table, id)).copied().unwrap_or(0);
        // A reply is a reference, and goes by itself. Votes go before their comment only where they
        // cannot all go with it.
        let may_go_first = reference.table == Table::Note || children(id) > 2;
        let excused = found < whole && reference.ever_exposed && may_go_first;
        (found != whole && !excused).then(|| format!("has {found} of its {whole} related rows"))
    }
}
