-- Where is rain-fed maize most likely to end the season in severe drought or worse?
-- The shares come from the baseline years' weather: climatology, not a forecast.
SELECT o.station_id, s.name, o.season_grade, o.maturity_date,
       round((100 * (o.p_severe + o.p_extreme))::numeric) AS severe_or_worse_pct,
       round(o.rain_needed_mm::numeric) AS rain_needed_mm
FROM drought.outlook o JOIN drought.station s USING (station_id)
WHERE o.date = (SELECT covered_through FROM drought.monitor)
ORDER BY severe_or_worse_pct DESC NULLS LAST, o.station_id
LIMIT 20;
