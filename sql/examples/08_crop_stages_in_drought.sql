-- Which crops and stages does today's drought meet, province by province?
SELECT s.province, d.crop, d.stage, d.is_critical_stage, count(*) AS stations,
       count(*) FILTER (WHERE d.grade >= 2) AS moderate_or_worse,
       count(*) FILTER (WHERE d.grade IS NULL) AS without_data
FROM drought.station s,
-- LATERAL with LIMIT looks up one row per station, however long the archive is.
LATERAL (SELECT crop, stage, is_critical_stage, grade FROM drought.index_daily
         WHERE station_id = s.station_id AND date = (SELECT covered_through FROM drought.monitor)
         LIMIT 1) d
WHERE d.crop IS NOT NULL
GROUP BY 1, 2, 3, 4
ORDER BY moderate_or_worse DESC, 1, 2, 3;
