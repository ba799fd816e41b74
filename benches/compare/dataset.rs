//! The tables, their rows, and what must be left of them afterwards.
//!
//! Association `a` is the table `reference_a`, whose types point at `target_a_0`, `target_a_1`, and
//! so on. One more type points at `bystander`, which shares their ids and is never deleted from.
//! Every reference also remembers the pair it was written with, so that its end state can be judged.

use std::fmt::Write;

use anyhow::{Result, ensure};
use postgres::Client;

use crate::keys::Keys;

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    SetNull,
    Delete,
}

#[derive(Clone, Copy)]
pub struct Dataset {
    pub action: Action,
    pub keys: Keys,
    pub associations: usize,
    /// Target tables of each association.
    pub types: usize,
    /// Ids run from 1 to this. Id 0 exists as well, for warming up.
    pub targets: i64,
    pub references_each: i64,
    /// Further references to id 1 of `target_0_0`.
    pub crowd: i64,
}

#[derive(Debug, PartialEq)]
struct Census {
    live: i64,
    dangling: i64,
    nulled: i64,
    total: i64,
}

impl Action {
    pub fn setting(self) -> &'static str {
        match self {
            Action::SetNull => "set_null",
            Action::Delete => "delete",
        }
    }

    /// Cleans one type's references whose id passes a test such as `= 7`.
    pub fn statement(self, association: usize, kind: usize, id_test: &str) -> String {
        let table = format!("reference_{association}");
        let change = match self {
            Action::SetNull => format!("UPDATE {table} SET target_type = NULL, target_id = NULL"),
            Action::Delete => format!("DELETE FROM {table}"),
        };
        format!("{change} WHERE target_type = 'Type{kind}' AND target_id {id_test}")
    }
}

impl Dataset {
    /// One association with one target table, and five references to each target.
    pub fn of(targets: i64) -> Dataset {
        Dataset {
            action: Action::SetNull,
            keys: Keys::Bigint,
            associations: 1,
            types: 1,
            targets,
            references_each: 5,
            crowd: 0,
        }
    }

    /// Every target table, as its association and type.
    pub fn target_tables(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let types = self.types;
        (0..self.associations).flat_map(move |a| (0..types).map(move |kind| (a, kind)))
    }

    fn bystanders(&self) -> i64 {
        self.targets / 100 + 1
    }

    fn references(&self) -> i64 {
        let each = self.types as i64 * (self.targets + 1) * self.references_each;
        self.associations as i64 * (each + self.bystanders()) + self.crowd
    }

    /// SQL: the id that a reference was written with.
    fn written_id(&self) -> String {
        self.keys.id(&self.keys.key("origin_id"))
    }

    pub fn polymorphic_schema(&self) -> String {
        let mut sql = self.target_schema();
        for a in 0..self.associations {
            let _ = write!(
                sql,
                "CREATE TABLE reference_{a} AS
                   SELECT id, origin_type AS target_type, {id} AS target_id,
                          origin_type, origin_id, body
                   FROM ({rows}) AS rows;
                 ALTER TABLE reference_{a} ADD PRIMARY KEY (id);
                 CREATE INDEX ON reference_{a} (target_type, target_id);",
                id = self.written_id(),
                rows = self.reference_rows(a)
            );
        }
        sql
    }

    /// The same rows with a column and a real foreign key for each type. The bystanders' index is
    /// partial, so that a cleaned row enters as many indexes as in the polymorphic schema.
    pub fn foreign_key_schema(&self) -> String {
        let on_delete = match self.action {
            Action::SetNull => "SET NULL",
            Action::Delete => "CASCADE",
        };
        format!(
            "{targets}
             CREATE TABLE reference_0 AS
               SELECT id, CASE WHEN origin_type = 'Type0' THEN origin_id END AS target_id,
                      CASE WHEN origin_type = 'Bystander' THEN origin_id END AS bystander_id,
                      origin_type, origin_id, body
               FROM ({rows}) AS rows;
             CREATE INDEX ON reference_0 (target_id);
             CREATE INDEX ON reference_0 (bystander_id) WHERE bystander_id IS NOT NULL;
             ALTER TABLE reference_0 ADD PRIMARY KEY (id),
               ADD FOREIGN KEY (target_id) REFERENCES target_0_0 ON DELETE {on_delete},
               ADD FOREIGN KEY (bystander_id) REFERENCES bystander ON DELETE {on_delete};",
            targets = self.target_schema(),
            rows = self.reference_rows(0)
        )
    }

    fn target_schema(&self) -> String {
        let key = match self.keys {
            Keys::Uuid => format!("{} AS id, number", self.keys.key("number")),
            _ => "number AS id".to_owned(),
        };
        let table = |name: &str, last: i64| {
            format!(
                "CREATE TABLE {name} AS
                   SELECT {key}, 'Title ' || number AS title
                   FROM generate_series(0::bigint, {last}) AS number;
                 ALTER TABLE {name} ADD PRIMARY KEY (id);"
            )
        };
        self.target_tables()
            .map(|(a, kind)| table(&format!("target_{a}_{kind}"), self.targets))
            .chain([table("bystander", self.bystanders())])
            .collect()
    }

    /// The rows take the targets in turn, so one target's references lie on different pages.
    fn reference_rows(&self, association: usize) -> String {
        let (ids, types) = (self.targets + 1, self.types as i64);
        format!(
            "SELECT row_number() OVER () AS id, origin_type, origin_id, 'Body of a comment'::text AS body
             FROM (SELECT 'Type' || n / {ids} % {types}, n % {ids} FROM generate_series(0::bigint, {last}) AS n
                   UNION ALL SELECT 'Type0', 1 FROM generate_series(1, {crowd})
                   UNION ALL SELECT 'Bystander', n FROM generate_series(1, {bystanders}) AS n
                  ) AS pairs (origin_type, origin_id)",
            last = ids * types * self.references_each - 1,
            crowd = if association == 0 { self.crowd } else { 0 },
            bystanders = self.bystanders()
        )
    }

    /// Fails unless `orphaned` references lost their target, all of these were cleaned (or none,
    /// without `cleaned`), and every other one is as it was written.
    pub fn verify(
        &self,
        client: &mut Client,
        foreign_key: bool,
        orphaned: i64,
        cleaned: bool,
    ) -> Result<()> {
        let cleaned = if cleaned { orphaned } else { 0 };
        let nulled = match self.action {
            Action::SetNull => cleaned,
            Action::Delete => 0,
        };
        let expected = Census {
            live: self.references() - orphaned,
            dangling: orphaned - cleaned,
            nulled,
            total: self.references() - cleaned + nulled,
        };
        let found = self.census(client, foreign_key)?;
        ensure!(
            found == expected,
            "wrong end state: expected {expected:?}, found {found:?}"
        );
        Ok(())
    }

    fn census(&self, client: &mut Client, foreign_key: bool) -> Result<Census> {
        let (as_written, null) = if foreign_key {
            let id = "coalesce(target_id, bystander_id)";
            (format!("{id} = origin_id"), format!("{id} IS NULL"))
        } else {
            let pair = "(target_type, target_id)";
            (
                format!("{pair} = (origin_type, {})", self.written_id()),
                format!("{pair} IS NULL"),
            )
        };
        let number = self.keys.number();
        let per_association = (0..self.associations).map(|a| {
            let targets: String = (0..self.types)
                .map(|kind| format!(" UNION ALL SELECT 'Type{kind}', {number} FROM target_{a}_{kind}"))
                .collect();
            format!(
                "SELECT target.id IS NOT NULL AS alive, {as_written} AS as_written, {null} AS is_null
                 FROM reference_{a}
                 LEFT JOIN (SELECT 'Bystander', {number} FROM bystander{targets}) AS target (type, id)
                   ON (target.type, target.id) = (origin_type, origin_id)"
            )
        });
        let sql = format!(
            "SELECT count(*) FILTER (WHERE alive AND as_written),
                    count(*) FILTER (WHERE NOT alive AND as_written),
                    count(*) FILTER (WHERE NOT alive AND is_null),
                    count(*)
             FROM ({}) AS judged",
            per_association.collect::<Vec<_>>().join(" UNION ALL ")
        );
        // Nothing is timed any more, and the statistics are stale: just make it quick.
        client.batch_execute("SET work_mem = '256MB'; SET jit = off; SET enable_nestloop = off")?;
        let row = client.query_one(&sql, &[])?;
        Ok(Census {
            live: row.get(0),
            dangling: row.get(1),
            nulled: row.get(2),
            total: row.get(3),
        })
    }
}
