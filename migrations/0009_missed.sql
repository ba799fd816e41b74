-- The WAL position at which a cleanup last changed rows without knowing which delete had orphaned them.
CREATE SEQUENCE polyfk.rootless;

-- The oldest delete that was dropped because its type was broken, until that type has been swept.
CREATE TABLE polyfk.missed (
    association text NOT NULL,
    type_value text NOT NULL,
    root bigint NOT NULL,
    PRIMARY KEY (association, type_value)
);
