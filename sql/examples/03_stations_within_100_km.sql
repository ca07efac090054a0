-- Which stations lie within 100 km of a point, and what is their grade today?
WITH ask AS (SELECT ST_Point(115.47, 38.87, 4326)::geography AS point)  -- Baoding: longitude first.
SELECT s.station_id, s.name, round((ST_Distance(s.geom::geography, point) / 1000)::numeric, 1) AS km,
       today.grade, today.basis
FROM ask
JOIN drought.station s ON ST_DWithin(s.geom::geography, point, 100000)
LEFT JOIN LATERAL (
    SELECT grade, basis FROM drought.index_daily
    WHERE station_id = s.station_id AND date = (SELECT covered_through FROM drought.monitor)
    LIMIT 1) today ON true
ORDER BY km;
