-- What the names in a batch meant when it was written. All are null in the batches of format 1.
ALTER TABLE polyfk.journal_batch
    -- The row's own xmin and tableoid. After a dump and restore they differ, and its numbers are void.
    ADD stamp text,
    ADD table_oid oid,
    ADD column_numbers smallint[],
    ADD column_types text[],
    -- The tables that the type values in its rows stood for.
    ADD meanings json[],
    -- Only in a batch of related rows, whose id_columns are the foreign key that led to them. For
    -- each row: the id and the primary key of the reference that it went for.
    ADD origins json,
    -- The table of those references, and the columns of that key.
    ADD origin_table text,
    ADD origin_key text[],
    -- The counters that were lowered for its rows.
    ADD counters json[];

-- The positions among the batch's counters that are yet to be given back for the entry, because the
-- parent was missing when it was restored.
ALTER TABLE polyfk.journal_undone ADD owed integer[];

CREATE INDEX ON polyfk.journal_undone (batch) WHERE owed IS NOT NULL;

-- The journal.keep of the daemon that was last active. A daemon of format 1 has left it null.
ALTER TABLE polyfk.state ADD journal_keep interval;

-- The value, with \x and two hex digits for each byte that the client's encoding has no equivalent of.
CREATE FUNCTION polyfk.readable(value text) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    pieces text[] := '{}';
    piece text;
    width integer;
BEGIN
    IF value !~ E'[^\\x01-\\x7f]' THEN RETURN value; END IF;
    BEGIN
        PERFORM convert_to(value, pg_client_encoding());
        RETURN value;
    EXCEPTION WHEN untranslatable_character OR character_not_in_repertoire THEN NULL; END;
    -- In SQL_ASCII each byte is a character, and up to four of them may be valid together.
    FOR piece IN SELECT m[1] FROM regexp_matches(value, E'[\\x01-\\x7f]+|.[\\x80-\\xbf]{0,3}', 'g') m LOOP
        width := length(piece);
        WHILE piece <> '' LOOP
            BEGIN
                PERFORM convert_to(left(piece, width), pg_client_encoding());
                pieces := array_append(pieces, left(piece, width));
            EXCEPTION WHEN untranslatable_character OR character_not_in_repertoire THEN
                IF width > 1 THEN width := width - 1; CONTINUE; END IF;
                pieces := array_append(pieces, regexp_replace(
                    encode(convert_to(left(piece, 1), getdatabaseencoding()), 'hex'), '(..)', E'\\\\x\\1', 'g'));
            END;
            piece := substr(piece, width + 1);
            width := length(piece);
        END LOOP;
    END LOOP;
    RETURN array_to_string(pieces, '');
END $$;

-- Whoever may read the view runs the function, whatever the default privileges are.
GRANT EXECUTE ON FUNCTION polyfk.readable TO PUBLIC;

CREATE OR REPLACE VIEW polyfk.journal AS
SELECT b.id AS batch, e.entry, b.at, b.association, b.table_schema, b.table_name, b.action,
       b.type_value, b.targets,
       ARRAY(SELECT CASE getdatabaseencoding() WHEN 'UTF8' THEN v ELSE polyfk.readable(v) END
             FROM unnest(b.id_columns) c, LATERAL (SELECT e.image ->> array_position(b.columns, c) - 1) l (v)) AS id,
       json_object(b.columns, ARRAY(
           SELECT CASE getdatabaseencoding() WHEN 'UTF8' THEN v ELSE polyfk.readable(v) END
           FROM json_array_elements_text(e.image) v)) AS old_row,
       EXISTS (SELECT FROM polyfk.journal_undone u WHERE u.batch = b.id AND u.entry = e.entry) AS undone
FROM polyfk.journal_batch b, json_array_elements(b.old_rows) WITH ORDINALITY e (image, entry)
WHERE b.origins IS NULL;

CREATE VIEW polyfk.journal_related AS
SELECT b.id AS batch, e.entry, b.at, b.association, b.table_schema, b.table_name, b.action,
       b.type_value, b.targets, ARRAY(SELECT json_array_elements_text(e.origin -> 0)) AS id,
       json_object(b.columns, ARRAY(
           SELECT CASE getdatabaseencoding() WHEN 'UTF8' THEN v ELSE polyfk.readable(v) END
           FROM json_array_elements_text(e.image) v)) AS old_row,
       EXISTS (SELECT FROM polyfk.journal_undone u WHERE u.batch = b.id AND u.entry = e.entry) AS undone
FROM polyfk.journal_batch b,
     ROWS FROM (json_array_elements(b.old_rows), json_array_elements(b.origins)) WITH ORDINALITY e (image, origin, entry)
WHERE b.origins IS NOT NULL;
