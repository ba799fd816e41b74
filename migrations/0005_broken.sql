-- The types and partitions that do not fit the database, while the rest of the association runs.
ALTER TABLE polyfk.association ADD COLUMN broken_parts jsonb;

-- Its type has been broken since it was last followed, so a sweep is owed when it fits again.
ALTER TABLE polyfk.watched ADD COLUMN stopped boolean;
