-- The columns of weather, numbered as in flags and source sets.
CREATE VIEW drought_store.element AS
SELECT (n - 1)::smallint AS element, name FROM unnest(ARRAY[
    'precip_mm', 'tmax_c', 'tmin_c', 'tmean_c', 'rh_pct', 'vapour_hpa', 'wind_ms', 'sunshine_h',
    'pressure_hpa', 'precip_night_mm', 'precip_day_mm', 'pressure_max_hpa', 'pressure_min_hpa',
    'rh_min_pct', 'wind_max_ms', 'wind_max_direction', 'gust_ms', 'gust_direction', 'pan_small_mm',
    'pan_large_mm', 'ground_mean_c', 'ground_max_c', 'ground_min_c'
]) WITH ORDINALITY e (name, n);

CREATE VIEW drought.station AS
SELECT t.station_id, t.name, t.province, t.lat, t.lon, t.elevation_m, t.cropping, t.soil_texture,
       t.field_capacity_pct, t.wilting_point_pct, t.wind_height_m, t.irrigation_schedule,
       t.irrigation_degree, t.is_rain_fed,
       array_remove(ARRAY[
           CASE WHEN s.cropping IS NULL THEN 'cropping' END,
           CASE WHEN s.soil_texture IS NULL THEN 'soil_texture' END,
           CASE WHEN s.field_capacity_pct IS NULL THEN 'field_capacity_pct' END,
           CASE WHEN s.wilting_point_pct IS NULL THEN 'wilting_point_pct' END,
           CASE WHEN s.wind_height_m IS NULL THEN 'wind_height_m' END,
           CASE WHEN coalesce(s.irrigation_degree, s.mapped_irrigation_degree) IS NULL
                THEN 'irrigation_degree' END
       ], NULL) AS defaults,
       t.first_date, t.last_date, t.geom
FROM drought_store.site t JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('station', 'One row per weather station with a known position.',
    'station_id', 'Station id.',
    'name', 'Name.',
    'province', 'Province, by its short Chinese name.',
    'lat', 'Latitude in degrees north.',
    'lon', 'Longitude in degrees east.',
    'elevation_m', 'Height above sea level.',
    'cropping', 'spring_maize, wheat_maize or none.',
    'soil_texture', 'sand, loam or clay.',
    'field_capacity_pct', 'Volumetric field capacity of the top metre.',
    'wilting_point_pct', 'Volumetric wilting point of the top metre.',
    'wind_height_m', 'Height of the anemometer.',
    'irrigation_schedule', 'The schedule that simulated irrigation follows, if any.',
    'irrigation_degree', 'Share of the water deficit met by irrigation, 0 to 1; used by SPEII alone.',
    'is_rain_fed', 'True with no schedule and no recorded irrigation.',
    'defaults', 'The columns that no file gave, and that hold a default.',
    'first_date', 'First day with weather.',
    'last_date', 'Last day with weather.',
    'geom', 'Position (WGS 84).');

CREATE VIEW drought.waiting_station AS
SELECT station_id, first_date, last_date, has_soil FROM drought_store.station s
WHERE geom IS NULL AND (first_date IS NOT NULL OR has_soil OR station_key IN (
    SELECT station_key FROM drought_store.crop_stage_claim
    UNION SELECT station_key FROM drought_store.irrigation_claim
    UNION SELECT station_key FROM drought_store.irrigation_total_claim));
CALL drought_store.describe('waiting_station', 'Stations with data but no position. They count once a station list places them.',
    'station_id', 'Station id.',
    'first_date', 'First day with weather.',
    'last_date', 'Last day with weather.',
    'has_soil', 'True if it has soil readings.');

CREATE VIEW drought.station_position AS
SELECT s.station_id, p.lat, p.lon, p.elevation_m, p.first_date, p.last_date, p.origin, f.file_name
FROM (SELECT station_key, lat, lon, elevation_m, valid_from AS first_date, NULL::date AS last_date,
             'station list' AS origin, max(file_key) AS file_key
      FROM drought_store.station_claim WHERE lat IS NOT NULL GROUP BY 1, 2, 3, 4, 5
      UNION ALL
      SELECT station_key, lat, lon, nullif(elevation_m, 'NaN'), min(first_date), max(last_date),
             'weather', max(file_key)
      FROM drought_store.weather_position GROUP BY 1, 2, 3, 4) p
JOIN drought_store.station s USING (station_key)
JOIN drought_store.input_file f USING (file_key);
CALL drought_store.describe('station_position', 'Every position that a station has been given: the history of its moves.',
    'station_id', 'Station id.',
    'lat', 'Latitude in degrees north.',
    'lon', 'Longitude in degrees east.',
    'elevation_m', 'Height above sea level.',
    'first_date', 'First day at this position, if known.',
    'last_date', 'Last day of weather reported from it.',
    'origin', 'station list or weather.',
    'file_name', 'The latest file that gave it.');

CREATE VIEW drought.weather_daily AS
SELECT s.station_id, w.date,
       w.precip / 10::float8 AS precip_mm,
       w.tmax / 10::float8 AS tmax_c,
       w.tmin / 10::float8 AS tmin_c,
       w.tmean / 10::float8 AS tmean_c,
       w.rh / 10::float8 AS rh_pct,
       w.vapour / 10::float8 AS vapour_hpa,
       w.wind / 10::float8 AS wind_ms,
       w.sunshine / 10::float8 AS sunshine_h,
       w.pressure / 10::float8 AS pressure_hpa,
       w.precip_night / 10::float8 AS precip_night_mm,
       w.precip_day / 10::float8 AS precip_day_mm,
       w.pressure_max / 10::float8 AS pressure_max_hpa,
       w.pressure_min / 10::float8 AS pressure_min_hpa,
       w.rh_min / 10::float8 AS rh_min_pct,
       w.wind_max / 10::float8 AS wind_max_ms,
       w.wind_max_direction / 10 AS wind_max_direction,
       w.gust / 10::float8 AS gust_ms,
       w.gust_direction / 10 AS gust_direction,
       w.pan_small / 10::float8 AS pan_small_mm,
       w.pan_large / 10::float8 AS pan_large_mm,
       w.ground_mean / 10::float8 AS ground_mean_c,
       w.ground_max / 10::float8 AS ground_max_c,
       w.ground_min / 10::float8 AS ground_min_c,
       w.flags & 1 = 1 AS is_trace,
       (ARRAY['snow', 'mixed', 'dew'])[w.flags >> 1 & 3] AS precip_form,
       w.flags >> 8 <> 0 OR EXISTS (
           SELECT FROM drought_store.weather_doubt d
           WHERE (d.station_key, d.date) = (w.station_key, w.date)) AS is_suspect
FROM drought_store.weather w JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('weather_daily', 'One row per station and day, as observed. Null is missing; nothing is filled in.',
    'station_id', 'Station id.',
    'date', 'The day, which ends at 20:00 Beijing time.',
    'precip_mm', 'Precipitation from 20:00 to 20:00; a trace is 0.',
    'tmax_c', 'Highest air temperature.',
    'tmin_c', 'Lowest air temperature.',
    'tmean_c', 'Mean air temperature.',
    'rh_pct', 'Mean relative humidity.',
    'vapour_hpa', 'Mean vapour pressure.',
    'wind_ms', 'Mean wind speed.',
    'sunshine_h', 'Hours of sunshine.',
    'pressure_hpa', 'Mean station pressure.',
    'precip_night_mm', 'Precipitation from 20:00 to 08:00.',
    'precip_day_mm', 'Precipitation from 08:00 to 20:00.',
    'pressure_max_hpa', 'Highest station pressure.',
    'pressure_min_hpa', 'Lowest station pressure.',
    'rh_min_pct', 'Lowest relative humidity.',
    'wind_max_ms', 'Highest ten-minute wind speed.',
    'wind_max_direction', 'Its direction in 16 points: 1 north, 5 east; 17 calm.',
    'gust_ms', 'Highest gust.',
    'gust_direction', 'Its direction in 16 points: 1 north, 5 east; 17 calm.',
    'pan_small_mm', 'Evaporation from the small pan.',
    'pan_large_mm', 'Evaporation from the large pan.',
    'ground_mean_c', 'Mean temperature of the ground surface.',
    'ground_max_c', 'Highest temperature of the ground surface.',
    'ground_min_c', 'Lowest temperature of the ground surface.',
    'is_trace', 'True if precipitation fell but was too little to measure.',
    'precip_form', 'snow, mixed or dew (with fog and frost), where the source says so.',
    'is_suspect', 'True if a value of this day is listed in suspect_value.');

CREATE VIEW drought_store.weather_value AS
SELECT w.station_key, w.date, e.element, e.name, w.flags, w.set_key, (ARRAY[
    precip, tmax, tmin, tmean, rh, vapour, wind, sunshine, pressure, precip_night, precip_day,
    pressure_max, pressure_min, rh_min, wind_max, wind_max_direction, gust, gust_direction,
    pan_small, pan_large, ground_mean, ground_max, ground_min
])[e.element + 1] / 10::float8 AS value
FROM drought_store.weather w, drought_store.element e;

CREATE VIEW drought.weather_source AS
SELECT s.station_id, v.date, v.name AS element, v.value, f.file_name, f.file_key AS file_id
FROM drought_store.weather_value v
JOIN drought_store.station s USING (station_key)
JOIN drought_store.source_set t USING (set_key)
JOIN drought_store.input_file f ON f.file_key = t.file_keys[v.element + 1];
CALL drought_store.describe('weather_source', 'One row per current weather value, with the file that it came from.',
    'station_id', 'Station id.',
    'date', 'The day, which ends at 20:00 Beijing time.',
    'element', 'The column of weather_daily.',
    'value', 'The value, in the unit of that column.',
    'file_name', 'The file that gave it.',
    'file_id', 'Its number in input_file.');

CREATE VIEW drought.weather_history AS
SELECT s.station_id, h.date, e.name AS element, h.value / 10::float8 AS old_value,
       h.flags & 1 = 1 AS was_trace, f.file_name, r.file_name AS replaced_by, h.replaced_at
FROM drought_store.weather_history h
JOIN drought_store.station s USING (station_key)
JOIN drought_store.element e USING (element)
JOIN drought_store.input_file f USING (file_key)
LEFT JOIN drought_store.input_file r ON r.file_key = h.replaced_by;
CALL drought_store.describe('weather_history', 'One row per weather value that was replaced or withdrawn.',
    'station_id', 'Station id.',
    'date', 'The day, which ends at 20:00 Beijing time.',
    'element', 'The column of weather_daily.',
    'old_value', 'The former value, in the unit of that column.',
    'was_trace', 'True if it was a trace of precipitation.',
    'file_name', 'The file that gave it.',
    'replaced_by', 'The file that replaced it; null if its own file was withdrawn.',
    'replaced_at', 'When that happened.');

CREATE VIEW drought.suspect_value AS
SELECT s.station_id, v.date, v.name AS element, v.value, 'marked by the source' AS reason
FROM drought_store.weather_value v JOIN drought_store.station s USING (station_key)
WHERE v.flags >> 8 <> 0 AND v.flags >> (8 + v.element) & 1 = 1
UNION ALL
SELECT s.station_id, v.date, v.name, v.value,
       (ARRAY['stuck sensor', 'unlike its neighbours', 'longer than daylight', 'tmin above tmax'])[d.test]
FROM drought_store.weather_doubt d
JOIN drought_store.weather_value v USING (station_key, date, element)
JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('suspect_value', 'Weather values that are kept and used, but doubted; one row per value and reason.',
    'station_id', 'Station id.',
    'date', 'The day, which ends at 20:00 Beijing time.',
    'element', 'The column of weather_daily.',
    'value', 'The value, in the unit of that column.',
    'reason', 'Why it is doubted.');

CREATE VIEW drought.soil_moisture AS
SELECT station_id, date, depth_cm::numeric::float8 AS depth_cm,
       round(vwc_pct::numeric, 2)::float8 AS vwc_pct,
       round(relative_pct::numeric, 2)::float8 AS relative_pct,
       round(gravimetric_pct::numeric, 2)::float8 AS gravimetric_pct,
       (ARRAY['usable', 'doubtful', 'frozen'])[quality + 1] AS quality
FROM drought_store.soil_reading;
CALL drought_store.describe('soil_moisture', 'One row per soil site, day and depth: the mean of the readings of that day.',
    'station_id', 'Id of the site; soil_site names its weather station.',
    'date', 'The day, which ends at 20:00 Beijing time.',
    'depth_cm', 'Depth of the sensor, or of the bottom of the layer.',
    'vwc_pct', 'Volumetric water content, measured or from gravimetric content and bulk density.',
    'relative_pct', 'Water content as a share of field capacity, where the source gave it.',
    'gravimetric_pct', 'Water content by weight, where the source gave it.',
    'quality', 'usable, doubtful or frozen. Only usable readings grade a station.');

CREATE VIEW drought.soil_site AS
SELECT s.station_id, s.name, w.station_id AS weather_station_id,
       ST_Distance(s.geom::geography, w.geom::geography) / 1000 AS distance_km, s.geom
FROM drought_store.station s LEFT JOIN drought_store.station w ON w.station_key = s.tied_to
WHERE s.has_soil;
CALL drought_store.describe('soil_site', 'One row per site with soil readings, and the weather station that they serve.',
    'station_id', 'Id of the site.',
    'name', 'Name.',
    'weather_station_id', 'The site itself if it has weather, else the nearest station within soil_tie_km; null if none.',
    'distance_km', 'Distance to that station.',
    'geom', 'Position (WGS 84).');

CREATE VIEW drought.crop_stage AS
SELECT s.station_id, c.crop, c.season, c.stage, c.date, f.file_name
FROM drought_store.crop_stage c
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);
CALL drought_store.describe('crop_stage', 'Observed stage dates: one row per station, crop, season and stage.',
    'station_id', 'Station id.',
    'crop', 'spring_maize, winter_wheat or summer_maize.',
    'season', 'Year of harvest.',
    'stage', 'Growth stage.',
    'date', 'The day that it began.',
    'file_name', 'The file that gave it.');

CREATE VIEW drought.irrigation AS
SELECT s.station_id, i.date, i.amount_mm, f.file_name
FROM drought_store.irrigation i
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);
CALL drought_store.describe('irrigation', 'Recorded irrigations: one row per station and day.',
    'station_id', 'Station id.',
    'date', 'The day of irrigation.',
    'amount_mm', 'Water applied.',
    'file_name', 'The file that gave it.');

CREATE VIEW drought.irrigation_total AS
SELECT s.station_id, i.year, i.total_mm, f.file_name
FROM drought_store.irrigation_total i
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);
CALL drought_store.describe('irrigation_total', 'Published irrigation totals: one row per station and year.',
    'station_id', 'Station id.',
    'year', 'Calendar year.',
    'total_mm', 'Water applied in the year.',
    'file_name', 'The file that gave it.');

CREATE VIEW drought.input_file AS
SELECT file_key AS file_id, file_name, sha256, array_to_string(kinds, ', ') AS kind, status, reason,
       received_at, withdrawn_at, rows_added, rows_changed, rows_unchanged, rows_refused,
       first_date, last_date
FROM drought_store.input_file;
CALL drought_store.describe('input_file', 'One row per file or service reply received.',
    'file_id', 'Number, in order of loading.',
    'file_name', 'Name; inside an archive, ARCHIVE/MEMBER.',
    'sha256', 'Hash of the content, and its name under archive/.',
    'kind', 'What it was taken to hold.',
    'status', 'loaded, refused, withdrawn, or loading (under way or interrupted).',
    'reason', 'Why it was refused.',
    'received_at', 'When it was first read.',
    'withdrawn_at', 'When it was withdrawn.',
    'rows_added', 'Rows that brought new values when it was first loaded.',
    'rows_changed', 'Rows that replaced a value.',
    'rows_unchanged', 'Rows that changed nothing.',
    'rows_refused', 'Its entries in rejected_row.',
    'first_date', 'First day of its weather.',
    'last_date', 'Last day of its weather.');

CREATE VIEW drought.rejected_row AS
SELECT f.file_name, r.line, r.reason, f.file_key AS file_id, f.received_at
FROM drought_store.rejected_row r JOIN drought_store.input_file f USING (file_key)
WHERE f.status <> 'withdrawn';
CALL drought_store.describe('rejected_row', 'One row per refused row or value.',
    'file_name', 'The file that held it.',
    'line', 'Its line, or its row in a sheet or a service reply.',
    'reason', 'Why it was refused.',
    'file_id', 'The number of the file in input_file.',
    'received_at', 'When the file was first read.');
