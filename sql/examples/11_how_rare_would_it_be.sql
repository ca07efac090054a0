-- How many years lie between maize droughts of at least a given length and severity?
-- For a station of your own: WITH ask AS (SELECT '54511' AS id)
WITH ask AS (SELECT min(station_id) AS id FROM drought.risk_model WHERE index_name = 'cwdi_wp')
SELECT id AS station_id, duration_days, severity,
       round(drought.return_period(id, duration_days, severity)::numeric, 1) AS return_period_years
FROM ask, (VALUES (10, 1), (30, 7.5), (45, 15), (60, 30)) what_if (duration_days, severity)
ORDER BY duration_days;
