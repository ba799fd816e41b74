-- Only where the type or the id came from an expression: each row's id, as an array of text. The
-- batch's id_columns are then the columns that its type and id were read from.
ALTER TABLE polyfk.journal_batch ADD ids json;

CREATE OR REPLACE VIEW polyfk.journal AS
SELECT b.id AS batch, e.entry, b.at, b.association, b.table_schema, b.table_name, b.action,
       b.type_value, b.targets,
       CASE WHEN b.ids IS NOT NULL THEN ARRAY(SELECT json_array_elements_text(e.id)) ELSE
       ARRAY(SELECT CASE getdatabaseencoding() WHEN 'UTF8' THEN v ELSE polyfk.readable(v) END
             FROM unnest(b.id_columns) c, LATERAL (SELECT e.image ->> array_position(b.columns, c) - 1) l (v)) END AS id,
       json_object(b.columns, ARRAY(
           SELECT CASE getdatabaseencoding() WHEN 'UTF8' THEN v ELSE polyfk.readable(v) END
           FROM json_array_elements_text(e.image) v)) AS old_row,
       EXISTS (SELECT FROM polyfk.journal_undone u WHERE u.batch = b.id AND u.entry = e.entry) AS undone
FROM polyfk.journal_batch b,
     ROWS FROM (json_array_elements(b.old_rows), json_array_elements(b.ids)) WITH ORDINALITY e (image, id, entry)
WHERE b.origins IS NULL;

-- Whether the query runs on the row without an error. It has only the caller's privileges. A listed
-- error comes from the server's state or the role's privileges, and says nothing about the row.
CREATE FUNCTION polyfk.evaluates(query text, subject anyelement) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    EXECUTE query USING subject;
    RETURN true;
EXCEPTION WHEN OTHERS OR assert_failure THEN
    IF left(SQLSTATE, 2) IN ('08', '25', '40', '53', '55', '57', '58', 'XX') OR SQLSTATE IN ('42501', '42883') THEN RAISE; END IF;
    RETURN false;
END $$;

-- Whoever may clean runs the function, whatever the default privileges are.
GRANT EXECUTE ON FUNCTION polyfk.evaluates TO PUBLIC;
