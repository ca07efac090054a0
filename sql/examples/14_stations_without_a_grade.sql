-- Which stations have no grade today, and why?
SELECT t.station_id, s.name, s.province, s.last_date AS last_weather, t.null_reason
FROM drought.station_status t JOIN drought.station s USING (station_id)
WHERE t.grade IS NULL
ORDER BY t.null_reason, t.station_id;
