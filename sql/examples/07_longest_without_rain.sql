-- Which stations have gone longest without a day of more than 5 mm, looking back 90 days?
-- A day without a reading may have been wet, so those are counted apart.
SELECT s.station_id, s.name, wet.date AS last_wet_day, dry.days AS dry_days,
       m.covered_through - coalesce(wet.date, m.covered_through - 90) - dry.days AS unknown_days
FROM drought.monitor m
CROSS JOIN drought.station s
LEFT JOIN LATERAL (
    SELECT date FROM drought.weather_daily
    WHERE station_id = s.station_id AND precip_mm > 5
      AND date > m.covered_through - 90 AND date <= m.covered_through
    ORDER BY date DESC LIMIT 1) wet ON true
CROSS JOIN LATERAL (
    SELECT count(precip_mm) AS days FROM drought.weather_daily
    WHERE station_id = s.station_id
      AND date > coalesce(wet.date, m.covered_through - 90) AND date <= m.covered_through) dry
ORDER BY dry_days DESC, s.station_id
LIMIT 20;
