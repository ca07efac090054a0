-- All that a station's indices carry into a year. A computation resumes from here, and nowhere else.
CREATE TABLE drought_store.station_state (
    station_key integer NOT NULL,
    year integer NOT NULL,
    settled_on date NOT NULL,  -- from then on, no Palmer index backtracks into an earlier year
    layout text NOT NULL,  -- a digest of the record's fields
    record bytea NOT NULL,
    probes bytea NOT NULL,
    PRIMARY KEY (station_key, year)
);

-- A digest of the indices now starts with the format whose method computed them. The next update
-- computes these stations again, and stores their states.
UPDATE drought_store.ledger l
SET settings_digest = CASE WHEN EXISTS (SELECT FROM drought_store.day_state WHERE station_key = l.key)
                           THEN '2:' ELSE '1:' END || settings_digest
WHERE product = 'indices' AND done_through IS NOT NULL;
DROP TABLE drought_store.checkpoint, drought_store.checkpoint_layout, drought_store.day_state;

-- In PL/pgSQL, so that planning a query of stations never opens the partitions of days.
-- Null until a day has been computed.
CREATE OR REPLACE FUNCTION drought_store.latest_day_has(key integer, flag text) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- The days that format 1 computed lack the flag.
    day date := (SELECT last_date FROM drought_store.progress
                 WHERE station_key = key AND settings_digest NOT LIKE '1:%');
BEGIN
    RETURN (SELECT drought_store.has_flag(flags, flag) FROM drought_store.index_daily
            WHERE station_key = key AND date = day);
END $$;
