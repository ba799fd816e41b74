//! What of polyfk exists on the server, and the SQL that completes it.

use super::publications::{Change, Entry, Existing, Memberships, PATIENT, TABLES_AT_ONCE, wanted};
use super::schema::{Schema, setup_help};
use super::slot::{self, Slot};
use super::{Publications, access, copy, subscribers, teardown, upgrade};
use crate::catalog::{Catalog, Server, Target};
use crate::config::Problem;
use crate::postgres::{Ident, Result, Session, literal};

const SLOT_MISSING: &str = "the slot was missing";

pub struct Installation {
    pub schema: Schema,
    pub slot_name: Ident,
    pub slot: Option<Slot>,
    /// Names the publications of others that take in polyfk's tables.
    pub subscribers: Option<Problem>,
    publications: [(Change, Option<Existing>); 3],
    memberships: Memberships,
    /// The slot that was last made, if one ever was.
    pub(super) recorded_slot: Option<String>,
    recorded_publications: Option<Vec<u32>>,
}

/// Statements in the order that is safe to stop in at any point.
#[derive(Debug, Default)]
pub struct Plan {
    /// Why deletes may have been missed.
    pub gap: Option<&'static str>,
    fresh: bool,
    /// `apply` leaves this to `store::upgrade`, which needs the session that has the lease.
    upgrade: Option<String>,
    drop_slots: Vec<String>,
    /// Run as one transaction. The publications must be older than the slot.
    objects: Vec<String>,
    /// The end of that transaction, so that a grant which fails leaves no slot.
    pub grants: Vec<String>,
    /// Each is a transaction that publishes some of the tenants' tables.
    tenants: Vec<String>,
    create_slot: Vec<String>,
    pub new_slot: Option<Ident>,
}

impl Installation {
    pub async fn read(session: &Session, server: &Server, slot: Option<&str>) -> Result<Self> {
        let slot_name = slot::name(slot, &server.database);
        let schema = Schema::read(session).await?;
        let mut state = None;
        if schema.is_installed() {
            let sql = "SELECT slot, publications FROM polyfk.state";
            state = session.query_opt(sql, &[]).await?;
        }
        let set = Publications::permanent();
        Ok(Self {
            schema,
            slot: Slot::read(session, &slot_name).await?,
            slot_name,
            subscribers: subscribers::problem(session, schema).await?,
            publications: set.existing(session).await?,
            memberships: set.memberships(session).await?,
            recorded_slot: state.as_ref().and_then(|row| row.get(0)),
            recorded_publications: state.as_ref().and_then(|row| row.get(1)),
        })
    }

    /// No stream has ever been set up here.
    pub fn is_fresh(&self) -> bool {
        self.slot.is_none() && self.recorded_slot.is_none()
    }

    /// A slot of that name exists, and nothing suggests that polyfk made it.
    pub(super) fn slot_is_foreign(&self) -> bool {
        let name = self.slot_name.bare();
        let known = name.starts_with("polyfk") || self.recorded_slot.as_deref() == Some(name);
        let begun = self.recorded_slot.is_none() && self.recorded_publications.is_some();
        let slot = self.slot.as_ref();
        slot.is_some_and(|slot| !slot.suitable || !(known || begun))
    }

    /// Why the slot, as it is, cannot be followed.
    pub fn gap(&self) -> Option<&'static str> {
        let oids: Option<Vec<u32>> = self
            .publications
            .iter()
            .map(|(_, found)| Some(found.as_ref().filter(|found| found.is_sound())?.oid))
            .collect();
        let renamed = |recorded: &String| recorded != self.slot_name.bare();
        match &self.slot {
            _ if self.is_fresh() || self.schema == Schema::Closed => None,
            _ if self.recorded_slot.as_ref().is_some_and(renamed) => {
                Some("the slot's name changed")
            }
            None => Some(SLOT_MISSING),
            Some(slot) if slot.lost => Some("the slot was invalidated"),
            Some(_) if oids.is_none() || oids != self.recorded_publications => {
                Some("a publication was dropped or altered")
            }
            Some(_) => None,
        }
    }

    /// Whether at least a part of `target` is published, or can be by the connected role.
    pub(super) fn can_follow(&self, target: &Target) -> bool {
        let mut members = target.publishable().peekable();
        members.peek().is_none()
            || members.any(|member| member.owned || self.is_published((Change::Delete, member.oid)))
    }

    /// What keeps the connected role from completing the installation for `catalog`.
    pub fn problems(&self, server: &Server, catalog: &Catalog) -> Vec<Problem> {
        let mut problems = Vec::from_iter(self.schema.problem(server));
        problems.extend(self.slot_problem(server));
        problems.extend(self.subscribers.clone());
        problems.extend(self.altered_problems(server));
        let mut publications = self.publications.iter();
        let missing = publications.find(|(_, p)| p.as_ref().is_none_or(|p| p.all_tables));
        if let Some((change, _)) = missing
            && !server.may_create
            && self.schema != Schema::Absent
        {
            let message = format!(
                "publication {} is missing or altered, and role {} lacks the CREATE privilege on database {}",
                Publications::permanent().name(*change).bare(),
                server.role.bare(),
                server.database.bare()
            );
            problems.push(Problem::error(message, setup_help(server)));
        }
        for (entry, member) in wanted(catalog) {
            if member.owned || self.is_published(entry) {
                continue;
            }
            let message = format!(
                "{} is not published yet, and only its owner, {}, can publish it",
                member.name.label(),
                member.owner.bare()
            );
            problems.push(if self.is_fresh() {
                let help = format!(
                    "{}, or: GRANT {} TO {};",
                    setup_help(server),
                    member.owner,
                    server.role
                );
                Problem::error(message, help)
            } else {
                let sql = Publications::permanent().add_sql(entry.0, &member.name);
                Problem::warning(
                    message,
                    format!("its deletes are not followed until an administrator runs: {sql}"),
                )
            });
        }
        problems.dedup();
        let gap = self.gap().filter(|_| !self.slot_is_foreign());
        problems.extend(gap.map(|gap| {
            Problem::warning(
                format!("deletes may have been missed: {gap}"),
                "polyfk run makes a new slot and then sweeps",
            )
        }));
        problems
    }

    /// The publications that have been altered, and can be put right in place.
    fn altered(&self) -> impl Iterator<Item = (Change, &Existing)> {
        let all = self.publications.iter();
        let present = all.filter_map(|(change, found)| Some((*change, found.as_ref()?)));
        present.filter(|(_, found)| !found.is_sound() && !found.all_tables)
    }

    fn altered_problems(&self, server: &Server) -> impl Iterator<Item = Problem> {
        let set = Publications::permanent();
        self.altered().map(move |(change, found)| {
            let message = format!(
                "publication {} is not as polyfk needs it, which can fail the application's statements",
                set.name(change).bare()
            );
            let sql = set.repair_sql(change, found, server.version).join(" ");
            if found.owned {
                Problem::warning(message, "polyfk run or polyfk setup puts it right")
            } else {
                Problem::error(message, format!("as its owner, run: {sql}"))
            }
        })
    }

    /// Puts right the altered publications that the connected role owns. They can fail the
    /// application's statements, so this waits for no slot and no check. The gap is recorded with it.
    pub async fn repair_publications(&self, session: &Session, server: &Server) -> Result<()> {
        if !self.altered().any(|(_, found)| found.owned) || self.schema.fault(server).is_some() {
            return Ok(());
        }
        // A table may have lost its replica identity while its deletes were not published.
        let set = Publications::permanent();
        set.withdraw(session, &Catalog::default(), false).await?;
        let mut sql = String::new();
        for (change, found) in set.existing(session).await? {
            if let Some(found) = found.filter(|found| found.owned && !found.all_tables) {
                sql.extend(set.repair_sql(change, &found, server.version));
            }
        }
        if self.schema.is_installed() {
            sql += "UPDATE polyfk.state SET publications = '{}' WHERE publications IS NOT NULL;";
        }
        session.batch(&format!("{PATIENT}{sql}")).await?;
        tracing::info!("put the altered publications right");
        Ok(())
    }

    /// The table is in that publication, and stays there when the publication is put right.
    fn is_published(&self, entry @ (change, table): Entry) -> bool {
        let filtered = |(altered, found): (Change, &Existing)| {
            altered == change && found.filtered.iter().any(|(oid, _)| *oid == table)
        };
        self.memberships.contains(entry) && !self.altered().any(filtered)
    }

    pub fn slot_problem(&self, server: &Server) -> Option<Problem> {
        if self.slot_is_foreign() {
            return Some(Problem::error(
                format!(
                    "replication slot {} belongs to another database or program",
                    self.slot_name.bare()
                ),
                "set database.slot to a name that is free",
            ));
        }
        server.no_free_slot().filter(|_| self.slot.is_none())
    }

    /// `tables` are published along with it. `rebuild` says that the stream itself proved broken.
    pub fn plan(&self, server: &Server, tables: Option<&Catalog>, rebuild: bool) -> Plan {
        let broken = (rebuild && !self.is_fresh()).then_some("the slot could not be read");
        let mut plan = Plan {
            gap: self.gap().or(broken),
            fresh: self.is_fresh() && self.schema == Schema::Absent,
            objects: self.schema.creation(),
            upgrade: upgrade::sql(match self.schema {
                // Each step of an upgrade is skipped where the copy has it already.
                Schema::Copied => Schema::At(1),
                schema => schema,
            }),
            ..Plan::default()
        };
        if self.schema == Schema::Closed && self.slot.is_none() {
            // What the tables hold is not known here, so the script looks.
            plan.objects.push(copy::completion_sql());
            plan.objects.push(format!(
                "UPDATE polyfk.state SET gap = '{SLOT_MISSING}' WHERE slot IS NOT NULL;"
            ));
        }
        if plan.gap.is_some() || self.schema == Schema::Closed && self.slot.is_none() {
            plan.objects.push(access::after_restore());
        }
        let set = Publications::permanent();
        for (change, existing) in &self.publications {
            let create = set.create_sql(*change, server.version);
            plan.objects.extend(match existing {
                None => vec![create],
                Some(found) if found.all_tables => {
                    vec![format!("DROP PUBLICATION {};", set.name(*change)), create]
                }
                Some(found) => set.repair_sql(*change, found, server.version),
            });
        }
        let mut of_tenants = Vec::new();
        for (entry, member) in tables.map(wanted).unwrap_or_default() {
            let of_tenant = tables.is_some_and(|catalog| !catalog.tables.contains(&member.oid));
            match of_tenant {
                _ if self.is_published(entry) => {}
                true => of_tenants.push(set.add_sql(entry.0, &member.name)),
                false => plan.objects.push(set.add_sql(entry.0, &member.name)),
            }
        }
        plan.tenants = Vec::from_iter(of_tenants.chunks(TABLES_AT_ONCE).map(|sql| sql.join("\n")));
        if let Some(gap) = plan.gap {
            let mut names = vec![self.slot_name.bare()];
            names.extend(self.recorded_slot.as_deref());
            names.dedup();
            plan.drop_slots = names.into_iter().map(slot::drop_sql).collect();
            plan.objects.push(format!(
                "UPDATE polyfk.state SET gap = {} WHERE single;",
                literal(gap)
            ));
        }
        if plan.gap.is_some() || self.slot.is_none() {
            let oid = |name: Ident| {
                format!(
                    "(SELECT oid FROM pg_publication WHERE pubname = {})",
                    literal(name.bare())
                )
            };
            let oids = set.names().map(oid).join(",\n    ");
            plan.objects.push(format!(
                "UPDATE polyfk.state SET publications = ARRAY[\n    {oids}]\nWHERE single;"
            ));
            // A script that is run on after an error must make no slot, least of all one that hides a gap.
            let owed = match plan.gap {
                Some(_) => "gap IS NOT NULL",
                None => "(slot IS NULL OR gap IS NOT NULL)",
            };
            plan.create_slot.push(format!(
                "{}\nFROM polyfk.state WHERE {owed} AND publications = ARRAY[\n    {oids}];",
                slot::create_sql(&self.slot_name, server.version)
            ));
            plan.new_slot = Some(self.slot_name.clone());
        }
        let name = self.slot_name.bare();
        let recorded = self.recorded_slot.as_deref() == Some(name) || self.schema == Schema::Closed;
        if !plan.create_slot.is_empty() || !recorded {
            plan.create_slot.push(format!(
                "UPDATE polyfk.state SET slot = slot_name FROM pg_replication_slots WHERE slot_name = {};",
                literal(name)
            ));
        }
        plan
    }
}

impl Plan {
    /// Whether nothing is missing, apart from grants.
    pub fn is_empty(&self) -> bool {
        self.upgrade.is_none()
            && self.objects.is_empty()
            && self.tenants.is_empty()
            && self.create_slot.is_empty()
    }

    /// The statements for an administrator, with `first` at the start of their transaction.
    pub fn script(self, first: Vec<String>) -> Vec<String> {
        let [begin, commit] = ["BEGIN;", "COMMIT;"].map(|sql| vec![sql.to_owned()]);
        let (objects, upgrade) = (self.objects, Vec::from_iter(self.upgrade));
        let inside = [first, self.drop_slots, objects, upgrade, self.grants].concat();
        [begin, inside, commit, self.tenants, self.create_slot].concat()
    }

    /// Making a slot waits for every open transaction that has written, however long that takes.
    pub async fn apply(&self, session: &Session) -> Result<()> {
        for statement in &self.drop_slots {
            session.batch(statement).await?;
        }
        let sql = [&self.objects[..], &self.grants].concat().join("\n");
        if !sql.is_empty() {
            session.batch(&format!("{PATIENT}\n{sql}")).await?;
        }
        for sql in &self.tenants {
            session.batch(&format!("{PATIENT}\n{sql}")).await?;
        }
        for (index, statement) in self.create_slot.iter().enumerate() {
            let sql =
                format!("SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0; {statement}");
            let Err(error) = session.batch_patiently(&sql).await else {
                continue;
            };
            if !error.ends_session() {
                if let Some(made) = self.new_slot.as_ref().filter(|_| index > 0) {
                    session.batch(&slot::drop_sql(made.bare())).await?;
                }
                if self.fresh {
                    teardown::drop_objects(session).await?;
                }
            }
            return Err(error);
        }
        Ok(())
    }
}
