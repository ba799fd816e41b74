-- target is the table and key that the suspects come from, since a type value can change while they
-- wait. vouched is the WAL position of their oldest delete, or null where no delete vouches for them.
ALTER TABLE polyfk.pending ADD COLUMN target text, ADD COLUMN vouched bigint;

UPDATE polyfk.pending p SET target = format('%s (%s)', w.target_table, array_to_string(w.key, ', '))
FROM polyfk.watched w WHERE (w.association, w.type_value) = (p.association, p.type_value);

-- A row stays when its target leaves the configuration, with followed false. root, files and label
-- are the oids of the table, its files and the type's enum label. key_numbers are the attribute
-- numbers of key. pair and homes describe the referencing table.
-- rules are the actions and conditions that it has been followed under, the present ones last.
-- doubt is the WAL position at which a truncate, swap or detach was noticed.
-- A row whose xmin is not written_by was restored from a dump, and its oids mean nothing here.
ALTER TABLE polyfk.watched
    ADD COLUMN followed boolean NOT NULL DEFAULT true,
    ADD COLUMN root oid,
    ADD COLUMN files oid[],
    ADD COLUMN label oid,
    ADD COLUMN key_numbers smallint[],
    ADD COLUMN pair text[],
    ADD COLUMN homes text[],
    ADD COLUMN rules text[],
    ADD COLUMN doubt bigint,
    ADD COLUMN emptied_by bigint,
    ADD COLUMN written_by xid8;

-- A table that has left a target and still holds its rows, under the columns named in key.
-- After a restore, it is found by its schema and name.
CREATE TABLE polyfk.shelter (
    target_table text NOT NULL,
    relation oid NOT NULL,
    name text[] NOT NULL,
    key text[] NOT NULL,
    noticed bigint NOT NULL,
    since timestamptz NOT NULL DEFAULT now(),
    written_by xid8 NOT NULL DEFAULT pg_current_xact_id(),
    PRIMARY KEY (target_table, relation, key)
);

-- kept_in names the shelters that cause a hold, and is null where the brake does. lowest is the
-- least count of orphans since steady_since.
ALTER TABLE polyfk.hold ADD COLUMN kept_in text, ADD COLUMN lowest bigint;
