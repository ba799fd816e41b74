SELECT json_build_object(
    'oid', c.oid::int8,
    'visible', pg_table_is_visible(c.oid),
    'is_partition', c.relispartition,
    'parents', ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid),
    'rows', greatest(c.reltuples, 0)::int8,
    'indexes', ARRAY(
        SELECT json_build_object(
            'columns', ARRAY(
                SELECT coalesce(a.attname, '')
                FROM unnest(i.indkey) WITH ORDINALITY k (number, place)
                LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.number
                WHERE k.place <= i.indnkeyatts
                ORDER BY k.place
            ),
            'ordered', i.indisvalid AND i.indpred IS NULL AND am.amname = 'btree'
                AND (SELECT opcdefault FROM pg_opclass WHERE oid = i.indclass[0])
                AND EXISTS (
                    SELECT FROM pg_attribute
                    WHERE attrelid = c.oid AND attnum = i.indkey[0] AND attcollation = i.indcollation[0]
                )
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
            'table', f.confrelid::int8,
            'key', (SELECT attname FROM pg_attribute WHERE attrelid = f.confrelid AND attnum = f.confkey[1]),
            'cascades', f.confdeltype = 'c'
        )
        FROM pg_constraint f WHERE f.conrelid = c.oid AND f.contype = 'f'
    )
)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
    AND n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', 'polyfk')
ORDER BY n.nspname, c.relname
