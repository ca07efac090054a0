-- Keys give the order of loading, and so which file corrects which. options are what a replay needs.
-- rank: 0 GHCN, 1 days made from hours, 2 anything else. The extent is that of the file's weather.
CREATE TABLE drought_store.input_file (
    file_key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    file_name text NOT NULL,
    sha256 text,
    options jsonb NOT NULL,
    kinds text[] NOT NULL,
    rank smallint NOT NULL,
    status text NOT NULL CHECK (status IN ('loading', 'loaded', 'refused', 'withdrawn')),
    reason text,
    received_at timestamptz NOT NULL DEFAULT now(),
    withdrawn_at timestamptz,
    rows_added integer NOT NULL DEFAULT 0,
    rows_changed integer NOT NULL DEFAULT 0,
    rows_unchanged integer NOT NULL DEFAULT 0,
    rows_refused integer NOT NULL DEFAULT 0,
    station_keys int4multirange NOT NULL DEFAULT '{}',
    first_date date,
    last_date date
);
CREATE INDEX ON drought_store.input_file (sha256);
CREATE INDEX ON drought_store.input_file (file_name) WHERE status = 'refused';

CREATE TABLE drought_store.rejected_row (
    file_key integer NOT NULL REFERENCES drought_store.input_file ON DELETE CASCADE,
    line integer NOT NULL,
    reason text NOT NULL,
    PRIMARY KEY (file_key, line, reason)
);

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
    bulk_density_g_cm3 double precision,
    irrigation_schedule text,
    irrigation_degree double precision,
    mapped_irrigation_degree double precision,  -- From a raster, where no list gives one.
    -- The first and last day with any weather.
    first_date date,
    last_date date,
    has_soil boolean NOT NULL DEFAULT false,
    -- The weather station that this one's soil readings serve: itself, or the nearest.
    tied_to integer
) WITH (fillfactor = 45);  -- last_date changes every day in every row.
CREATE INDEX ON drought_store.station USING gist ((geom::geography));
CREATE INDEX ON drought_store.station (tied_to);

-- What each station list said. The latest word on each attribute is copied to `station`.
CREATE TABLE drought_store.station_claim (
    station_key integer NOT NULL,
    file_key integer NOT NULL,
    valid_from date,
    name text,
    province text,
    lat double precision,
    lon double precision,
    elevation_m double precision,
    wind_height_m double precision,
    cropping text,
    soil_texture text,
    field_capacity_pct double precision,
    wilting_point_pct double precision,
    bulk_density_g_cm3 double precision,
    irrigation_schedule text,
    irrigation_degree double precision
);
CREATE INDEX ON drought_store.station_claim (station_key);

-- Positions that weather files carry, kept by year so that a withdrawal replays only its years.
CREATE TABLE drought_store.weather_position (
    station_key integer NOT NULL,
    year smallint NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    elevation_m double precision NOT NULL,  -- NaN if unknown, since it is part of the key.
    first_date date NOT NULL,
    last_date date NOT NULL,
    file_key integer NOT NULL,
    PRIMARY KEY (station_key, year, lat, lon, elevation_m)
);
CREATE INDEX ON drought_store.weather_position (station_key, last_date, file_key);

-- Positions that soil and GHCN files carry, used when no other is known.
CREATE TABLE drought_store.fallback_position (
    station_key integer NOT NULL,
    file_key integer NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    elevation_m double precision,
    PRIMARY KEY (station_key, file_key)
);

-- Values are in tenths of the unit that the view weather_daily names. In flags, bit 0 is a trace,
-- bits 1 and 2 the form of precipitation, and bit 8 + n says that the source doubts element n.
CREATE TABLE drought_store.weather (
    station_key integer NOT NULL,
    date date NOT NULL,
    flags integer NOT NULL DEFAULT 0,
    set_key integer,
    precip smallint,
    tmax smallint,
    tmin smallint,
    tmean smallint,
    rh smallint,
    vapour smallint,
    wind smallint,
    sunshine smallint,
    pressure smallint,
    precip_night smallint,
    precip_day smallint,
    pressure_max smallint,
    pressure_min smallint,
    rh_min smallint,
    wind_max smallint,
    wind_max_direction smallint,
    gust smallint,
    gust_direction smallint,
    pan_small smallint,
    pan_large smallint,
    ground_mean smallint,
    ground_max smallint,
    ground_min smallint,
    PRIMARY KEY (station_key, date)
) PARTITION BY RANGE (date);

-- The file behind each element of a weather row, 0 where it has no value. Many rows share a set.
CREATE TABLE drought_store.source_set (
    set_key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    file_keys integer[] NOT NULL UNIQUE
);

-- replaced_by is null when the value went with its withdrawn file.
CREATE TABLE drought_store.weather_history (
    station_key integer NOT NULL,
    date date NOT NULL,
    element smallint NOT NULL,
    value smallint NOT NULL,
    flags integer NOT NULL,
    file_key integer NOT NULL,
    replaced_by integer,
    replaced_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON drought_store.weather_history (station_key, date);

-- Each file's hours of a day, as int16 rows of the hour and its values, so that files can join up.
CREATE TABLE drought_store.weather_hours (
    station_key integer NOT NULL,
    date date NOT NULL,
    file_key integer NOT NULL,
    hours bytea NOT NULL,
    PRIMARY KEY (station_key, date, file_key)
);

-- Values that look wrong beside other values. test: 1 stuck, 2 neighbours, 3 daylight, 4 tmin > tmax.
CREATE TABLE drought_store.weather_doubt (
    station_key integer NOT NULL,
    date date NOT NULL,
    element smallint NOT NULL,
    test smallint NOT NULL,
    PRIMARY KEY (station_key, date, element, test)
);
CREATE INDEX ON drought_store.weather_doubt (date);

-- Weather that has changed since it was last screened for those doubts.
CREATE TABLE drought_store.unscreened (
    entry_key bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_keys integer[] NOT NULL,
    first_date date NOT NULL,
    last_date date NOT NULL
);

-- Each file's daily means. hours has a bit for each hour behind them.
-- quality: 0 usable, 1 doubtful, 2 frozen.
CREATE TABLE drought_store.soil_claim (
    station_key integer NOT NULL,
    date date NOT NULL,
    depth_cm real NOT NULL,
    file_key integer NOT NULL,
    hours integer NOT NULL,
    vwc_pct real,
    relative_pct real,
    gravimetric_pct real,
    quality smallint NOT NULL
);
CREATE INDEX ON drought_store.soil_claim (station_key, date, depth_cm);
CREATE INDEX ON drought_store.soil_claim (file_key);

CREATE TABLE drought_store.soil (
    station_key integer NOT NULL,
    date date NOT NULL,
    depth_cm real NOT NULL,
    vwc_pct real,
    relative_pct real,
    gravimetric_pct real,
    quality smallint NOT NULL,
    PRIMARY KEY (station_key, date, depth_cm)
);

-- season is the year of harvest.
CREATE TABLE drought_store.crop_stage_claim (
    station_key integer, crop text, stage text, season integer, file_key integer,
    date date NOT NULL,
    PRIMARY KEY (station_key, crop, stage, season, file_key)
);
CREATE TABLE drought_store.irrigation_claim (
    station_key integer, date date, file_key integer,
    amount_mm double precision NOT NULL,
    PRIMARY KEY (station_key, date, file_key)
);
CREATE TABLE drought_store.irrigation_total_claim (
    station_key integer, year integer, file_key integer,
    total_mm double precision NOT NULL,
    PRIMARY KEY (station_key, year, file_key)
);

CREATE VIEW drought_store.crop_stage AS
SELECT DISTINCT ON (station_key, crop, stage, season) station_key, crop, stage, date, season, file_key
FROM drought_store.crop_stage_claim ORDER BY station_key, crop, stage, season, file_key DESC;

CREATE VIEW drought_store.irrigation AS
SELECT station_key, date, amount_mm, file_key FROM drought_store.irrigation_claim c
WHERE NOT EXISTS (SELECT FROM drought_store.irrigation_claim later
                  WHERE (later.station_key, later.date) = (c.station_key, c.date)
                    AND later.file_key > c.file_key);

CREATE VIEW drought_store.irrigation_total AS
SELECT DISTINCT ON (station_key, year) station_key, year, total_mm, file_key
FROM drought_store.irrigation_total_claim ORDER BY station_key, year, file_key DESC;

CREATE VIEW drought_store.texture (soil_texture, field_capacity_pct, wilting_point_pct, bulk_density_g_cm3)
AS VALUES ('sand', 18::float8, 6::float8, 1.5::float8), ('loam', 32, 12, 1.35), ('clay', 36, 18, 1.25);

-- Every soil reading, with gravimetric content converted.
CREATE VIEW drought_store.soil_reading AS
SELECT s.tied_to, r.station_key, s.station_id, r.date, r.depth_cm,
       coalesce(r.vwc_pct, (r.gravimetric_pct
                            * coalesce(s.bulk_density_g_cm3, t.bulk_density_g_cm3))::real) AS vwc_pct,
       r.relative_pct, r.gravimetric_pct, r.quality, s.field_capacity_pct
FROM drought_store.soil r
JOIN drought_store.station s USING (station_key)
JOIN drought_store.texture t ON t.soil_texture = coalesce(s.soil_texture, 'loam');

-- What the indices read. station_key is always the weather station's; a site elsewhere is
-- judged by its own field capacity if it has one.
CREATE VIEW drought_store.station_soil AS
SELECT tied_to AS station_key, station_key AS site_key, date, depth_cm, vwc_pct,
       coalesce(relative_pct, CASE WHEN tied_to <> station_key
                                   THEN (100 * vwc_pct / field_capacity_pct)::real END) AS relative_pct,
       quality = 2 AS is_frozen
FROM drought_store.soil_reading WHERE tied_to IS NOT NULL AND quality <> 1;

-- The weather stations that have a position, with defaults filled in.
CREATE VIEW drought_store.site AS
SELECT s.station_key, s.station_id, s.name, s.province, s.geom,
       ST_Y(s.geom) AS lat, ST_X(s.geom) AS lon, s.elevation_m,
       coalesce(s.wind_height_m, 10) AS wind_height_m,
       coalesce(s.cropping, p.cropping, 'none') AS cropping,
       t.soil_texture,
       coalesce(s.field_capacity_pct, t.field_capacity_pct) AS field_capacity_pct,
       coalesce(s.wilting_point_pct, t.wilting_point_pct) AS wilting_point_pct,
       s.irrigation_schedule,
       coalesce(s.irrigation_degree, s.mapped_irrigation_degree, 0) AS irrigation_degree,
       s.irrigation_schedule IS NULL AND NOT EXISTS (
           SELECT FROM drought_store.irrigation i
           WHERE i.station_key = s.station_key AND i.amount_mm > 0) AS is_rain_fed,
       coalesce(p.is_south, false) AS is_south,
       s.first_date, s.last_date
FROM drought_store.station s
LEFT JOIN drought_store.province p USING (province)
JOIN drought_store.texture t ON t.soil_texture = coalesce(s.soil_texture, 'loam')
WHERE s.geom IS NOT NULL AND (s.first_date IS NOT NULL OR NOT s.has_soil);
