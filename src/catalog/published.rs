//! Other people's publications of the referencing table.
//!
//! The server refuses to delete or update a published row that a subscriber could not identify.
//! An application that only inserts into the table never meets this, and the first cleanup would.

use super::resolve::Resolver;
use super::{Association, Home, Member};
use crate::config::Place;
use crate::postgres::{Error, Result, Session};

/// One table that stores references, in one publication.
struct Published<'a> {
    leaf: &'a Member,
    publication: String,
    keyless: bool,
    has_column_list: bool,
}

/// The SQLSTATEs with which the server refuses a statement because of a publication.
pub(super) fn is_about_identity(error: &Error) -> bool {
    error.is("55000") || error.is("42P10")
}

impl Resolver<'_> {
    pub async fn check_published(
        &mut self,
        association: &Association,
        place: &Place,
    ) -> Result<()> {
        for home in &association.homes {
            for effect in association.effects() {
                let (table, assignments) = (association.aliased(home), effect.assignments);
                self.check_published_write(home, &table, assignments.as_deref(), place)
                    .await?;
            }
        }
        Ok(())
    }

    /// `table` is `home` under its alias. `assignments` are those of an update, and a delete has none.
    pub async fn check_published_write(
        &mut self,
        home: &Home,
        table: &str,
        assignments: Option<&str>,
        place: &Place,
    ) -> Result<()> {
        if !self.needs.write || !self.others_publish {
            return Ok(());
        }
        let event = assignments.map_or("DELETE", |_| "UPDATE");
        let published = published(self.session, home, event).await?;
        let mut keyless: Vec<_> = published.iter().filter(|p| p.keyless).collect();
        keyless.dedup_by_key(|published| published.leaf.oid);
        for published in &keyless {
            let message = format!(
                "{} has no replica identity and is in publication {}, so the server would refuse \
                 every cleanup",
                published.leaf.name.label(),
                published.publication
            );
            self.error(place, message, published.fix());
        }
        if keyless.is_empty() && !published.is_empty() {
            let statement = statement(table, assignments);
            self.session.enter(self.tenant.as_deref()).await?;
            self.check_covered(&statement, &published, place).await?;
            self.session.enter(None).await?;
        }
        Ok(())
    }

    /// The server's rules for row filters, column lists and generated columns differ by version,
    /// and it applies them as it starts a plan.
    async fn check_covered(
        &mut self,
        statement: &str,
        published: &[Published<'_>],
        place: &Place,
    ) -> Result<()> {
        // The user's `set` must parse as one statement before it is sent as text.
        let planned = match self.session.describe(statement).await {
            Ok(_) => self.session.batch(&format!("EXPLAIN {statement}")).await,
            Err(error) if error.ends_session() => Err(error),
            Err(_) => Ok(()),
        };
        let error = match planned {
            Err(error) if error.ends_session() => return Err(error),
            Err(error) if is_about_identity(&error) => error,
            _ => return Ok(()),
        };
        let named = |p: &&Published| error.message.contains(p.leaf.name.name.bare());
        let longest = |p: &&Published| (p.leaf.name.name.bare().len(), p.has_column_list);
        if let Some(blamed) = published.iter().filter(named).max_by_key(longest) {
            let all = published.iter().filter(|p| p.leaf.oid == blamed.leaf.oid);
            let names: Vec<_> = all.map(|p| p.publication.as_str()).collect();
            let message = format!(
                "the replica identity of {} does not fit publication {}, so the server would \
                 refuse every cleanup: {error}",
                blamed.leaf.name.label(),
                names.join(" or ")
            );
            self.error(place, message, blamed.fix());
        }
        Ok(())
    }
}

impl Published<'_> {
    fn fix(&self) -> String {
        let table = &self.leaf.name;
        if self.has_column_list || self.leaf.full_fails {
            format!(
                "give {table} a primary key or a REPLICA IDENTITY USING INDEX whose columns the \
                 publication sends, and that holds those of any row filter; FULL does not work \
                 with a column list or an unpublished generated column"
            )
        } else {
            format!(
                "ALTER TABLE {table} REPLICA IDENTITY FULL; -- or USING INDEX, with a unique index"
            )
        }
    }
}

const OTHERS: &str = "pubname !~ '^polyfk_(dry_run_[0-9]+_)?(delete|update|insert)$'";

pub(super) async fn others_publish(session: &Session) -> Result<bool> {
    let sql = format!("SELECT EXISTS (SELECT FROM pg_publication WHERE {OTHERS})");
    Ok(session.query_one(&sql, &[]).await?.get(0))
}

/// A statement like the cleanup's, whose plan takes in every partition.
fn statement(table: &str, assignments: Option<&str>) -> String {
    match assignments {
        Some(assignments) => format!("UPDATE {table} SET {assignments} WHERE tableoid = 0"),
        None => format!("DELETE FROM {table} WHERE tableoid = 0"),
    }
}

async fn published<'a>(
    session: &Session,
    home: &'a Home,
    event: &str,
) -> Result<Vec<Published<'a>>> {
    const HAS_SCHEMAS: &str = "SELECT current_setting('server_version_num')::int >= 150000";
    let by_schema = match session.query_one(HAS_SCHEMAS, &[]).await?.get(0) {
        true => {
            "EXISTS (SELECT FROM pg_publication_namespace JOIN pg_class ON relnamespace = pnnspid
                         WHERE pnpubid = p.oid AND pg_class.oid = ANY (line))"
        }
        false => "false",
    };
    // The view pg_publication_tables would wait for a lock on any published table.
    let sql = format!(
        "SELECT c.oid, pubname::text,
                relreplident <> 'f' AND NOT EXISTS (
                    SELECT FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indimmediate
                    AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
                has_column_list
         FROM pg_publication p, pg_class c,
         LATERAL (SELECT c.oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid))) up (line),
         LATERAL (SELECT count(*) > 0, count(to_jsonb(r) ->> 'prattrs') > 0 FROM pg_publication_rel r
                  WHERE prpubid = p.oid AND prrelid = ANY (line)) listed (is_listed, has_column_list)
         WHERE c.oid = ANY ($1) AND relpersistence = 'p'
           AND CASE $2::text WHEN 'DELETE' THEN pubdelete ELSE pubupdate END
           AND {OTHERS}
           AND (puballtables OR is_listed OR {by_schema})
         ORDER BY 1, 4 DESC, 2"
    );
    let oids: Vec<_> = home.leaves().map(|leaf| leaf.oid).collect();
    let rows = session.query(&sql, &[&oids, &event]).await?;
    let found = rows.iter().filter_map(|row| {
        Some(Published {
            leaf: home
                .leaves()
                .find(|leaf| leaf.oid == row.get::<_, u32>(0))?,
            publication: row.get(1),
            keyless: row.get(2),
            has_column_list: row.get(3),
        })
    });
    Ok(found.collect())
}
