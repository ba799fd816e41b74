-- The types and partitions that do not fit the database, while the rest of the association runs.
-- missed_sweep says that the whole association was owed a sweep which some of them could not join.
ALTER TABLE polyfk.association ADD COLUMN broken_parts jsonb, ADD COLUMN missed_sweep boolean;

-- Its type has been broken since it was last followed, so a sweep is owed when it fits again.
ALTER TABLE polyfk.watched ADD COLUMN stopped boolean;

-- The type values that the daemon has found in the data and not in the file.
ALTER TABLE polyfk.association ADD COLUMN unlisted_types jsonb;
