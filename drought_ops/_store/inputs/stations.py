"""Stations: their keys, what files say of them, and the attributes that follow from that."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, frame, rows
from drought_ops._store.inputs import marks, screening
from drought_ops._store.inputs.claims import columns_of, stage

ATTRIBUTES = (
    "name",
    "province",
    "wind_height_m",
    "cropping",
    "soil_texture",
    "field_capacity_pct",
    "wilting_point_pct",
    "bulk_density_g_cm3",
    "irrigation_schedule",
    "irrigation_degree",
)
_SOIL = ("soil_texture", "field_capacity_pct", "bulk_density_g_cm3")


def keys_of(conn: Connection, station_ids: Sequence[str]) -> dict[str, int]:
    """Return each id's key, making a station without a position for an id that is new."""
    ids = sorted(set(station_ids))
    sql = """SELECT station_id, station_key FROM drought_store.station
             WHERE station_id = ANY(%(ids)s::text[])"""
    keys = dict(map(tuple, rows(conn, sql, ids=ids)))
    if new := [name for name in ids if name not in keys]:
        sql = """INSERT INTO drought_store.station (station_id) SELECT unnest(%(ids)s::text[])
                 RETURNING station_id, station_key"""
        keys |= dict(map(tuple, rows(conn, sql, ids=new)))
    return keys


def with_keys(conn: Connection, records: pd.DataFrame) -> pd.DataFrame:
    keys = keys_of(conn, list(records["station_id"].unique()))
    return records.assign(station_key=records["station_id"].map(keys).astype(np.int32))


def provinces(conn: Connection) -> list[Any]:
    return rows(conn, "SELECT province, name_en, adcode FROM drought_store.province")


def textures(conn: Connection) -> pd.DataFrame:
    return frame(conn, "SELECT * FROM drought_store.texture").set_index("soil_texture")


def current(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return the stations' attributes as given, without defaults, by key."""
    return frame(
        conn,
        f"""SELECT station_key, ST_Y(geom) AS lat, ST_X(geom) AS lon, elevation_m,
                   {", ".join(ATTRIBUTES)}
            FROM drought_store.station WHERE station_key = ANY(%(keys)s::int[])""",
        keys=list(keys),
    ).set_index("station_key")


def calendar_provinces(conn: Connection, keys: Sequence[int]) -> dict[int, str | None]:
    """Return the province whose calendars each station with a position follows, or may follow."""
    sql = """SELECT station_key,
                    CASE WHEN newer_default IS DISTINCT FROM cropping THEN province END
             FROM drought_store.site WHERE station_key = ANY(%(keys)s::int[])"""
    return dict(map(tuple, rows(conn, sql, keys=list(keys))))


def latitudes(conn: Connection) -> NDArray[np.float64]:
    """Return latitudes in an array indexed by station key, NaN where unknown."""
    found = rows(conn, "SELECT station_key, ST_Y(geom) FROM drought_store.station")
    by_key = np.full(max((key for key, _ in found), default=0) + 1, np.nan)
    by_key[[key for key, _ in found]] = [np.nan if lat is None else lat for _, lat in found]
    return by_key


def add_claims(conn: Connection, file_key: int, records: pd.DataFrame) -> None:
    names = ["station_key", "valid_from", "lat", "lon", "elevation_m", *ATTRIBUTES]
    stage(conn, "drought_store.station_claim", records[names])
    execute(
        conn,
        f"""DELETE FROM drought_store.station_claim c USING staged s
            WHERE c.file_key = %(file_key)s AND c.station_key = s.station_key
              AND c.valid_from IS NOT DISTINCT FROM s.valid_from;
            INSERT INTO drought_store.station_claim (file_key, {", ".join(names)})
            SELECT %(file_key)s, * FROM staged;
            DROP TABLE staged""",
        file_key=file_key,
    )


def remove_claims(conn: Connection, file_key: int) -> list[int]:
    sql = "DELETE FROM drought_store.station_claim WHERE file_key = %(key)s RETURNING station_key"
    return sorted({row[0] for row in rows(conn, sql, key=file_key)})


def add_weather_positions(conn: Connection, stays: pd.DataFrame) -> None:
    """Take station_key, lat, lon, elevation_m, first_date, last_date and file_key, within years."""
    stays = stays.assign(year=stays["first_date"].dt.year)
    key = ["station_key", "year", "lat", "lon", "elevation_m"]
    merged = stays.groupby(key, dropna=False, as_index=False).agg(
        {"first_date": "min", "last_date": "max", "file_key": "max"}
    )
    stage(conn, "drought_store.weather_position", merged)
    execute(
        conn,
        f"""INSERT INTO drought_store.weather_position AS p
            SELECT station_key, year, lat, lon, coalesce(elevation_m, 'NaN'), first_date, last_date,
                   file_key FROM staged
            ON CONFLICT ({", ".join(key)}) DO UPDATE
            SET first_date = least(p.first_date, excluded.first_date),
                last_date = greatest(p.last_date, excluded.last_date),
                file_key = greatest(p.file_key, excluded.file_key);
            DROP TABLE staged""",
    )


def remove_weather_positions(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> None:
    sql = """DELETE FROM drought_store.weather_position
             WHERE station_key = ANY(%(keys)s::int[]) AND year BETWEEN %(first)s AND %(last)s"""
    execute(conn, sql, keys=list(keys), first=first.year, last=last.year)


def refresh(conn: Connection, keys: Sequence[int]) -> None:
    """Set each attribute from the latest list that gives it; a list's position beats any other."""
    latest = ", ".join(
        f"""(array_agg({name} ORDER BY coalesce(valid_from, received_at::date) DESC, file_key DESC)
             FILTER (WHERE {name} IS NOT NULL))[1] AS {name}"""
        for name in ("lat", "lon", "elevation_m", *ATTRIBUTES)
    )
    plain = [name for name in ATTRIBUTES if name != "irrigation_schedule"]
    names = ("geom", "elevation_m", *ATTRIBUTES)
    changed = rows(
        conn,
        f"""WITH listed AS (
                SELECT station_key, {latest}
                FROM drought_store.station_claim JOIN drought_store.input_file USING (file_key)
                WHERE station_key = ANY(%(keys)s::int[]) GROUP BY 1),
            fresh AS (
                SELECT s.station_key, {columns_of("c", plain)},
                       nullif(c.irrigation_schedule, 'none') AS irrigation_schedule,
                       ST_SetSRID(ST_MakePoint(coalesce(c.lon, w.lon, p.lon),
                                               coalesce(c.lat, w.lat, p.lat)), 4326) AS geom,
                       coalesce(c.elevation_m, nullif(w.elevation_m, 'NaN'), p.elevation_m)
                           AS elevation_m,
                       s.geom AS old_geom, s.elevation_m AS old_elevation_m,
                       ({columns_of("s", _SOIL)}) IS DISTINCT FROM ({columns_of("c", _SOIL)})
                           AS soil_changed
                FROM drought_store.station s LEFT JOIN listed c USING (station_key)
                LEFT JOIN LATERAL (SELECT * FROM drought_store.weather_position
                                   WHERE station_key = s.station_key
                                   ORDER BY last_date DESC, file_key DESC LIMIT 1) w ON true
                LEFT JOIN LATERAL (SELECT * FROM drought_store.fallback_position
                                   WHERE station_key = s.station_key
                                   ORDER BY file_key DESC LIMIT 1) p ON true
                WHERE s.station_key = ANY(%(keys)s::int[]))
            UPDATE drought_store.station s SET ({", ".join(names)}) = ({columns_of("f", names)})
            FROM fresh f
            WHERE f.station_key = s.station_key
              AND ({columns_of("s", names)}) IS DISTINCT FROM ({columns_of("f", names)})
            RETURNING s.station_key, ST_Y(old_geom) AS lat, ST_X(old_geom) AS lon, s.tied_to,
                      (old_geom, old_elevation_m) IS DISTINCT FROM (s.geom, s.elevation_m) AS moved,
                      soil_changed, s.first_date, s.last_date""",
        keys=list(keys),
    )
    if moved := [row for row in changed if row.moved]:
        before = {row.station_key: None if row.lat is None else (row.lat, row.lon) for row in moved}
        marks.positions_changed(conn, before)
        if spans := {r.station_key: (r.first_date, r.last_date) for r in moved if r.first_date}:
            screening.ask(conn, spans, [place for key in spans if (place := before[key])])
    _mark_soil(conn, [(row.station_key, row.tied_to) for row in changed if row.soil_changed])


def tie_soil_sites(conn: Connection, within_km: float) -> None:
    """Tie each soil site to itself if it has weather, else to the nearest station that has."""
    changed = rows(
        conn,
        """WITH fresh AS (
               SELECT station_key, tied_to AS was, CASE
                   WHEN NOT has_soil THEN NULL
                   WHEN first_date IS NOT NULL THEN station_key
                   ELSE (SELECT w.station_key FROM drought_store.station w
                         WHERE w.first_date IS NOT NULL
                           AND ST_DWithin(w.geom::geography, s.geom::geography, %(metres)s)
                         ORDER BY ST_Distance(w.geom::geography, s.geom::geography), w.station_id
                         LIMIT 1) END AS tied_to
               FROM drought_store.station s WHERE has_soil OR tied_to IS NOT NULL)
           UPDATE drought_store.station s SET tied_to = f.tied_to FROM fresh f
           WHERE f.station_key = s.station_key AND f.tied_to IS DISTINCT FROM f.was
           RETURNING s.station_key, f.was, f.tied_to""",
        metres=within_km * 1000,
    )
    _mark_soil(conn, [(site, served) for site, *both in changed for served in both])


def _mark_soil(conn: Connection, ties: Sequence[tuple[int, int | None]]) -> None:
    """Mark weather stations from the first reading of a site that serves or served them."""
    if ties := [tie for tie in ties if tie[1] is not None]:
        firsts = rows(
            conn,
            """SELECT served, min(first) FROM unnest(%(sites)s, %(served)s) t (site, served),
               LATERAL (SELECT min(date) AS first FROM drought_store.soil
                        WHERE station_key = site) r
               WHERE first IS NOT NULL GROUP BY 1""",
            sites=[site for site, _ in ties],
            served=[served for _, served in ties],
        )
        marks.records_changed(conn, "soil", dict(map(tuple, firsts)))


def ids_of(conn: Connection, keys: Sequence[int]) -> set[str]:
    sql = "SELECT station_id FROM drought_store.station WHERE station_key = ANY(%(keys)s::int[])"
    return {row[0] for row in rows(conn, sql, keys=list(keys))}


def add_fallback_positions(conn: Connection, file_key: int, places: pd.DataFrame) -> None:
    """Take station_key, lat, lon and elevation_m; a station's last row counts."""
    places = places[["station_key", "lat", "lon", "elevation_m"]].dropna(subset=["lat", "lon"])
    if len(places := places.drop_duplicates("station_key", keep="last")):
        stage(conn, "drought_store.fallback_position", places)
        execute(
            conn,
            """INSERT INTO drought_store.fallback_position
               SELECT station_key, %(file_key)s, lat, lon, elevation_m FROM staged
               ON CONFLICT DO NOTHING;
               DROP TABLE staged""",
            file_key=file_key,
        )
        refresh(conn, places["station_key"].tolist())


def remove_fallback_positions(conn: Connection, file_key: int) -> None:
    sql = (
        "DELETE FROM drought_store.fallback_position WHERE file_key = %(key)s RETURNING station_key"
    )
    refresh(conn, [row[0] for row in rows(conn, sql, key=file_key)])


def with_impossible_soil(conn: Connection) -> list[str]:
    sql = "SELECT station_id FROM drought_store.site WHERE wilting_point_pct >= field_capacity_pct"
    return sorted(row[0] for row in rows(conn, sql))
