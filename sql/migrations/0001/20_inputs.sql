-- Attributes are as given; the view `site` adds the defaults.
CREATE TABLE drought_store.station (
    station_key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id text NOT NULL UNIQUE,
    name text,
    province text,
    geom geometry(Point, 4326),
    elevation_m double precision,
    wind_height_m double precision,
    cropping text CHECK (cropping IN ('spring_maize', 'wheat_maize', 'none')),
    soil_texture text CHECK (soil_texture IN ('sand', 'loam', 'clay')),
    field_capacity_pct double precision,
    wilting_point_pct double precision,
    irrigation_schedule text,
    irrigation_degree double precision,
    -- The first and last day with any weather.
    first_date date,
    last_date date
);

-- Values are in tenths of the unit that the view weather_daily names. Bit 0 of flags is a trace.
CREATE TABLE drought_store.weather (
    station_key integer NOT NULL,
    date date NOT NULL,
    flags integer NOT NULL DEFAULT 0,
    precip smallint,
    tmax smallint,
    tmin smallint,
    tmean smallint,
    rh smallint,
    vapour smallint,
    wind smallint,
    sunshine smallint,
    pressure smallint,
    PRIMARY KEY (station_key, date)
) PARTITION BY RANGE (date);

-- What the indices read. station_key is always the weather station's.
CREATE TABLE drought_store.station_soil (
    station_key integer, site_key integer, date date, depth_cm real,
    vwc_pct real, relative_pct real, is_frozen boolean
);
CREATE TABLE drought_store.crop_stage (station_key integer, crop text, stage text, date date);
CREATE TABLE drought_store.irrigation (station_key integer, date date, amount_mm double precision);
CREATE TABLE drought_store.irrigation_total (station_key integer, year integer, total_mm double precision);

-- The stations that have a position, with defaults filled in.
CREATE VIEW drought_store.site AS
SELECT s.station_key, s.station_id, s.name, s.province, s.geom,
       ST_Y(s.geom) AS lat, ST_X(s.geom) AS lon, s.elevation_m,
       coalesce(s.wind_height_m, 10) AS wind_height_m,
       coalesce(s.cropping, p.cropping, 'none') AS cropping,
       t.soil_texture,
       coalesce(s.field_capacity_pct, t.field_capacity_pct) AS field_capacity_pct,
       coalesce(s.wilting_point_pct, t.wilting_point_pct) AS wilting_point_pct,
       s.irrigation_schedule,
       coalesce(s.irrigation_degree, 0) AS irrigation_degree,
       s.irrigation_schedule IS NULL AND NOT EXISTS (
           SELECT FROM drought_store.irrigation i WHERE i.station_key = s.station_key) AS is_rain_fed,
       coalesce(p.is_south, false) AS is_south,
       s.first_date, s.last_date
FROM drought_store.station s
LEFT JOIN drought_store.province p USING (province)
JOIN (VALUES ('sand', 18::float8, 6::float8), ('loam', 32, 12), ('clay', 36, 18))
    t (soil_texture, field_capacity_pct, wilting_point_pct)
    ON t.soil_texture = coalesce(s.soil_texture, 'loam')
WHERE s.geom IS NOT NULL;
