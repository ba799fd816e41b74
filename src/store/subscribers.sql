CREATE SCHEMA IF NOT EXISTS polyfk;
CREATE TABLE IF NOT EXISTS polyfk.association (name text, PRIMARY KEY (name));
ALTER TABLE polyfk.association
    ADD IF NOT EXISTS pair text[], ADD IF NOT EXISTS paused_reason text, ADD IF NOT EXISTS paused_help text,
    ADD IF NOT EXISTS scheduled_from timestamp with time zone, ADD IF NOT EXISTS swept_at timestamp with time zone, ADD IF NOT EXISTS swept_cleaned bigint,
    ADD IF NOT EXISTS swept_orphans jsonb, ADD IF NOT EXISTS broken_parts jsonb, ADD IF NOT EXISTS missed_sweep boolean,
    ADD IF NOT EXISTS unlisted_types jsonb;
CREATE TABLE IF NOT EXISTS polyfk.hold (association text, type_value text, PRIMARY KEY (association, type_value));
ALTER TABLE polyfk.hold
    ADD IF NOT EXISTS orphans bigint, ADD IF NOT EXISTS total bigint, ADD IF NOT EXISTS since timestamp with time zone,
    ADD IF NOT EXISTS steady_since timestamp with time zone, ADD IF NOT EXISTS kept_in text, ADD IF NOT EXISTS lowest bigint;
CREATE TABLE IF NOT EXISTS polyfk.journal_batch (id bigint, PRIMARY KEY (id));
ALTER TABLE polyfk.journal_batch
    ADD IF NOT EXISTS at timestamp with time zone, ADD IF NOT EXISTS association text, ADD IF NOT EXISTS table_schema text,
    ADD IF NOT EXISTS table_name text, ADD IF NOT EXISTS action text, ADD IF NOT EXISTS type_value text,
    ADD IF NOT EXISTS targets text[], ADD IF NOT EXISTS id_columns text[], ADD IF NOT EXISTS columns text[],
    ADD IF NOT EXISTS old_rows json, ADD IF NOT EXISTS new_rows json, ADD IF NOT EXISTS ranks bigint[],
    ADD IF NOT EXISTS stamp text, ADD IF NOT EXISTS table_oid oid, ADD IF NOT EXISTS column_numbers smallint[],
    ADD IF NOT EXISTS column_types text[], ADD IF NOT EXISTS meanings json[], ADD IF NOT EXISTS origins json,
    ADD IF NOT EXISTS origin_table text, ADD IF NOT EXISTS origin_key text[], ADD IF NOT EXISTS counters json[],
    ADD IF NOT EXISTS ids json;
CREATE TABLE IF NOT EXISTS polyfk.journal_undone (batch bigint, entry bigint, PRIMARY KEY (batch, entry));
ALTER TABLE polyfk.journal_undone
    ADD IF NOT EXISTS clock bigint, ADD IF NOT EXISTS rank bigint, ADD IF NOT EXISTS owed integer[];
CREATE TABLE IF NOT EXISTS polyfk.last_delete (key bytea, PRIMARY KEY (key));
ALTER TABLE polyfk.last_delete
    ADD IF NOT EXISTS at timestamp with time zone;
CREATE TABLE IF NOT EXISTS polyfk.migration (version integer, PRIMARY KEY (version));
CREATE TABLE IF NOT EXISTS polyfk.missed (association text, type_value text, PRIMARY KEY (association, type_value));
ALTER TABLE polyfk.missed
    ADD IF NOT EXISTS root bigint;
CREATE TABLE IF NOT EXISTS polyfk.owed_sweep (id bigint, PRIMARY KEY (id));
ALTER TABLE polyfk.owed_sweep
    ADD IF NOT EXISTS association text, ADD IF NOT EXISTS type_value text, ADD IF NOT EXISTS reason text,
    ADD IF NOT EXISTS xid xid8, ADD IF NOT EXISTS await_writers boolean, ADD IF NOT EXISTS truncated boolean;
CREATE TABLE IF NOT EXISTS polyfk.pause (association text, PRIMARY KEY (association));
ALTER TABLE polyfk.pause
    ADD IF NOT EXISTS pair text[], ADD IF NOT EXISTS since timestamp with time zone, ADD IF NOT EXISTS role text;
CREATE TABLE IF NOT EXISTS polyfk.pending (id bigint, PRIMARY KEY (id));
ALTER TABLE polyfk.pending
    ADD IF NOT EXISTS association text, ADD IF NOT EXISTS type_value text, ADD IF NOT EXISTS ids json,
    ADD IF NOT EXISTS keys integer, ADD IF NOT EXISTS reason text, ADD IF NOT EXISTS xid xid8,
    ADD IF NOT EXISTS due_at timestamp with time zone, ADD IF NOT EXISTS committed_at timestamp with time zone, ADD IF NOT EXISTS attempts integer,
    ADD IF NOT EXISTS error text, ADD IF NOT EXISTS failure bytea, ADD IF NOT EXISTS target text,
    ADD IF NOT EXISTS vouched bigint, ADD IF NOT EXISTS since timestamp with time zone, ADD IF NOT EXISTS root bigint;
CREATE TABLE IF NOT EXISTS polyfk.shelter (target_table text, relation oid, key text[], PRIMARY KEY (target_table, relation, key));
ALTER TABLE polyfk.shelter
    ADD IF NOT EXISTS name text[], ADD IF NOT EXISTS noticed bigint, ADD IF NOT EXISTS since timestamp with time zone,
    ADD IF NOT EXISTS written_by xid8;
CREATE TABLE IF NOT EXISTS polyfk.state (single boolean, PRIMARY KEY (single));
ALTER TABLE polyfk.state
    ADD IF NOT EXISTS slot text, ADD IF NOT EXISTS publications oid[], ADD IF NOT EXISTS timeline text,
    ADD IF NOT EXISTS gap text, ADD IF NOT EXISTS journal_keep interval;
CREATE TABLE IF NOT EXISTS polyfk.tenant (since bigint, PRIMARY KEY (since));
ALTER TABLE polyfk.tenant
    ADD IF NOT EXISTS name text, ADD IF NOT EXISTS schema_oid oid, ADD IF NOT EXISTS present text,
    ADD IF NOT EXISTS changed_at timestamp with time zone, ADD IF NOT EXISTS stamp text;
CREATE TABLE IF NOT EXISTS polyfk.watched (association text, type_value text, target text, PRIMARY KEY (association, type_value, target));
ALTER TABLE polyfk.watched
    ADD IF NOT EXISTS target_table text, ADD IF NOT EXISTS key text[], ADD IF NOT EXISTS leaves oid[],
    ADD IF NOT EXISTS attachments text[], ADD IF NOT EXISTS memberships oid[], ADD IF NOT EXISTS followed boolean,
    ADD IF NOT EXISTS root oid, ADD IF NOT EXISTS files oid[], ADD IF NOT EXISTS label oid,
    ADD IF NOT EXISTS key_numbers smallint[], ADD IF NOT EXISTS pair text[], ADD IF NOT EXISTS homes text[],
    ADD IF NOT EXISTS rules text[], ADD IF NOT EXISTS doubt bigint, ADD IF NOT EXISTS emptied_by bigint,
    ADD IF NOT EXISTS written_by xid8, ADD IF NOT EXISTS stopped boolean;
