-- The ledger of work: how far each product goes, and from which day it is out of date.
-- drought_ops/_store/ledger.py lists the products, and what the key of each is.
CREATE TABLE drought_store.ledger (
    product text NOT NULL,
    key integer NOT NULL,
    first_date date,  -- of the indices
    done_through date,
    settings_digest text,  -- of all that shaped what is stored, observations aside
    stale_from date,  -- the earliest day whose inputs have changed since
    PRIMARY KEY (product, key)
) WITH (fillfactor = 50);  -- Most rows are rewritten every day.

INSERT INTO drought_store.ledger (product, key, first_date, done_through, settings_digest)
SELECT 'indices', station_key, first_date, last_date, recipe FROM drought_store.progress;

INSERT INTO drought_store.ledger (product, key, stale_from)
SELECT CASE WHEN scope IN ('indices', 'events') THEN scope
            WHEN scope = 'regions' THEN 'region_means' ELSE 'fit_' || scope END,
       station_key, from_date
FROM drought_store.pending
ON CONFLICT (product, key) DO UPDATE SET stale_from = excluded.stale_from;

INSERT INTO drought_store.ledger (product, key, done_through, settings_digest)
SELECT 'events', station_key, last_date, recipe FROM drought_store.event_progress
ON CONFLICT (product, key) DO UPDATE
SET done_through = excluded.done_through, settings_digest = excluded.settings_digest;

-- A station's indices are all tried together, so its attempts agree.
INSERT INTO drought_store.ledger (product, key, done_through, settings_digest, stale_from)
SELECT 'risk', station_key, min(data_date), min(recipe),
       CASE WHEN station_key IN (TABLE drought_store.risk_pending) THEN date '0001-01-01' END
FROM drought_store.risk_attempt GROUP BY station_key;

-- is_redefined and fitted_before follow from stale_from and last_date.
INSERT INTO drought_store.ledger (product, key, done_through, settings_digest, stale_from)
SELECT 'processes', region_key, last_date, recipe, stale_from FROM drought_store.region_progress;

INSERT INTO drought_store.ledger (product, key, done_through, settings_digest, stale_from)
SELECT 'patches', 0, (SELECT max(last_date) FROM drought_store.quarter), recipe, stale_from
FROM drought_store.patch_progress;

-- A view takes the place of the table `progress`. drought.season is bound to it anew, and is never
-- dropped, since analysts' own views may rest on it.
DO $$
DECLARE
    season text := pg_get_viewdef('drought.season');
BEGIN
    ALTER TABLE drought_store.progress RENAME TO old_progress;
    -- The stations that have indices, and for which days.
    CREATE VIEW drought_store.progress AS
    SELECT key AS station_key, first_date, done_through AS last_date, settings_digest
    FROM drought_store.ledger WHERE product = 'indices' AND done_through IS NOT NULL;
    EXECUTE 'CREATE OR REPLACE VIEW drought.season AS ' || season;
END $$;

-- A station's risk is out of date when an event changes that had ended by its latest fit.
CREATE OR REPLACE FUNCTION drought_store.mark_risk_pending() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE drought_store.ledger SET stale_from = least(stale_from, ended_on)
    FROM (SELECT station_key, min(coalesce(closed_on, end_date)) AS ended_on
          FROM changed WHERE status = 'ended' GROUP BY station_key) e
    WHERE product = 'risk' AND key = station_key AND ended_on <= done_through;
    RETURN NULL;
END $$;

ALTER TABLE drought_store.risk_attempt DROP recipe;
DROP TABLE drought_store.pending, drought_store.old_progress, drought_store.event_progress,
    drought_store.risk_pending, drought_store.region_progress, drought_store.patch_progress;
