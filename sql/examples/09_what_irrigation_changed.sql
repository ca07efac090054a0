-- Where does irrigation make the most difference to the soil, in the latest finished week?
SELECT s.station_id, s.name, w.week_end,
       round((w.soil_water_mm - w.rainfed_soil_water_mm)::numeric, 1) AS extra_soil_water_mm,
       round(w.m_pdsi_scaled::numeric, 2) AS irrigated_index,
       round(w.rainfed_m_pdsi_scaled::numeric, 2) AS rainfed_index
FROM drought.station s,
LATERAL (SELECT week_end, soil_water_mm, rainfed_soil_water_mm, m_pdsi_scaled, rainfed_m_pdsi_scaled
         FROM drought.index_weekly
         WHERE station_id = s.station_id
           AND week_start > (SELECT covered_through - 17 FROM drought.monitor)
         ORDER BY week_start DESC LIMIT 1) w
WHERE NOT s.is_rain_fed
ORDER BY extra_soil_water_mm DESC NULLS LAST, s.station_id;
