-- What did the last 30 days bring at one station, and what was its grade on each?
-- For a station of your own: WITH ask AS (SELECT '54511' AS id)
WITH ask AS (SELECT min(station_id) AS id FROM drought.station WHERE last_date IS NOT NULL)
SELECT date, precip_mm, precip_source, et0_mm,
       -- A sum would skip a missing day, so from such a day on the balance is null.
       CASE WHEN every(precip_mm - et0_mm IS NOT NULL) OVER so_far
            THEN round((sum(precip_mm - et0_mm) OVER so_far)::numeric, 1) END AS running_balance_mm,
       irrigation_mm, eta_mm, root_zone_mm, root_zone_index, crop, stage, grade, basis, held_by
FROM drought.index_daily
WHERE station_id = (SELECT id FROM ask)
  AND date > (SELECT covered_through - 30 FROM drought.monitor)
  AND date <= (SELECT covered_through FROM drought.monitor)
WINDOW so_far AS (ORDER BY date)
ORDER BY date;
