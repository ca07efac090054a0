-- Which counties have at least a third of their area in severe or extreme drought today?
-- Needs counties: drought-ops regions china
SELECT region_id, province, name,
       round(sum(area_pct)::numeric, 1) AS severe_or_worse_pct,
       round(sum(area_km2)::numeric) AS severe_or_worse_km2
FROM drought.region_status_on((SELECT covered_through FROM drought.monitor), 'county')
WHERE grade >= 3
GROUP BY region_id, province, name
HAVING sum(area_pct) >= 100 / 3.0
ORDER BY severe_or_worse_km2 DESC, region_id;
