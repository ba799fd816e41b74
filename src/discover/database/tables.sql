SELECT json_build_object(
    'oid', c.oid::int8,
    'schema', n.nspname,
    'name', c.relname,
    'visible', pg_table_is_visible(c.oid),
    'kind', c.relkind,
    'is_partition', c.relispartition,
    'parents', ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid),
    'rows', greatest(c.reltuples, 0)::int8,
    'readable', has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'),
    'logged', c.relpersistence = 'p',
    'has_rules', EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1'),
    'hides_rows', row_security_active(c.oid),
    'full_identity', c.relreplident = 'f',
    'columns', ARRAY(
        SELECT json_build_object(
            'name', a.attname,
            'base_type', format_type(base.oid, -1),
            'family', CASE
                WHEN base.oid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer'
                WHEN base.oid = 'uuid'::regtype THEN 'uuid'
                WHEN base.oid = 'numeric'::regtype THEN 'numeric'
                WHEN base.oid = 'date'::regtype THEN 'date'
                WHEN base.typcategory = 'S' THEN 'text'
                WHEN base.typcategory = 'E' THEN 'enum'
                ELSE 'other'
            END,
            'length', CASE WHEN base.typcategory = 'S' AND base.modifier > 4 THEN base.modifier - 4 END,
            'labels', ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = base.oid ORDER BY enumsortorder),
            'not_null', a.attnotnull OR base.not_null,
            'generated', a.attgenerated <> ''
        )
        FROM pg_attribute a,
        LATERAL (
            WITH RECURSIVE domains AS (
                SELECT t.oid, t.typbasetype, t.typcategory, t.typnotnull AS not_null,
                    greatest(a.atttypmod, t.typtypmod) AS modifier
                FROM pg_type t WHERE t.oid = a.atttypid
                UNION ALL
                SELECT t.oid, t.typbasetype, t.typcategory, d.not_null OR t.typnotnull,
                    greatest(d.modifier, t.typtypmod)
                FROM domains d JOIN pg_type t ON t.oid = d.typbasetype
            )
            SELECT * FROM domains WHERE typbasetype = 0
        ) base
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
        ORDER BY a.attnum
    ),
    'indexes', ARRAY(
        SELECT json_build_object(
            'columns', ARRAY(
                SELECT coalesce(a.attname, '')
                FROM unnest(i.indkey) WITH ORDINALITY k (number, place)
                LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.number
                WHERE k.place <= i.indnkeyatts
                ORDER BY k.place
            ),
            'primary', i.indisprimary,
            'ordered', i.indisvalid AND i.indpred IS NULL AND am.amname = 'btree'
                AND (SELECT opcdefault FROM pg_opclass WHERE oid = i.indclass[0])
                AND EXISTS (
                    SELECT FROM pg_attribute
                    WHERE attrelid = c.oid AND attnum = i.indkey[0] AND attcollation = i.indcollation[0]
                ),
            'is_identity', i.indimmediate
                AND CASE c.relreplident WHEN 'd' THEN i.indisprimary ELSE i.indisreplident END
        )
        FROM pg_index i
        JOIN pg_class ic ON ic.oid = i.indexrelid
        JOIN pg_am am ON am.oid = ic.relam
        WHERE i.indrelid = c.oid
    ),
    'foreign_keys', ARRAY(
        SELECT json_build_object(
            'columns', ARRAY(
                SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY (f.conkey)
            ),
            'table', f.confrelid::int8
        )
        FROM pg_constraint f WHERE f.conrelid = c.oid AND f.contype = 'f'
    )
)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
    AND n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', 'polyfk')
ORDER BY n.nspname, c.relname
