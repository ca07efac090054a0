-- A week belongs to the crop and stage of its fourth day, and wheat to the year of its harvest.
CREATE VIEW drought_store.crop_week AS
SELECT s.station_id, w.week_start, w.week_end, d.crop, d.stage,
       extract(year FROM d.date + CASE d.crop WHEN 'winter_wheat' THEN 150 ELSE 0 END)::integer AS year,
       w.pdsi, w.sc_pdsi, w.irr_pdsi, w.m_pdsi, w.m_pdsi_scaled
FROM drought_store.index_weekly w
JOIN drought_store.station s USING (station_key),
-- OFFSET 0 makes this a look-up by key; a join would read the whole daily archive.
LATERAL (SELECT date, crop, stage FROM drought.index_daily
         WHERE station_id = s.station_id AND date = w.week_start + 3 OFFSET 0) d
WHERE d.crop IS NOT NULL;

CREATE INDEX ON drought_store.yield_term (station_id);

CREATE FUNCTION drought.yield_estimate_on(day date)
RETURNS TABLE (
    station_id text, crop text, region text, year integer, index_name text,
    estimate_kg_ha double precision, error_kg_ha double precision, trend_kg_ha double precision,
    season_seen_pct double precision)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
    SELECT m.station_id, m.crop, m.region, y.year, m.index_name,
           usual.kg_ha + e.effect,
           sqrt(e.seen * m.rmse_kg_ha ^ 2 + (1 - e.seen) * m.trend_rmse_kg_ha ^ 2),
           usual.kg_ha, 100 * e.seen
    FROM drought_store.yield_model m
    JOIN drought_store.station s USING (station_id)
    JOIN drought_store.current_calibration c ON (c.station_key, c.version) = (s.station_key, m.version),
    LATERAL (SELECT extract(year FROM day)::integer AS year) y,
    LATERAL (
        SELECT sum(t.coefficient_kg_ha * t.mean_sum) AS usual_effect,
               sum(t.coefficient_kg_ha * (w.mean * t.n_weeks - t.mean_sum)
                   * least(w.weeks, t.n_weeks) / t.n_weeks) AS effect,
               sum(least(w.weeks, t.n_weeks))::float8 / sum(t.n_weeks) AS seen
        FROM drought_store.yield_term t,
        LATERAL (
            SELECT avg(v.value) AS mean, count(v.value) AS weeks
            FROM drought_store.crop_week k,
            LATERAL (SELECT CASE m.index_name
                WHEN 'pdsi' THEN k.pdsi WHEN 'sc_pdsi' THEN k.sc_pdsi WHEN 'irr_pdsi' THEN k.irr_pdsi
                WHEN 'm_pdsi' THEN k.m_pdsi ELSE k.m_pdsi_scaled END AS value) v
            WHERE (k.station_id, k.crop, k.year) = (m.station_id, m.crop, y.year)
              AND k.stage = ANY (string_to_array(t.stage, '+'))
              AND k.week_start BETWEEN day - 480 AND day AND k.week_end <= day) w
        WHERE (t.station_id, t.crop, t.index_name) = (m.station_id, m.crop, m.index_name)) e,
    LATERAL (SELECT m.level_kg_ha + m.trend_kg_ha_per_year * (y.year - m.last_year)
                    + e.usual_effect AS kg_ha) usual
    WHERE m.is_chosen AND e.seen > 0
$$;
COMMENT ON FUNCTION drought.yield_estimate_on IS
    'The harvest of the day''s year, by each chosen row of yield_model and the weeks finished by that day.';

CREATE VIEW drought.yield_estimate AS
SELECT e.* FROM drought_store.monitor, drought.yield_estimate_on(covered_through) e;
CALL drought_store.describe('yield_estimate',
    'This year''s yield, one row per station and crop whose model beats the trend.',
    'station_id', 'The station.',
    'crop', 'winter_wheat, spring_maize or summer_maize.',
    'region', 'The region whose yield is estimated; null for the station''s own.',
    'year', 'Year of harvest.',
    'index_name', 'The model''s index.',
    'estimate_kg_ha', 'The estimate. Weeks to come, or without data, count as average.',
    'error_kg_ha', 'Its standard error: the trend''s test error at first, the model''s when all weeks are seen.',
    'trend_kg_ha', 'The yield of an average season this year.',
    'season_seen_pct', 'Share of the model''s weeks that have a value.');
