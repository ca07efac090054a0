-- Each day's irrigation, for sums. Where the balance has no values, as after several days on
-- normals, recorded water is known all the same, and so is that a rain-fed field got none.
-- Water that would have been simulated is not: amount_mm is then null.
CREATE VIEW drought_store.irrigation_day AS
SELECT d.station_key, d.date,
       coalesce(d.irrigation_mm, CASE
           WHEN drought_store.has_flag(d.flags, 'irrigation_recorded') THEN coalesce(
               (SELECT r.amount_mm::real FROM drought_store.irrigation r
                WHERE r.station_key = d.station_key AND r.date = d.date), 0)
           WHEN NOT drought_store.has_flag(d.flags, 'irrigated') THEN 0 END) AS amount_mm,
       d.irrigation_mm IS NOT NULL AS has_balance
FROM drought_store.index_daily d;

-- A season is read from its last day: that of maturity, or the latest that was computed.
CREATE OR REPLACE VIEW drought.season AS
SELECT s.station_id, c.crop,
       extract(year FROM d.date + coalesce(c.harvest_year_shift_days, 0))::integer AS year,
       began.start_date, d.date AS end_date, d.season_deficit_pct AS deficit_pct,
       (SELECT CASE WHEN drought_store.has_flag(d.flags, 'irrigated') THEN
                        CASE WHEN count(w.amount_mm) = d.season_day THEN sum(w.amount_mm) END
                    WHEN bool_or(w.has_balance) THEN sum(w.amount_mm) END
        FROM drought_store.irrigation_day w
        WHERE w.station_key = d.station_key AND w.date BETWEEN began.start_date AND d.date) AS irrigation_mm,
       d.season_grade AS grade,
       CASE WHEN drought_store.has_flag(d.flags, 'mature') THEN 'ended' ELSE 'ongoing' END AS status,
       drought_store.has_flag(d.flags, 'irrigated') AS is_irrigated,
       CASE WHEN d.season_grade IS NOT NULL THEN NULL
            WHEN drought_store.has_flag(d.flags, 'needs_irrigation') THEN 'rain alone cannot grow the crop here, so the station needs an irrigation schedule or auto'
            WHEN drought_store.has_flag(d.flags, 'season_rests_on_normals') THEN 'over a tenth of the season rests on normals'
            WHEN d.season_deficit_pct IS NULL THEN 'a day of the season is missing'
            ELSE 'no calibration' END AS null_reason,
       drought_store.has_flag(d.flags, 'borrowed') AS is_borrowed
FROM drought_store.station s
-- Station by station, since no condition of a join reaches into a union.
CROSS JOIN LATERAL (
    SELECT * FROM drought_store.index_daily
    WHERE station_key = s.station_key AND flags & drought_store.flag('mature') <> 0
    UNION ALL
    SELECT * FROM drought_store.index_daily
    WHERE station_key = s.station_key AND NOT drought_store.has_flag(flags, 'mature')
      AND date = (SELECT last_date FROM drought_store.progress WHERE station_key = s.station_key)) d
JOIN drought_store.crop c ON c.code = d.crop
CROSS JOIN LATERAL (SELECT d.date - d.season_day + 1 AS start_date) began;
COMMENT ON COLUMN drought.season.irrigation_mm IS
    'Irrigation between those dates, recorded or simulated; null if that of some day is unknown.';
