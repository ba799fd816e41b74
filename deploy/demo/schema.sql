-- What Hibernate generates for PropertyHolder.property (@Any) and
-- PropertyRepository.properties (@ManyToAny), with a few rows.
--
-- With polyfk running, try these, each in its own transaction:
--   DELETE FROM string_property WHERE id = 1;
--   SELECT polyfk.wait_for_cleanup();
--   SELECT * FROM property_holder;

CREATE TABLE string_property (id bigint PRIMARY KEY, name text, value text);
CREATE TABLE integer_property (id bigint PRIMARY KEY, name text, value integer);

CREATE TABLE property_holder (
    id bigint PRIMARY KEY,
    property_type varchar(255),
    property_id bigint
);

CREATE TABLE property_repository (id bigint PRIMARY KEY);

-- Like most of Hibernate's join tables, this one has no key.
CREATE TABLE repository_properties (
    repository_id bigint NOT NULL REFERENCES property_repository,
    property_type varchar(255),
    property_id bigint NOT NULL
);

-- Hibernate creates no index on a pair, and without one each cleanup reads the whole table.
CREATE INDEX ON property_holder (property_type, property_id);
CREATE INDEX ON repository_properties (property_type, property_id);

-- The two kinds of property share the id 1. Only the type tells them apart.
INSERT INTO string_property VALUES (1, 'colour', 'green'), (2, 'shape', 'round');
INSERT INTO integer_property VALUES (1, 'weight', 23);
INSERT INTO property_holder VALUES (1, 'S', 1), (2, 'I', 1), (3, 'S', 2);
INSERT INTO property_repository VALUES (1);
INSERT INTO repository_properties VALUES (1, 'S', 1), (1, 'I', 1), (1, 'S', 2);
