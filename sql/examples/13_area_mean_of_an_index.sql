-- What is today's MCI over each province, with stations weighted by the area they stand for?
SELECT r.name, round((sum(d.mci * w.area_km2) / sum(w.area_km2))::numeric, 2) AS mci,
       round(sum(w.area_pct)::numeric) AS covered_pct
FROM drought.region r
JOIN drought.region_weight w USING (region_id),
LATERAL (SELECT mci FROM drought.index_daily
         WHERE station_id = w.station_id AND date = (SELECT covered_through FROM drought.monitor)
         LIMIT 1) d
WHERE r.level = 'province' AND d.mci IS NOT NULL
GROUP BY r.region_id, r.name
ORDER BY mci, r.region_id;
