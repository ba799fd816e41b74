-- A dump names a column's compression, and then fails on a server that lacks it. polyfk's sessions
-- choose lz4 for themselves instead.
ALTER TABLE polyfk.journal_batch ALTER old_rows SET COMPRESSION default, ALTER new_rows SET COMPRESSION default;

ALTER TABLE polyfk.pending ALTER ids SET COMPRESSION default;
