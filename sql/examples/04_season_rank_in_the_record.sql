-- Where does this season rank in a station's record? Rank 1 is the driest.
-- A season is the latest three finished months, measured by SPEI-3.
-- For a station of your own: WITH ask AS (SELECT '54511' AS id)
WITH ask AS (SELECT min(station_id) AS id FROM drought.station WHERE last_date IS NOT NULL)
SELECT station_id, month, round(spei::numeric, 2) AS spei_3,
       rank() OVER (ORDER BY spei) AS driest_rank, count(*) OVER () AS of_years
FROM drought.index_monthly
WHERE station_id = (SELECT id FROM ask) AND scale = 3 AND spei IS NOT NULL
  AND extract(month FROM month) = (
      SELECT extract(month FROM covered_through + 1 - interval '1 month') FROM drought.monitor)
ORDER BY month DESC;
