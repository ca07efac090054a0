-- Flags are decoded here; drought_ops/_pipeline/indices/flags.py names the bits.

CREATE VIEW drought.index_daily AS
SELECT s.station_id, d.date, d.precip_mm, d.precip_corrected_mm, d.et0_mm,
       (ARRAY['spring_maize', 'winter_wheat', 'summer_maize'])[d.crop] AS crop,
       (ARRAY['seedling', 'tillering', 'overwintering', 'greening', 'jointing', 'heading',
              'tasseling', 'filling'])[d.stage] AS stage,
       d.season_day, d.flags & 32768 > 0 AS is_critical_stage, d.kc,
       d.supply_mm, d.demand_mm, d.cwdi_wp, d.flags & 16384 > 0 AS is_start_assumed,
       d.cwdi_pct, d.cwdi_anomaly_pct, d.cwdi_grade, d.mci, d.mci_grade, d.rsm_pct, d.rsm_grade,
       d.grade, (ARRAY['rsm', 'm_pdsi_scaled', 'mci'])[d.basis] AS basis,
       d.flags & 31 > 0 AS is_estimated,
       d.flags & 4096 > 0 AS rests_on_estimates,
       d.flags & 8192 > 0 AS is_grade_estimated,
       CASE WHEN d.flags & 1 > 0 THEN 'neighbours' WHEN d.flags & 2 > 0 THEN 'normal'
            WHEN d.precip_mm IS NOT NULL THEN 'observed' END AS precip_source,
       CASE WHEN d.flags & 8 > 0 THEN 'normal' WHEN d.flags & 4 > 0 THEN 'neighbours'
            WHEN d.et0_mm IS NOT NULL THEN 'observed' END AS temperature_source,
       nullif(concat_ws('; ',
           CASE WHEN d.precip_mm IS NULL THEN 'precip_mm: not observed, and no neighbour or normal' END,
           CASE WHEN d.precip_corrected_mm IS NULL THEN 'precip_corrected_mm: no precipitation reading or no temperature' END,
           CASE WHEN d.et0_mm IS NULL THEN 'et0_mm: no temperature' END,
           CASE WHEN d.crop IS NULL THEN 'kc, cwdi_wp, cwdi_pct: no crop stands' END,
           CASE WHEN d.crop IS NOT NULL AND d.cwdi_wp IS NULL THEN 'cwdi_wp: ' ||
               CASE WHEN d.flags & 256 > 0 THEN 'over a tenth of the season rests on normals'
                    ELSE 'a day of the season is missing' END END,
           CASE WHEN d.crop IS NOT NULL AND d.cwdi_pct IS NULL THEN 'cwdi_pct: ' ||
               CASE WHEN d.flags & 512 > 0 THEN 'too many days rest on normals'
                    ELSE 'one of the last 50 days is missing' END END,
           CASE WHEN d.cwdi_pct IS NOT NULL AND d.cwdi_grade IS NULL THEN 'cwdi_grade: no calibration' END,
           CASE WHEN d.mci IS NULL THEN 'mci: ' ||
               CASE WHEN d.flags & 2048 > 0 THEN 'no calibration'
                    WHEN d.flags & 1024 > 0 THEN 'too many days rest on normals'
                    WHEN d.et0_mm IS NULL THEN 'no temperature'
                    ELSE 'one of the last 150 days is missing, or the season is always dry' END END,
           CASE WHEN d.rsm_pct IS NULL THEN 'rsm_pct: ' ||
               CASE WHEN d.flags & 131072 > 0 THEN 'frozen soil' ELSE 'not measured' END END,
           CASE WHEN d.grade IS NULL THEN 'grade: ' ||
               CASE WHEN d.flags & 2048 > 0 THEN 'no calibration'
                    WHEN d.crop IS NULL THEN 'no mci'
                    ELSE 'no recent soil reading, and no m_pdsi_scaled for the latest week' END END
       ), '') AS null_reason
FROM drought_store.index_daily d JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('index_daily',
    'Daily indices, from a station''s first weather to at most 30 days after its last.',
    'station_id', 'The station.',
    'date', 'The day that ends at 20:00 Beijing time.',
    'precip_mm', 'Precipitation as the indices used it, with gaps filled; see precip_source.',
    'precip_corrected_mm', 'Precipitation with the gauge''s wind, wetting and trace losses restored.',
    'et0_mm', 'FAO-56 Penman-Monteith reference evapotranspiration.',
    'crop', 'spring_maize, winter_wheat or summer_maize; null when none stands.',
    'stage', 'seedling, tillering, overwintering, greening, jointing, heading, tasseling or filling.',
    'season_day', 'Day of the season, from 1 at emergence.',
    'is_critical_stage', 'The crop is in its water-critical stage.',
    'kc', 'Crop coefficient.',
    'supply_mm', 'Soil water at emergence, plus effective precipitation and irrigation since.',
    'demand_mm', 'Kc times ET0, summed since emergence.',
    'cwdi_wp', 'Crop water deficit since emergence: 1 - supply / demand, from 0 to 1.',
    'is_start_assumed', 'No soil reading at emergence, so the season started from 75% of field capacity.',
    'cwdi_pct', 'National crop water deficit index of the last 50 days, while a crop stands.',
    'cwdi_anomaly_pct', 'How far cwdi_pct has gone from its baseline mean towards 100.',
    'cwdi_grade', 'Grade by cwdi_anomaly_pct.',
    'mci', 'National meteorological composite index; negative is dry.',
    'mci_grade', 'Grade by mci.',
    'rsm_pct', 'Relative soil moisture measured that day, adjusted for the crop stage.',
    'rsm_grade', 'Grade by rsm_pct and the soil''s texture.',
    'grade', 'The station''s condition that day: 0 none to 4 extreme; null is no data.',
    'basis', 'What gave the grade: rsm, m_pdsi_scaled, or mci (meteorological drought only).',
    'is_estimated', 'One of this day''s own inputs was filled in or replaced by an FAO-56 fallback.',
    'rests_on_estimates', 'A day of the season, or of the last 150, was estimated.',
    'is_grade_estimated', 'The week or the 150 days behind the grade include an estimate.',
    'precip_source', 'observed, neighbours or normal.',
    'temperature_source', 'observed, neighbours or normal.',
    'null_reason', 'Why each null index is null.');

CREATE VIEW drought.index_weekly AS
SELECT s.station_id, w.week_start, w.week_end, w.precip_mm, w.pet_mm, w.irrigation_mm, w.et_mm,
       w.recharge_mm, w.loss_mm, w.runoff_mm, w.soil_water_mm, w.rainfed_soil_water_mm,
       w.departure_mm, w.pdsi, w.sc_pdsi, w.irr_pdsi, w.m_pdsi, w.m_pdsi_scaled,
       w.rainfed_m_pdsi_scaled,
       w.flags & 128 > 0 AS is_provisional,
       w.flags & 95 > 0 AS is_estimated,
       w.flags & 64 > 0 AS is_after_restart,
       CASE WHEN w.flags & 32 > 0 THEN 'more than 2 days rest on normals'
            WHEN w.soil_water_mm IS NULL THEN 'a day has no precipitation or no temperature'
            WHEN w.m_pdsi IS NULL THEN 'no calibration' END AS null_reason
FROM drought_store.index_weekly w JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('index_weekly',
    'The water balance of the top metre and the Palmer family, for each finished week.',
    'station_id', 'The station.',
    'week_start', 'First day. A year has 52 fixed weeks, from 1 January.',
    'week_end', 'Last day. The 52nd week has 8 or 9 days.',
    'precip_mm', 'Precipitation, with gaps filled.',
    'pet_mm', 'Potential evapotranspiration: the sum of ET0.',
    'irrigation_mm', 'Recorded irrigation, or else that simulated from the station''s schedule.',
    'et_mm', 'Actual evapotranspiration. Precipitation + irrigation = ET + runoff + recharge - loss.',
    'recharge_mm', 'Water that the soil gained.',
    'loss_mm', 'Water that the soil gave up.',
    'runoff_mm', 'Water that the full soil could not hold.',
    'soil_water_mm', 'Available water at the week''s end.',
    'rainfed_soil_water_mm', 'The same had there been no irrigation.',
    'departure_mm', 'Precipitation and irrigation less the climatically appropriate supply.',
    'pdsi', 'Weekly Palmer index, on precipitation alone.',
    'sc_pdsi', 'Weekly self-calibrating Palmer index, on precipitation alone.',
    'irr_pdsi', 'IrrPDSI, on precipitation and irrigation.',
    'm_pdsi', 'M_PDSI, on precipitation and irrigation.',
    'm_pdsi_scaled', 'M_PDSI scaled by season, which grades cropland: -1 light to -4 extreme.',
    'rainfed_m_pdsi_scaled', 'What m_pdsi_scaled would be, on the same fit, had the field never been irrigated.',
    'is_provisional', 'sc_pdsi may change when its spell settles, or the year''s irrigation total is yet to be shared out.',
    'is_estimated', 'An input was estimated, or the balance restarted lately.',
    'is_after_restart', 'Within 26 weeks of a restart from the mean state, after a long gap.',
    'null_reason', 'Why the indices are null.');

CREATE VIEW drought.index_monthly AS
SELECT s.station_id, m.month, k.scale, v.spi, v.spei, v.speii,
       k.scale >= m.estimated_from_scale AS is_estimated,
       coalesce(greatest(abs(v.spi), abs(v.spei), abs(v.speii)) >= 4, false) AS is_clipped,
       CASE WHEN k.scale >= m.precip_gap_from_scale THEN 'a month of the sum lacks precipitation'
            WHEN k.scale >= m.pet_gap_from_scale THEN 'a month of the sum lacks temperature'
            WHEN num_nulls(v.spi, v.spei, v.speii) > 0
            THEN 'no calibration, or this month''s baseline sums are nearly all zero or all equal'
       END AS null_reason
FROM drought_store.index_monthly m
JOIN drought_store.station s USING (station_key)
CROSS JOIN generate_series(1, 12) k (scale)
CROSS JOIN LATERAL (SELECT nullif(m.spi[k.scale], 'NaN') AS spi, nullif(m.spei[k.scale], 'NaN') AS spei,
                           nullif(m.speii[k.scale], 'NaN') AS speii) v;
CALL drought_store.describe('index_monthly',
    'Standardized indices for each finished month and scale. Negative is dry; classes break at 0.5, 1, 1.5 and 2.',
    'station_id', 'The station.',
    'month', 'First day of the last month of the sum.',
    'scale', 'Months summed, 1 to 12.',
    'spi', 'Standardized Precipitation Index.',
    'spei', 'Standardized index of precipitation less ET0.',
    'speii', 'Standardized index of precipitation less crop evapotranspiration, plus irrigation.',
    'is_estimated', 'A month of the sum includes an estimate.',
    'is_clipped', 'A value lay beyond -4 or 4, and was set to that.',
    'null_reason', 'Why an index is null.');

CREATE VIEW drought.palmer_monthly AS
SELECT s.station_id, p.month, p.precip_mm, p.pet_mm, p.z, p.pdsi, p.sc_z, p.sc_pdsi,
       p.flags & 128 > 0 AS is_provisional,
       p.flags & 95 > 0 AS is_estimated,
       CASE WHEN p.flags & 32 > 0 THEN '11 days, or 5 in a row, rest on normals'
            WHEN p.precip_mm + p.pet_mm IS NULL THEN 'a day has no precipitation or no temperature'
            WHEN p.pdsi IS NULL THEN 'no calibration' END AS null_reason
FROM drought_store.palmer_monthly p JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('palmer_monthly', 'Palmer indices for each finished month, on precipitation alone.',
    'station_id', 'The station.',
    'month', 'First day of the month.',
    'precip_mm', 'Precipitation as the monthly indices used it.',
    'pet_mm', 'Potential evapotranspiration: the sum of ET0.',
    'z', 'Palmer''s moisture anomaly.',
    'pdsi', 'Palmer Drought Severity Index, by NOAA''s spell rules.',
    'sc_z', 'The moisture anomaly after self-calibration.',
    'sc_pdsi', 'Self-calibrating PDSI, by Wells''s spell rules.',
    'is_provisional', 'pdsi or sc_pdsi may change when its spell settles.',
    'is_estimated', 'An input was estimated, or the balance restarted lately.',
    'null_reason', 'Why the indices are null.');

CREATE VIEW drought.calibration AS
SELECT s.station_id, c.version, c.is_current, p.key AS part, c.fitted_at,
       (c.settings -> 'baseline' ->> 0)::integer AS baseline_first_year,
       (c.settings -> 'baseline' ->> 1)::integer AS baseline_last_year,
       translate(p.value ->> 'years', '[]', '{}')::integer[] AS years_used,
       p.value ->> 'reason' AS reason, c.settings
FROM drought_store.calibration c JOIN drought_store.station s USING (station_key), jsonb_each(c.parts) p;
CALL drought_store.describe('calibration', 'Every fit of every station, by part.',
    'station_id', 'The station.',
    'version', 'Counts the station''s fits, from 1.',
    'is_current', 'The stored indices come from this fit.',
    'part', 'spi, spei, speii, palmer_monthly, palmer_weekly, palmer_irrigated, cwdi or mci.',
    'fitted_at', 'When it was fitted.',
    'baseline_first_year', 'First year of the baseline asked for.',
    'baseline_last_year', 'Last year of the baseline asked for.',
    'years_used', 'The years really used; null if the part could not be fitted.',
    'reason', 'Why the part could not be fitted.',
    'settings', 'The settings and station attributes that shaped the fit.');
