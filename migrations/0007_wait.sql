-- The WAL position of the application's delete that led to this work, through any chain. It is null
-- for work that wait_for_cleanup does not wait for.
ALTER TABLE polyfk.pending ADD COLUMN root bigint;

UPDATE polyfk.pending SET root = 0 WHERE committed_at IS NOT NULL AND failure IS NULL;

-- It reads no table and runs with the caller's rights. The active instance answers through
-- advisory locks, which end with its connection.
CREATE FUNCTION polyfk.wait_for_cleanup(timeout interval DEFAULT '10 seconds') RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    class CONSTANT integer := 1886350457;
    serving CONSTANT integer := 999;
    -- Each room has these locks.
    open CONSTANT integer := 0;
    gate CONSTANT integer := 1;
    present CONSTANT integer := 2;
    unflushed CONSTANT integer := 3;
    cleaned CONSTANT integer := 4;
    refused CONSTANT integer := 5;
    started CONSTANT timestamptz := clock_timestamp();
    seconds float8;
    head pg_lsn;
    key bigint;
    answer boolean;
BEGIN
    IF timeout IS NULL THEN
        RAISE 'the timeout of polyfk.wait_for_cleanup is null' USING ERRCODE = 'null_value_not_allowed',
            HINT = 'Give an interval such as ''2s'', or leave it out for 10 seconds.';
    ELSIF pg_is_in_recovery() THEN
        RAISE 'polyfk.wait_for_cleanup cannot run on a standby' USING ERRCODE = 'object_not_in_prerequisite_state',
            HINT = 'Call it on the primary, and read there too.';
    ELSIF pg_current_xact_id_if_assigned() IS NOT NULL THEN
        RAISE 'polyfk.wait_for_cleanup cannot run in a transaction that has written' USING ERRCODE = 'active_sql_transaction',
            HINT = 'Commit first. polyfk sees a delete only once it is committed.';
    ELSIF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE 'polyfk.wait_for_cleanup cannot run in a transaction whose snapshot is fixed' USING ERRCODE = 'invalid_transaction_state',
            HINT = 'That snapshot would not show the cleanup. Call it after BEGIN ISOLATION LEVEL READ COMMITTED.';
    END IF;
    -- A shared lock can be had exactly when the daemon does not hold that key.
    <<attempts>> LOOP
        IF (CASE WHEN pg_try_advisory_lock_shared(class, serving) THEN pg_advisory_unlock_shared(class, serving) END) THEN
            RETURN false;
        END IF;
        -- On a quiet server, the daemon holds a key that stands for the end of the WAL.
        head := pg_current_wal_insert_lsn();
        key := (head - '0/0'::pg_lsn)::bigint # (class::bigint << 32);
        IF (CASE WHEN pg_try_advisory_lock_shared(key) THEN pg_advisory_unlock_shared(key) END) IS NULL THEN
            RETURN true;
        END IF;
        seconds := extract(epoch FROM timeout)::float8 - extract(epoch FROM clock_timestamp() - started)::float8;
        IF seconds <= 0 THEN RETURN false; END IF;
        FOR room IN 1000..1120 BY 8 LOOP
            CONTINUE WHEN CASE WHEN pg_try_advisory_lock_shared(class, room + open) THEN pg_advisory_unlock_shared(class, room + open) END;
            -- This block is always rolled back, which frees its locks and restores lock_timeout.
            BEGIN
                PERFORM set_config('lock_timeout', ceil(least(seconds, 86400) * 1000)::integer::text, true),
                    CASE WHEN head > pg_current_wal_flush_lsn() THEN pg_advisory_xact_lock_shared(class, room + unflushed) END,
                    pg_advisory_xact_lock_shared(class, room + present);
                -- If the room is still open, the daemon has yet to read how far it must clean for it.
                IF (CASE WHEN pg_try_advisory_lock_shared(class, room + open) THEN pg_advisory_unlock_shared(class, room + open) END) IS NULL THEN
                    PERFORM pg_advisory_xact_lock_shared(class, room + gate);
                    answer := CASE
                        WHEN (CASE WHEN pg_try_advisory_lock_shared(class, room + cleaned) THEN pg_advisory_unlock_shared(class, room + cleaned) END) IS NULL THEN true
                        WHEN (CASE WHEN pg_try_advisory_lock_shared(class, room + refused) THEN pg_advisory_unlock_shared(class, room + refused) END) IS NULL THEN false END;
                END IF;
                RAISE lock_not_available;
            EXCEPTION WHEN lock_not_available THEN NULL; END;
            IF answer IS NOT NULL THEN RETURN answer; END IF;
            CONTINUE attempts;
        END LOOP;
        -- The daemon is starting or reloading.
        PERFORM pg_sleep(0.005);
    END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION polyfk.wait_for_cleanup TO PUBLIC;
