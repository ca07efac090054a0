-- Geometries without an SRID are in metres, in the Albers equal-area projection of China.

CREATE TABLE drought_store.region (
    region_key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    region_id text NOT NULL UNIQUE,
    name text NOT NULL,
    name_en text,
    level text NOT NULL,
    adcode integer,
    parent_id text,
    province text,
    source text NOT NULL,
    file_key integer,  -- when it came through `ingest`
    area_km2 double precision NOT NULL,
    counted_km2 double precision,  -- the denominator of shares; null until the region is weighed
    geom geometry(MultiPolygon, 4326) NOT NULL,
    outline geometry(MultiPolygon, 4326) NOT NULL  -- simplified, for maps
);
CREATE INDEX ON drought_store.region USING gist (geom);
CREATE INDEX ON drought_store.region (adcode);
CREATE INDEX ON drought_store.region (name);
ALTER TABLE drought_store.region ALTER geom SET STORAGE EXTERNAL, ALTER outline SET STORAGE EXTERNAL;

CREATE TABLE drought_store.maritime_line (geom geometry(MultiLineString, 4326) NOT NULL);

-- Regions and cropland are cut into small pieces, which an index can find and cells cut quickly.
CREATE TABLE drought_store.region_piece (
    region_key integer NOT NULL REFERENCES drought_store.region ON DELETE CASCADE,
    geom geometry NOT NULL,
    cropland geometry  -- the part that is cropland; null while no cropland is loaded
);
CREATE INDEX ON drought_store.region_piece (region_key);
CREATE INDEX ON drought_store.region_piece USING gist (geom);

CREATE TABLE drought_store.cropland (geom geometry NOT NULL);
CREATE INDEX ON drought_store.cropland USING gist (geom);

-- Stations that have been given a grade. Others get no cell, so they hide no neighbour's grade.
CREATE TABLE drought_store.graded_station (station_key integer PRIMARY KEY);

-- A Voronoi cell cut to the reach. Layouts share the cells that a change of network left alone.
CREATE TABLE drought_store.cell (
    cell_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    station_key integer NOT NULL,
    share double precision NOT NULL,  -- below 1 where stations stand on the same spot
    is_weighed boolean NOT NULL DEFAULT false,
    geom geometry NOT NULL
);
CREATE INDEX ON drought_store.cell USING gist (geom);

CREATE TABLE drought_store.region_weight (
    region_key integer NOT NULL REFERENCES drought_store.region ON DELETE CASCADE,
    cell_id integer NOT NULL,
    station_key integer NOT NULL,
    area_km2 double precision NOT NULL,
    PRIMARY KEY (region_key, cell_id) INCLUDE (station_key, area_km2)
);

-- The cells of one set of stations. `layout` is a digest of their positions and the reach.
CREATE TABLE drought_store.layout_cell (
    layout bigint NOT NULL,
    cell_id integer NOT NULL,
    PRIMARY KEY (layout, cell_id)
);

-- Reported days, and the days a week and a year before them that they are compared with.
CREATE TABLE drought_store.region_day (
    date date PRIMARY KEY,
    is_reported boolean NOT NULL,
    layout bigint NOT NULL
);

-- Any other day borrows the layout of the nearest of those days.
CREATE FUNCTION drought_store.layout_on(day date) RETURNS bigint LANGUAGE sql STABLE AS $$
    SELECT layout FROM drought_store.region_day ORDER BY abs(date - day), date LIMIT 1
$$;

-- Shares are not stored, so they follow a corrected grade at once. The view and the function
-- are one query over different days. A view that called the function would need rights that
-- analysts lack, or lose the filter on its region.
DO $do$
DECLARE
    shares constant text := $query$
SELECT r.region_id, r.name, r.level, r.province, d.date, g.grade, g.area_km2,
       CASE WHEN r.counted_km2 > 0 THEN 100 * (g.area_km2 / CASE
                WHEN a.graded < r.counted_km2 * (1 - 1e-6) THEN r.counted_km2 ELSE a.graded END)
            WHEN g.grade IS NULL THEN 100 ELSE 0 END AS area_pct,
       (SELECT CASE WHEN EXISTS (SELECT FROM drought_store.cropland) THEN 'cropland' ELSE 'land' END)
           AS denominator
FROM (%s) d
CROSS JOIN drought_store.region r
CROSS JOIN LATERAL (
    SELECT coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 0), 0) AS g0,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 1), 0) AS g1,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 2), 0) AS g2,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 3), 0) AS g3,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 4), 0) AS g4,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade IS NOT NULL), 0) AS graded
    FROM drought_store.region_weight w,
    -- LIMIT keeps this a lookup by key, whatever the statistics say.
    LATERAL (SELECT grade FROM drought_store.index_daily
             WHERE station_key = w.station_key AND date = d.date
               AND EXISTS (SELECT FROM drought_store.layout_cell c
                           WHERE c.layout = d.layout AND c.cell_id = w.cell_id OFFSET 0)
             LIMIT 1) i
    WHERE w.region_key = r.region_key) a
CROSS JOIN LATERAL (VALUES
    (0::smallint, a.g0), (1::smallint, a.g1), (2::smallint, a.g2), (3::smallint, a.g3),
    (4::smallint, a.g4),
    -- What is left is no data, unless it is only the rounding of the cells' edges.
    (NULL, CASE WHEN a.graded < r.counted_km2 * (1 - 1e-6) THEN r.counted_km2 - a.graded ELSE 0 END)
) g (grade, area_km2)$query$;
BEGIN
    EXECUTE 'CREATE VIEW drought.region_status AS '
        || format(shares, 'SELECT date, layout FROM drought_store.region_day WHERE is_reported');
    EXECUTE format(
        'CREATE FUNCTION drought.region_status_on(day date, only_level text DEFAULT NULL)
         RETURNS SETOF drought.region_status
         LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp
         SET jit = off AS %L',
        format(shares, 'SELECT day AS date, drought_store.layout_on(day) AS layout OFFSET 0')
            || ' WHERE r.level = coalesce(only_level, r.level) AND day IS NOT NULL');
END $do$;

CALL drought_store.describe('region_status',
    'Area by current grade: six rows per region and reported day, whose shares sum to 100.',
    'region_id', 'The region, as in the view region.',
    'name', 'Name of the region.',
    'level', 'Level of the region. Regions of different levels overlap: never add them up.',
    'province', 'Short Chinese name of the province that the region lies in, if known.',
    'date', 'The reported day. For any other day call region_status_on(day).',
    'grade', '0 none to 4 extreme. Null is no data: beyond reach, or the station has no grade.',
    'area_km2', 'Area whose nearest station within reach has this grade, in square kilometres.',
    'area_pct', 'That area as a percentage of the denominator. With no cropland in it, a region is all no data.',
    'denominator', 'What is counted: land, or cropland once cropland polygons are loaded.');
COMMENT ON FUNCTION drought.region_status_on IS
    'The rows of region_status for any day, at every level or only one. A day that was not reported uses the station cells of the nearest day that has them.';

CREATE VIEW drought.region AS
SELECT region_key, region_id, name, name_en, level, parent_id, province, area_km2, counted_km2,
       source, geom
FROM drought_store.region;
CALL drought_store.describe('region', 'Provinces, prefectures, counties, basins: one row each.',
    'region_key', 'A unique number, for GIS programs. Join on region_id.',
    'region_id', 'Unique id, such as the division code 130000. A unit that also stands in at another level has that level appended, as in 441900-county.',
    'name', 'Name, as in the source.',
    'name_en', 'English name, where known.',
    'level', 'province, prefecture, county, basin, or the level that was given on loading.',
    'parent_id', 'The loaded prefecture or province that it belongs to.',
    'province', 'Short Chinese name of its province, as in the view station.',
    'area_km2', 'Area in square kilometres.',
    'counted_km2', 'The denominator of its shares: its area, or its cropland, in square kilometres.',
    'source', 'The file or package that it came from.',
    'geom', 'Boundary in WGS 84.');

CREATE VIEW drought.region_weight AS
SELECT r.region_id, s.station_id, w.area_km2, 100 * w.area_km2 / r.counted_km2 AS area_pct
FROM drought_store.region_weight w
JOIN drought_store.region r USING (region_key)
JOIN drought_store.station s USING (station_key)
JOIN drought_store.layout_cell c USING (cell_id)
WHERE c.layout = (
    SELECT layout FROM drought_store.region_day WHERE is_reported ORDER BY date DESC LIMIT 1);
CALL drought_store.describe('region_weight',
    'The part of a region that each station stands for, on the latest reported day.',
    'region_id', 'The region.',
    'station_id', 'A station whose cell reaches into the region. It may stand outside.',
    'area_km2', 'Land, or cropland, in both the region and the cell, in square kilometres.',
    'area_pct', 'That area as a percentage of the region''s denominator.');
