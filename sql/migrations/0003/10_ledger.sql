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

DROP TABLE drought_store.old_progress, drought_store.pending;
