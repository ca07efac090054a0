-- The studies' inputs. Each file keeps its own rows and the latest loaded wins, so withdrawing
-- a file brings back what it replaced. A row is of a station or of a region, as the file names it.

CREATE TABLE drought_store.crop_yield (
    file_key integer NOT NULL,
    place text NOT NULL,
    is_region boolean NOT NULL,
    crop text NOT NULL,
    year integer NOT NULL,
    yield_kg_ha double precision NOT NULL,
    PRIMARY KEY (place, is_region, crop, year, file_key)
);

CREATE TABLE drought_store.recorded_drought (
    file_key integer NOT NULL,
    place text NOT NULL,
    is_region boolean NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    grade smallint NOT NULL,
    PRIMARY KEY (place, is_region, start_date, end_date, file_key)
);

CREATE TABLE drought_store.ndvi (
    file_key integer NOT NULL,
    date date NOT NULL,
    ndvi real NOT NULL,
    station_id text NOT NULL,
    PRIMARY KEY (station_id, date, file_key)
);
CREATE INDEX ON drought_store.ndvi (file_key);

CREATE TABLE drought_store.mapped_irrigation (
    file_key integer NOT NULL,
    station_key integer NOT NULL,
    degree double precision NOT NULL,
    PRIMARY KEY (station_key, file_key)
);

-- A digest of the stations at which a grid was sampled.
CREATE TABLE drought_store.sampled_grid (file_key integer PRIMARY KEY, positions text NOT NULL);

-- Climate-model data. Nothing but the scenario study reads these two tables.
CREATE TABLE drought_store.scenario_series (
    series_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    file_key integer NOT NULL,
    model text NOT NULL,
    scenario text NOT NULL,
    member text NOT NULL,
    variable text NOT NULL,
    calendar text NOT NULL,
    file_units text NOT NULL,
    units text NOT NULL,
    first_month date NOT NULL,
    last_month date NOT NULL
);

CREATE TABLE drought_store.scenario_value (
    series_id bigint NOT NULL REFERENCES drought_store.scenario_series ON DELETE CASCADE,
    station_key integer NOT NULL,
    monthly real[] NOT NULL,  -- from the series' first month; NaN for no value
    PRIMARY KEY (series_id, station_key)
);
ALTER TABLE drought_store.scenario_value ALTER monthly SET STORAGE EXTERNAL;

-- The stations in a province, or in the one loaded region with that name or code.
CREATE FUNCTION drought_store.stations_in(place text)
RETURNS TABLE (station_key integer, area_km2 double precision) LANGUAGE sql STABLE AS $$
    WITH province AS (
        SELECT p.province FROM drought_store.province p
        WHERE place ~ ('^' || p.province || '(省|(壮族|回族|维吾尔)?自治区|特别行政区)?$')
           OR place = p.province || '市' AND p.adcode IN (110000, 120000, 310000, 500000)
           OR lower(place) IN (lower(p.name_en), lower(p.name_en) || ' province', p.adcode::text)
    ), named AS (
        SELECT r.geom, r.area_km2, count(*) OVER () AS namesakes FROM drought_store.region r
        WHERE place IN (r.region_id, r.adcode::text, r.name, regexp_replace(r.name, '[市县区]$', ''))
           OR lower(place) = lower(r.name_en)
    )
    SELECT s.station_key, 'Infinity'::float8 FROM drought_store.station s JOIN province USING (province)
    UNION ALL
    SELECT s.station_key, n.area_km2 FROM named n JOIN drought_store.station s ON ST_Covers(n.geom, s.geom)
    WHERE n.namesakes = 1 AND NOT EXISTS (SELECT FROM province)
$$;

CREATE VIEW drought.crop_yield AS
SELECT DISTINCT ON (place, is_region, crop, year)
       CASE WHEN NOT is_region THEN place END AS station_id, CASE WHEN is_region THEN place END AS region,
       crop, year, yield_kg_ha
FROM drought_store.crop_yield ORDER BY place, is_region, crop, year, file_key DESC;
CALL drought_store.describe('crop_yield', 'Yields as loaded, one row per place, crop and year.',
    'station_id', 'The station; null when the yield is a region''s.',
    'region', 'The region as the file names it; null when the yield is a station''s.',
    'crop', 'winter_wheat, spring_maize, summer_maize; wheat or maize when the file does not say which; else as given.',
    'year', 'Year of harvest.',
    'yield_kg_ha', 'Yield. 1 kg/mu is 15 kg/ha.');

CREATE VIEW drought.recorded_drought AS
SELECT DISTINCT ON (place, is_region, start_date, end_date)
       CASE WHEN NOT is_region THEN place END AS station_id, CASE WHEN is_region THEN place END AS region,
       start_date, end_date, grade
FROM drought_store.recorded_drought ORDER BY place, is_region, start_date, end_date, file_key DESC;
CALL drought_store.describe('recorded_drought', 'Droughts from the user''s own records, one row per place and period.',
    'station_id', 'The station; null when the record is a region''s.',
    'region', 'The region as the file names it; null when the record is a station''s.',
    'start_date', 'First day.',
    'end_date', 'Last day.',
    'grade', 'The recorded grade, 0 (none) to 4 (extreme).');

CREATE VIEW drought.ndvi AS
SELECT DISTINCT ON (station_id, date) station_id, date, ndvi
FROM drought_store.ndvi ORDER BY station_id, date, file_key DESC;
CALL drought_store.describe('ndvi', 'NDVI from tables or sampled from rasters, one row per station and date.',
    'station_id', 'The station.',
    'date', 'The composite''s date; the first day for a month.',
    'ndvi', 'Normalised difference vegetation index, -1 to 1.');

CREATE VIEW drought.scenario_series AS
SELECT series_id, file_key AS file_id, model, scenario, member, variable, calendar, file_units, units, first_month, last_month,
       (SELECT count(*) FROM drought_store.scenario_value v WHERE v.series_id = s.series_id)::integer AS n_stations
FROM drought_store.scenario_series s;
CALL drought_store.describe('scenario_series', 'Climate-model data as loaded, one row per file and variable.',
    'series_id', 'Key.',
    'file_id', 'The file. Where series overlap, the study takes the later file''s.',
    'model', 'Climate model.',
    'scenario', 'Experiment, such as historical, rcp85 or ssp245.',
    'member', 'Ensemble member.',
    'variable', 'pr, prsn, tas, tasmax or tasmin.',
    'calendar', 'The file''s calendar.',
    'file_units', 'The units in the file.',
    'units', 'The units stored: mm/day or degC.',
    'first_month', 'First month, by the file''s time axis.',
    'last_month', 'Last month.',
    'n_stations', 'Stations that the grid covered when it was loaded.');

CREATE VIEW drought.scenario_monthly AS
SELECT r.series_id, s.station_id, r.model, r.scenario, r.variable,
       (r.first_month + make_interval(months => m.n::integer - 1))::date AS month,
       nullif(m.value, 'NaN') AS value, r.units
FROM drought_store.scenario_series r
JOIN drought_store.scenario_value v USING (series_id)
JOIN drought_store.station s USING (station_key),
unnest(v.monthly) WITH ORDINALITY m (value, n);
CALL drought_store.describe('scenario_monthly',
    'Climate-model values at the stations before bias correction, one row per series, station and month. Not observations.',
    'series_id', 'The row of scenario_series.',
    'station_id', 'The station.',
    'model', 'Climate model.',
    'scenario', 'Experiment.',
    'variable', 'pr, prsn, tas, tasmax or tasmin.',
    'month', 'First day of the month.',
    'value', 'The month''s mean, in the units beside it.',
    'units', 'mm/day or degC.');
