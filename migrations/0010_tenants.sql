-- One row for each name that a tenant's schema has been seen under. since is on the journal's clock:
-- later batches under that name are this schema's, up to the name's next row. present is the name that
-- the schema was last seen under, and is null once it has been dropped. A row whose stamp no longer
-- fits was restored or upgraded, and its oid means nothing here.
CREATE TABLE polyfk.tenant (
    since bigint PRIMARY KEY DEFAULT nextval('polyfk.clock'),
    name text NOT NULL,
    schema_oid oid,
    present text,
    changed_at timestamptz NOT NULL DEFAULT now(),
    stamp text NOT NULL
);
