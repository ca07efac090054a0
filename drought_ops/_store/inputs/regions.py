"""Regions and cropland, and the weight of each station in each region.

A station's weight is the part of the region that lies in its Voronoi cell, among the stations in
service on the day. A layout is the set of cells of one such network.

A station is in service from its first day of weather until `SERVICE_GRACE_DAYS` after its last,
once it has been given any grade. So a closed station gives its land back to its neighbours, and a
new one takes none from the years before it opened.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj
import shapely
from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._store.db.bulk import copy_out
from drought_ops._store.db.connection import dicts, execute, frame, rows, scalar

if TYPE_CHECKING:
    import pandas as pd

SERVICE_GRACE_DAYS = 30
ALBERS = "+proj=aea +lat_1=25 +lat_2=47 +lon_0=105 +datum=WGS84 +units=m"
_OUTLINE_DEG = 0.005
_PIECE_VERTICES = 200
_LONGEST_EDGE_DEG = 0.05
_SHAPES_AT_ONCE = 2000


def projected(shapes: Any) -> Any:
    """Return WGS 84 shapes in metres of the equal-area projection."""
    dense = shapely.segmentize(shapes, _LONGEST_EDGE_DEG)
    flat = shapely.transform(dense, _to_albers().transform, interleaved=False)
    is_broken = ~shapely.is_valid(flat)
    flat[is_broken] = shapely.make_valid(flat[is_broken], method="structure", keep_collapsed=False)
    return flat


def write_region(conn: Connection, shape: Any, **region: Any) -> bool:
    """Add or replace a region, given its columns up to file_key. Return whether it is new."""
    taken = "SELECT level FROM drought_store.region WHERE region_id = %(region_id)s"
    if scalar(conn, taken, **region) not in (None, region["level"]):
        region["region_id"] += f"-{region['level']}"  # Basin 1 must not replace county 1.
    sql = "DELETE FROM drought_store.region WHERE region_id = %(region_id)s"
    is_new = not execute(conn, sql, **region)
    (flat,) = projected([shape])
    execute(
        conn,
        """WITH added AS (
               INSERT INTO drought_store.region
                   (region_id, name, name_en, level, adcode, source, file_key, area_km2, geom,
                    outline)
               SELECT %(region_id)s, %(name)s, %(name_en)s, %(level)s, %(adcode)s, %(source)s,
                      %(file_key)s, %(area_km2)s, geom,
                      ST_Multi(ST_Simplify(geom, %(tolerance)s, true))
               FROM ST_GeomFromWKB(%(shape)s, 4326) geom RETURNING region_key)
           INSERT INTO drought_store.region_piece
           SELECT region_key, ST_Subdivide(ST_GeomFromWKB(%(flat)s), %(vertices)s) FROM added""",
        area_km2=flat.area / 1e6,
        shape=shape.wkb,
        flat=flat.wkb,
        tolerance=_OUTLINE_DEG,
        vertices=_PIECE_VERTICES,
        **region,
    )
    return is_new


def remove_file(conn: Connection, file_key: int) -> None:
    execute(conn, "DELETE FROM drought_store.region WHERE file_key = %(key)s", key=file_key)


def remove_regions(conn: Connection, level: str) -> int:
    return execute(conn, "DELETE FROM drought_store.region WHERE level = %(level)s", level=level)


def link_regions(conn: Connection) -> None:
    """Give each division its parent and province: by its code, else by name or by position."""
    execute(
        conn,
        """UPDATE drought_store.region r
           SET province = p.province,
               name_en = coalesce(r.name_en, CASE WHEN r.level = 'province' THEN p.name_en END)
           FROM drought_store.province p
           WHERE r.province IS NULL AND (p.adcode = r.adcode / 10000 * 10000
              OR r.adcode IS NULL AND r.level = 'province'
                 AND (starts_with(r.name, p.province) OR lower(r.name) = lower(p.name_en)))""",
    )
    for level, above in (("prefecture", ["province"]), ("county", ["prefecture", "province"])):
        sql = """UPDATE drought_store.region r SET (parent_id, province) = (
                     SELECT min(region_id), coalesce(r.province, min(province)) FROM (
                         SELECT p.region_id, p.province FROM drought_store.region p
                         WHERE p.level = ANY(%(above)s) AND p.geom && r.geom AND CASE
                             WHEN p.adcode IS NULL OR r.adcode IS NULL
                             THEN ST_Intersects(p.geom, (SELECT ST_PointOnSurface(r.geom)))
                             ELSE p.adcode IN (r.adcode, r.adcode / 100 * 100,
                                               r.adcode / 10000 * 10000) END
                         ORDER BY p.level, p.area_km2 LIMIT 1) parent)
                 WHERE r.level = %(level)s"""
        execute(conn, sql, level=level, above=above)


def write_maritime_line(conn: Connection, line: Any) -> None:
    execute(conn, "DELETE FROM drought_store.maritime_line")
    sql = "INSERT INTO drought_store.maritime_line VALUES (ST_Multi(ST_GeomFromWKB(%(wkb)s, 4326)))"
    execute(conn, sql, wkb=line.wkb)


def write_cropland(conn: Connection, shapes: Sequence[Any]) -> None:
    """Replace the cropland. With no shapes, all land counts again."""
    execute(conn, "DELETE FROM drought_store.cropland")
    for start in range(0, len(shapes), _SHAPES_AT_ONCE):
        execute(
            conn,
            """INSERT INTO drought_store.cropland
               SELECT ST_Subdivide(ST_GeomFromWKB(wkb), %(vertices)s) FROM unnest(%(all)s) wkb""",
            all=list(shapely.to_wkb(projected(shapes[start : start + _SHAPES_AT_ONCE]))),
            vertices=_PIECE_VERTICES,
        )
    execute(conn, "UPDATE drought_store.region SET counted_km2 = NULL")


def count_levels(conn: Connection) -> list[dict[str, Any]]:
    return dicts(
        conn,
        """SELECT level, count(*) AS regions, sum(area_km2) AS area_km2,
                  sum(counted_km2) AS counted_km2, string_agg(DISTINCT source, ', ') AS sources
           FROM drought_store.region GROUP BY level ORDER BY 2, 1""",
    )


def read_outlines(
    conn: Connection, level: str, *, province: str | None = None, tolerance_deg: float = 0.0
) -> pd.DataFrame:
    """Return a level's regions, with a `shape` that is good for drawing and no more."""
    sql = """SELECT region_id, name, name_en, level, parent_id, province, area_km2, counted_km2,
                    ST_AsBinary(ST_Simplify(outline, %(tolerance)s, true)) AS shape
             FROM drought_store.region
             WHERE level = %(level)s AND (%(province)s IS NULL OR province = %(province)s)
             ORDER BY region_id"""
    found = frame(conn, sql, level=level, province=province, tolerance=tolerance_deg)
    return found.assign(shape=[shapely.from_wkb(bytes(wkb)) for wkb in found["shape"]])


def read_shape(conn: Connection, region_ids: Sequence[str]) -> Any:
    """Return the union of some regions."""
    sql = "SELECT region_id, ST_AsBinary(geom) FROM drought.region WHERE region_id = ANY(%(ids)s)"
    found = dict(map(tuple, rows(conn, sql, ids=list(region_ids))))
    if unknown := set(region_ids) - set(found):
        raise UsageError(f"No region has the id {min(unknown)}.")
    return shapely.union_all([shapely.from_wkb(bytes(wkb)) for wkb in found.values()])


def read_maritime_line(conn: Connection) -> Any:
    """Return the dashed line that a national map must show, or None if none is loaded."""
    wkb = scalar(conn, "SELECT ST_AsBinary(geom) FROM drought_store.maritime_line")
    return None if wkb is None else shapely.from_wkb(bytes(wkb))


@cache
def _to_albers() -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(4326, ALBERS, always_xy=True)


# Cells and weights


def report_day(conn: Connection, day: date) -> None:
    """Make a day reported, and ask for layouts of it and of the days it is compared with."""
    year_ago = day.replace(year=day.year - 1, day=min(day.day, 28) if day.month == 2 else day.day)
    sql = """INSERT INTO drought_store.region_day AS d
             VALUES (%(day)s, true, 0), (%(week_ago)s, false, 0), (%(year_ago)s, false, 0)
             ON CONFLICT (date) DO UPDATE SET is_reported = true
             WHERE excluded.is_reported AND NOT d.is_reported"""
    execute(conn, sql, day=day, week_ago=day - timedelta(days=7), year_ago=year_ago)
    admit_graded(conn, day)


def keep_layouts(conn: Connection, days: list[date]) -> None:
    """Have `refresh_weights` give these days layouts of their own, without reporting them."""
    execute(
        conn,
        """INSERT INTO drought_store.region_day SELECT unnest(%(days)s::date[]), false, 0
           ON CONFLICT DO NOTHING""",
        days=days,
    )


def admit_graded(conn: Connection, day: date) -> None:
    """Put into service the stations that have been given a grade.

    Only recent days are searched, so stations that never get a grade cost little.
    """
    sql = """INSERT INTO drought_store.graded_station
             SELECT station_key FROM drought_store.station s
             WHERE NOT EXISTS (
                 SELECT FROM drought_store.graded_station g WHERE g.station_key = s.station_key)
               AND EXISTS (
                 SELECT FROM drought_store.index_daily i
                 WHERE i.station_key = s.station_key AND grade IS NOT NULL
                   AND date BETWEEN least(s.last_date, %(day)s) - %(days)s AND %(day)s OFFSET 0)"""
    execute(conn, sql, day=day, days=SERVICE_GRACE_DAYS)


def refresh_weights(conn: Connection, reach_km: float) -> int:
    """Bring cells and weights up to date with the network, the regions and the reach.

    Return how many weights had to be computed.
    """
    keys, lat, lon, first_day, last_day = copy_out(
        conn,
        """SELECT station_key, ST_Y(geom), ST_X(geom), first_date, last_date + %(grace)s
           FROM drought_store.station JOIN drought_store.graded_station USING (station_key)
           WHERE geom IS NOT NULL AND first_date IS NOT NULL ORDER BY station_key""",
        {"keys": "i4", "lat": "f8", "lon": "f8", "first_day": "M8[D]", "last_day": "M8[D]"},
        grace=SERVICE_GRACE_DAYS,
    ).values()
    stored = dict(map(tuple, rows(conn, "SELECT date, layout FROM drought_store.region_day")))
    built = set(stored.values())
    # Days with as many openings and closings behind them have the same stations.
    days = np.array(list(stored), "M8[D]")
    opened = np.searchsorted(np.sort(first_day), days, "right")
    closed = np.searchsorted(np.sort(last_day), days, "left")
    layouts: dict[int, int] = {}
    changed = {}
    for day, era in zip(stored, (opened + closed).tolist(), strict=True):
        if era not in layouts:
            serving = (first_day <= np.datetime64(day)) & (np.datetime64(day) <= last_day)
            network = keys[serving], lat[serving], lon[serving]
            content = b"".join(a.tobytes() for a in (*network, np.float64(reach_km)))
            layouts[era] = int.from_bytes(hashlib.sha256(content).digest()[:8], signed=True)
            if layouts[era] not in built:
                _lay_out(conn, layouts[era], network, reach_km)
                built.add(layouts[era])
        if stored[day] != layouts[era]:
            changed[day] = layouts[era]
    if changed:
        sql = """UPDATE drought_store.region_day d SET layout = c.layout
                 FROM unnest(%(days)s, %(layouts)s) c (date, layout) WHERE d.date = c.date"""
        execute(conn, sql, days=list(changed), layouts=list(changed.values()))
    if unused := built - set(layouts.values()) - {0}:
        _drop_layouts(conn, list(unused))
    return _weigh(conn)


def _lay_out(conn: Connection, layout: int, network: Sequence[Any], reach_km: float) -> None:
    keys, lat, lon = network
    if not len(keys):
        return
    x, y = shapely.get_coordinates(projected(shapely.points(lon, lat))).round(1).T
    sql = """CREATE TEMP TABLE spot AS
             SELECT array_agg(key) AS keys, ST_Point(x, y) AS geom
             FROM unnest(%(keys)s::int[], %(x)s::float8[], %(y)s::float8[]) s (key, x, y)
             GROUP BY x, y;
             CREATE INDEX ON spot USING gist (geom)"""
    execute(conn, sql, keys=keys.tolist(), x=x.tolist(), y=y.tolist())
    # Four far corners close every cell, even a lone station's, and are beyond any reach.
    # Snapping makes a cell that has not changed come out the same to the last bit.
    sql = """WITH diagram AS MATERIALIZED (
                 SELECT ST_Normalize(ST_SnapToGrid(polygon.geom, 0.001)) AS geom
                 FROM ST_Dump(ST_VoronoiPolygons(ST_Collect(
                     (SELECT ST_Collect(geom) FROM spot),
                     'MULTIPOINT(-4e7 -4e7, -4e7 4e7, 4e7 4e7, 4e7 -4e7)'))) polygon),
             wanted AS MATERIALIZED (
                 SELECT key, s.geom AS spot, d.geom, 1.0 / cardinality(keys) AS share,
                        md5(concat_ws(' ', key, keys, %(reach_m)s, s.geom, d.geom)) AS digest
                 FROM diagram d JOIN spot s ON ST_Intersects(d.geom, s.geom), unnest(keys) key),
             added AS (
                 INSERT INTO drought_store.cell (digest, station_key, share, geom)
                 SELECT digest, key, share,
                        ST_Intersection(ST_ConvexHull(geom), ST_Buffer(spot, %(reach_m)s, 32))
                 FROM wanted w
                 WHERE NOT EXISTS (SELECT FROM drought_store.cell c WHERE c.digest = w.digest)
                 RETURNING cell_id)
             INSERT INTO drought_store.layout_cell
             SELECT %(layout)s, cell_id FROM added UNION ALL
             SELECT %(layout)s, cell_id FROM wanted JOIN drought_store.cell USING (digest);
             DROP TABLE spot"""
    execute(conn, sql, layout=layout, reach_m=reach_km * 1000.0)


def _drop_layouts(conn: Connection, layouts: list[int]) -> None:
    execute(
        conn,
        """DELETE FROM drought_store.layout_cell WHERE layout = ANY(%(layouts)s);
           WITH gone AS (
               DELETE FROM drought_store.cell WHERE cell_id IN (
                   SELECT cell_id FROM drought_store.cell
                   EXCEPT SELECT cell_id FROM drought_store.layout_cell)
               RETURNING cell_id)
           DELETE FROM drought_store.region_weight
           WHERE cell_id = ANY(ARRAY(SELECT cell_id FROM gone))""",
        layouts=layouts,
    )


def _weigh(conn: Connection) -> int:
    """Weigh new regions against every cell, and new cells against every region."""
    sql = "SELECT region_key FROM drought_store.region WHERE counted_km2 IS NULL"
    regions = [key for (key,) in rows(conn, sql)]
    if regions:
        _count_land(conn, regions)
    sql = """INSERT INTO drought_store.region_weight
             SELECT region_key, cell_id, station_key, share * m2 / 1e6
             FROM drought_store.cell c, LATERAL (
                 SELECT region_key, sum(ST_Area(CASE
                     WHEN ST_Covers(c.geom, p.geom) THEN coalesce(p.cropland, p.geom)
                     ELSE ST_Intersection(c.geom, coalesce(p.cropland, p.geom)) END)) AS m2
                 FROM drought_store.region_piece p
                 WHERE ST_Intersects(c.geom, p.geom)
                   AND (NOT c.is_weighed OR region_key = ANY(%(regions)s::int[]))
                 GROUP BY region_key) parts
             WHERE (NOT c.is_weighed OR %(has_regions)s) AND m2 > 0"""
    weights = execute(conn, sql, regions=regions, has_regions=bool(regions))
    execute(conn, "UPDATE drought_store.cell SET is_weighed = true WHERE NOT is_weighed")
    return weights


def _count_land(conn: Connection, regions: list[int]) -> None:
    # The union counts overlapping fields once.
    execute(
        conn,
        """DELETE FROM drought_store.region_weight WHERE region_key = ANY(%(regions)s);
           UPDATE drought_store.region_piece SET cropland = NULL
           WHERE region_key = ANY(%(regions)s) AND cropland IS NOT NULL;
           UPDATE drought_store.region_piece p SET cropland = (
               SELECT coalesce(ST_CollectionExtract(ST_Intersection(p.geom, ST_Union(c.geom)), 3),
                               'POLYGON EMPTY')
               FROM drought_store.cropland c WHERE ST_Intersects(p.geom, c.geom))
           WHERE region_key = ANY(%(regions)s) AND EXISTS (SELECT FROM drought_store.cropland);
           UPDATE drought_store.region r SET counted_km2 = (
               SELECT coalesce(sum(ST_Area(coalesce(cropland, geom))), 0) / 1e6
               FROM drought_store.region_piece p WHERE p.region_key = r.region_key)
           WHERE region_key = ANY(%(regions)s)""",
        regions=regions,
    )
