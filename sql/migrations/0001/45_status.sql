CREATE FUNCTION drought.station_status_on(day date)
RETURNS TABLE (
    station_id text, date date, grade smallint, basis text, season_grade smallint, crop text,
    stage text, is_estimated boolean, null_reason text, geom geometry(Point, 4326))
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp ROWS 2400 AS $$
    SELECT s.station_id, day, d.grade, d.basis,
           -- Without a drought the grade is 0, but only while the index has a value.
           coalesce(worst.grade, CASE WHEN known.has_value THEN 0 END)::smallint,
           d.crop, d.stage, coalesce(d.is_grade_estimated, false),
           CASE WHEN d.station_id IS NOT NULL THEN substring(d.null_reason FROM '(?:^|; )grade: (.*)')
                WHEN s.first_date IS NULL OR s.first_date > day THEN 'no weather'
                WHEN s.last_date + 30 < day THEN 'no weather for more than 30 days'
                ELSE 'not computed yet' END,
           s.geom
    FROM drought_store.site s
    LEFT JOIN LATERAL (
        SELECT i.station_id, i.grade, i.basis, i.crop, i.stage, i.season_day, i.cwdi_wp,
               i.is_grade_estimated, CASE WHEN i.grade IS NULL THEN i.null_reason END AS null_reason
        FROM drought.index_daily i WHERE i.station_id = s.station_id AND i.date = day OFFSET 0) d ON true
    CROSS JOIN LATERAL (
        SELECT CASE WHEN s.cropping = 'spring_maize' AND s.is_rain_fed THEN 'cwdi_wp'
                    ELSE 'm_pdsi_scaled' END AS index_name) by
    CROSS JOIN LATERAL (
        SELECT CASE WHEN d.crop IS NULL THEN false
                    WHEN by.index_name = 'cwdi_wp' THEN d.cwdi_wp IS NOT NULL
                    WHEN d.basis = 'm_pdsi_scaled' THEN true
                    ELSE EXISTS (
                        SELECT FROM drought_store.index_weekly w
                        WHERE w.station_key = s.station_key AND w.week_start BETWEEN day - 15 AND day
                          AND w.week_end <= day AND w.m_pdsi_scaled IS NOT NULL) END AS has_value) known
    CROSS JOIN LATERAL (
        SELECT max((SELECT count(*) FROM unnest(e.reached_on) r (on_day) WHERE on_day <= day)) AS grade
        FROM drought_store.event e
        WHERE e.station_key = s.station_key AND e.index_name = by.index_name
          AND e.start_date <= day AND e.start_date > day - 1500
          -- On that day, a weekly event had got no further than the last finished week.
          AND least(e.end_date, CASE WHEN by.index_name = 'm_pdsi_scaled'
                                     THEN day - extract(doy FROM day)::integer % 7 END)
              > day - d.season_day
          AND e.reached_on[1] <= day AND e.status IN ('ongoing', 'ended')) worst
$$;
COMMENT ON FUNCTION drought.station_status_on IS
    'The rows of station_status for any covered day, with season_grade as it stood on that day.';

CREATE VIEW drought.station_status AS
SELECT station_id, date, grade, basis, season_grade, crop, stage, is_estimated, null_reason,
       geom::geometry(Point, 4326) AS geom
FROM drought.station_status_on((SELECT covered_through FROM drought_store.monitor));
CALL drought_store.describe('station_status', 'Every station on the latest day that the indices cover.',
    'station_id', 'The station.',
    'date', 'The latest day covered.',
    'grade', 'The condition now: 0 none to 4 extreme; null is no data.',
    'basis', 'What gave the grade: rsm, m_pdsi_scaled, or mci (meteorological drought only).',
    'season_grade', 'The worst grade of this season''s crop drought events so far; null when no crop stands or without data.',
    'crop', 'The crop that stands.',
    'stage', 'Its stage.',
    'is_estimated', 'The week or the 150 days behind the grade include an estimate.',
    'null_reason', 'Why the grade is null.',
    'geom', 'Position, WGS 84.');
