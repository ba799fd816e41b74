//! What an expression or a trigger uses, followed through views, functions and further triggers.
//!
//! `setup` grants it, and `check` compares it with what the role has. Only the catalog is read, so
//! a locked table does not hold this up. SQL that a function puts together as it runs is not seen.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::Row;

use super::mentions::{mentions, type_schemas};
use super::tokens;
use crate::postgres::{Ident, Qualified, Result, Session};

/// One privilege on a table, view, sequence, function or schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Use {
    pub oid: u32,
    pub schema: Ident,
    pub label: String,
    /// The object as `GRANT` names it.
    pub object: String,
    pub privilege: &'static str,
    /// The connected role must have it. Otherwise the owner of a view or function must.
    pub needed: bool,
    /// The expression itself names it, so using it does not depend on a function's branches.
    pub direct: bool,
    /// The connected role has it, and may use its schema.
    pub held: bool,
    /// Every role has it.
    pub public: bool,
    /// The table has row-level security, and whether that binds the connected role.
    pub row_security: Option<bool>,
}

impl Use {
    pub fn is_function(&self) -> bool {
        self.privilege == "EXECUTE"
    }

    pub fn is_schema(&self) -> bool {
        self.object.starts_with("SCHEMA ")
    }

    pub fn is_lacking(&self) -> bool {
        self.needed && !self.held
    }

    /// With `row_security = off`, the statement fails where a policy would apply.
    pub fn is_hidden(&self) -> bool {
        self.needed && self.row_security == Some(true)
    }
}

/// The statements that give `role` all of `uses`.
pub fn grants<'a>(uses: impl IntoIterator<Item = &'a Use>, role: &Ident) -> Vec<String> {
    let mut schemas = BTreeSet::new();
    let mut objects: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for used in uses {
        schemas.insert(&used.schema);
        if !(used.is_schema() || used.is_function() && used.public) {
            let privileges = objects.entry(&used.object).or_default();
            privileges.insert(used.privilege);
        }
    }
    let schemas = schemas.into_iter();
    let schemas = schemas.map(|schema| format!("GRANT USAGE ON SCHEMA {schema} TO {role};"));
    let objects = objects.into_iter().map(|(object, privileges)| {
        let privileges = Vec::from_iter(privileges).join(", ");
        format!("GRANT {privileges} ON {object} TO {role};")
    });
    schemas.chain(objects).collect()
}

/// Whose rights apply to an object, and how the names in its body are found.
#[derive(Clone)]
struct Context {
    /// The connected role needs the privilege on it.
    needed: bool,
    /// No `SECURITY DEFINER` function lies on the way to it.
    as_role: bool,
    direct: bool,
    path: Vec<String>,
}

pub(super) struct Reach<'a> {
    session: &'a Session,
    start: Context,
    waiting: Vec<(u32, &'static str, Context)>,
    uses: Vec<Use>,
}

const RELATIONS_NAMED: &str = "
SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relname = $2::text::name AND nspname = ANY ($1::text[]::name[]) AND nspname <> 'pg_catalog'
  AND relkind::text = ANY (CASE $3::text WHEN 'USAGE' THEN '{S}' WHEN 'SELECT' THEN '{r,p,v,m,f,S}'
      WHEN 'UPDATE' THEN '{r,p,v,f,S}' ELSE '{r,p,v,f}' END::text[])
ORDER BY array_position($1::text[]::name[], nspname) LIMIT 1";

// Only the server's parser can choose among overloads, so all of them count.
const FUNCTIONS_NAMED: &str = "
SELECT p.oid FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
WHERE proname = $2::text::name AND nspname = ANY ($1::text[]::name[]) AND nspname <> 'pg_catalog'
  AND $3::text = 'EXECUTE'";

const SCHEMA: &str = "
SELECT oid, has_schema_privilege(oid, 'USAGE') FROM pg_namespace
WHERE nspname = $1::text::name AND nspname <> 'pg_catalog'";

const RELATION: &str = "
SELECT nspname::text AS schema, relname::text AS name, '' AS arguments, false AS public,
       CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE '' END AS kind,
       has_schema_privilege(n.oid, 'USAGE') AND CASE
           WHEN relkind = 'S' THEN has_sequence_privilege(c.oid, replace($2, 'USAGE', 'USAGE, UPDATE'))
           WHEN $2 IN ('DELETE', 'TRUNCATE') THEN has_table_privilege(c.oid, $2)
           ELSE has_any_column_privilege(c.oid, $2) END AS held,
       CASE WHEN relrowsecurity THEN row_security_active(c.oid) END AS row_security,
       EXISTS (SELECT FROM pg_options_to_table(reloptions) WHERE CASE option_name
               WHEN 'security_invoker' THEN option_value::bool END) AS invoker,
       (SELECT oid FROM pg_rewrite WHERE ev_class = c.oid AND ev_type = '1' AND relkind = 'v') AS rule
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1";

const FUNCTION: &str = "
SELECT nspname::text AS schema, proname::text AS name, 'ROUTINE ' AS kind, prosecdef,
       '(' || oidvectortypes(proargtypes) || ')' AS arguments, NULL::bool AS row_security,
       has_function_privilege('public', p.oid, 'EXECUTE') AS public,
       prorettype = 'trigger'::regtype OR has_schema_privilege(n.oid, 'USAGE')
           AND has_function_privilege(p.oid, 'EXECUTE') AS held,
       CASE WHEN lanname IN ('sql', 'plpgsql') THEN prosrc ELSE '' END AS body,
       (SELECT option_value FROM pg_options_to_table(proconfig) WHERE option_name = 'search_path') AS path
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
WHERE p.oid = $1";

const DEPENDENCIES: &str = "
SELECT DISTINCT refobjid, relkind IS NULL AS is_function, relkind IS NOT DISTINCT FROM 'S' AS is_sequence
FROM pg_depend LEFT JOIN pg_class c ON refclassid = 'pg_class'::regclass AND c.oid = refobjid
WHERE classid = $1::text::regclass AND objid = ANY ($2) AND refobjid <> $3
  AND (refclassid = 'pg_proc'::regclass OR c.oid IS NOT NULL)";

const DEFAULTS: &str = "
SELECT d.oid FROM pg_attrdef d JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
WHERE adrelid = $1 AND ($2::text[] IS NULL OR attname = ANY ($2::text[]::name[]))";

const TRIGGERS: &str = "
SELECT DISTINCT ON (tgname, tgfoid) tgname::text, tgfoid FROM pg_trigger
WHERE tgrelid = ANY ($1) AND NOT tgisinternal AND tgenabled IN ('O', 'A')
  AND tgtype & CASE $2::text WHEN 'INSERT' THEN 4 WHEN 'DELETE' THEN 8 WHEN 'UPDATE' THEN 16 ELSE 0 END <> 0
  AND ($2 <> 'UPDATE' OR $3::text[] IS NULL OR cardinality(tgattr) = 0 OR EXISTS (
       SELECT FROM pg_attribute WHERE attrelid = tgrelid AND attnum = ANY (tgattr)
       AND attname = ANY ($3::text[]::name[])))";

/// The name and function of each trigger that `event` fires on `tables`. An update changes
/// `columns`, if they are known.
pub(super) async fn triggers(
    session: &Session,
    tables: &[u32],
    event: &str,
    columns: Option<&[String]>,
) -> Result<Vec<(String, u32)>> {
    let rows = session
        .query(TRIGGERS, &[&tables, &event, &columns])
        .await?;
    Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
}

impl<'a> Reach<'a> {
    /// What `sql` uses. It gives the columns `defaulted` of `table` their defaults.
    pub async fn of_sql(
        session: &'a Session,
        sql: &str,
        (table, defaulted): (u32, &[String]),
    ) -> Result<Vec<Use>> {
        let mut reach = Self::new(session).await?;
        let start = reach.start.clone();
        reach.read(sql, &start).await?;
        if !defaulted.is_empty() {
            reach.defaults(table, Some(defaulted), &start).await?;
        }
        reach.finish().await
    }

    /// What a trigger's function uses, and the function itself.
    pub async fn of_trigger(session: &'a Session, function: u32) -> Result<Vec<Use>> {
        let mut reach = Self::new(session).await?;
        reach.fire(function, &reach.start.clone());
        reach.finish().await
    }

    async fn new(session: &'a Session) -> Result<Self> {
        // `current_schemas` leaves out those that the role may not use yet.
        const PATH: &str = r#"SELECT replace(current_setting('search_path'), '"$user"', quote_ident(current_user))"#;
        let path = tokens::list(session.query_one(PATH, &[]).await?.get(0));
        Ok(Self {
            session,
            start: Context {
                needed: true,
                as_role: true,
                direct: true,
                path,
            },
            waiting: Vec::new(),
            uses: Vec::new(),
        })
    }

    async fn finish(mut self) -> Result<Vec<Use>> {
        let mut seen = BTreeSet::new();
        while let Some((oid, privilege, context)) = self.waiting.pop() {
            if !seen.insert((oid, privilege, context.needed, context.as_role)) {
                continue;
            }
            if privilege == "EXECUTE" {
                self.function(oid, context).await?;
            } else {
                self.relation(oid, privilege, context).await?;
            }
        }
        Ok(self.uses)
    }

    /// A trigger's function runs without any privilege on it.
    fn fire(&mut self, function: u32, context: &Context) {
        let context = Context {
            needed: false,
            ..context.clone()
        };
        self.waiting.push((function, "EXECUTE", context));
    }

    async fn read(&mut self, sql: &str, context: &Context) -> Result<()> {
        for mention in mentions(sql) {
            let schemas = mention.schema.map_or(context.path.clone(), |own| vec![own]);
            let lookup = match mention.privilege {
                "EXECUTE" => FUNCTIONS_NAMED,
                _ => RELATIONS_NAMED,
            };
            let (name, privilege) = (&mention.name, mention.privilege);
            let rows = (self.session.query(lookup, &[&schemas, name, &privilege])).await?;
            let found = rows
                .iter()
                .map(|row| (row.get(0), privilege, context.clone()));
            self.waiting.extend(found);
        }
        for name in type_schemas(sql) {
            if let Some(row) = self.session.query_opt(SCHEMA, &[&name]).await? {
                let schema = Ident::new(&name);
                self.uses.push(Use {
                    oid: row.get(0),
                    object: format!("SCHEMA {schema}"),
                    label: format!("schema {name}"),
                    schema,
                    privilege: "USAGE",
                    needed: context.needed,
                    direct: context.direct,
                    held: row.get(1),
                    public: false,
                    row_security: None,
                });
            }
        }
        Ok(())
    }

    async fn relation(
        &mut self,
        oid: u32,
        privilege: &'static str,
        context: Context,
    ) -> Result<()> {
        let Some(row) = self
            .session
            .query_opt(RELATION, &[&oid, &privilege])
            .await?
        else {
            return Ok(());
        };
        self.record(&row, oid, privilege, &context);
        if let Some(rule) = row.get::<_, Option<u32>>("rule") {
            let inside = Context {
                needed: context.as_role && row.get("invoker"),
                ..context.clone()
            };
            self.dependencies("pg_rewrite", &[rule], oid, &inside)
                .await?;
        }
        if privilege == "INSERT" {
            self.defaults(oid, None, &context).await?;
        }
        for (_, function) in triggers(self.session, &[oid], privilege, None).await? {
            self.fire(function, &context);
        }
        Ok(())
    }

    async fn function(&mut self, oid: u32, context: Context) -> Result<()> {
        let Some(row) = self.session.query_opt(FUNCTION, &[&oid]).await? else {
            return Ok(());
        };
        self.record(&row, oid, "EXECUTE", &context);
        let as_role = context.as_role && !row.get::<_, bool>("prosecdef");
        let path: Option<&str> = row.get("path");
        let inside = Context {
            needed: as_role,
            as_role,
            direct: false,
            path: path.map_or(context.path, tokens::list),
        };
        self.read(row.get("body"), &inside).await?;
        // A body in the form of the SQL standard is stored parsed.
        self.dependencies("pg_proc", &[oid], 0, &inside).await
    }

    async fn defaults(
        &mut self,
        table: u32,
        columns: Option<&[String]>,
        context: &Context,
    ) -> Result<()> {
        let rows = self.session.query(DEFAULTS, &[&table, &columns]).await?;
        let defaults: Vec<u32> = rows.iter().map(|row| row.get(0)).collect();
        self.dependencies("pg_attrdef", &defaults, table, context)
            .await
    }

    /// Follows what the server has recorded for `objects` of `catalog`, but for their `owner`.
    async fn dependencies(
        &mut self,
        catalog: &str,
        objects: &[u32],
        owner: u32,
        context: &Context,
    ) -> Result<()> {
        let rows = (self
            .session
            .query(DEPENDENCIES, &[&catalog, &objects, &owner]))
        .await?;
        for row in rows {
            // Even under a view, functions run with the rights of whoever reads the view.
            let (privilege, needed) = match (row.get("is_function"), row.get("is_sequence")) {
                (true, _) => ("EXECUTE", context.as_role),
                (_, true) => ("USAGE", context.as_role),
                _ => ("SELECT", context.needed),
            };
            let context = Context {
                needed,
                ..context.clone()
            };
            self.waiting.push((row.get(0), privilege, context));
        }
        Ok(())
    }

    fn record(&mut self, row: &Row, oid: u32, privilege: &'static str, context: &Context) {
        let text = |column| row.get::<_, &str>(column);
        let name = Qualified::new(text("schema"), text("name"));
        self.uses.push(Use {
            oid,
            label: format!("{}{}", name.label(), text("arguments")),
            object: format!("{}{name}{}", text("kind"), text("arguments")),
            schema: name.schema,
            privilege,
            needed: context.needed,
            direct: context.direct,
            held: row.get("held"),
            public: row.get("public"),
            row_security: row.get("row_security"),
        });
    }
}
