-- What changes a log as a whole. These need maintenance access.

-- Locks every chain, and keeps new ones from starting. Readers go on.
CREATE FUNCTION sealog_lock_log(wait_ms bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET lock_timeout = 0 AS $$
BEGIN
    PERFORM set_config('lock_timeout', wait_ms::text, true);
    LOCK TABLE sealog_chains IN EXCLUSIVE MODE;
END $$;

CREATE FUNCTION sealog_add_handover(log text, note text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE sealog_logs SET handovers = handovers || note WHERE name = log;
    IF NOT FOUND THEN
        RAISE 'its list of logs was altered' USING ERRCODE = 'SL002';
    END IF;
END $$;

CREATE FUNCTION sealog_start_log(log text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE sealog_logs SET written = NULL WHERE written;
    INSERT INTO sealog_logs (name, written) VALUES (log, true);
END $$;
