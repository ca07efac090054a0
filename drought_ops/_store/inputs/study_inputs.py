"""The studies' inputs, kept by file: yields, NDVI, recorded droughts and climate models."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.bulk import Columns, copy_in
from drought_ops._store.db.connection import execute, frame, rows, scalar
from drought_ops._store.inputs.claims import Claims

YIELDS = Claims(
    "drought_store.crop_yield", ("place", "is_region", "crop", "year"), ("yield_kg_ha",)
)
NDVI = Claims("drought_store.ndvi", ("station_id", "date"), ("ndvi",))
RECORDED_DROUGHTS = Claims(
    "drought_store.recorded_drought", ("place", "is_region", "start_date", "end_date"), ("grade",)
)
MAPPED_IRRIGATION = Claims("drought_store.mapped_irrigation", ("station_key",), ("degree",))

_ARRAY_HEADER_WORDS = 5
_POSITIONS = """(SELECT md5(coalesce(string_agg(concat_ws(' ', station_key, lon, lat), ','
                                               ORDER BY station_key), ''))
                 FROM drought_store.site)"""


def read_points(conn: Connection) -> pd.DataFrame:
    sql = "SELECT station_key, station_id, lon, lat FROM drought_store.site ORDER BY station_key"
    return frame(conn, sql).astype({"station_key": "int32", "lon": float, "lat": float})


def note_sampled(conn: Connection, file_key: int) -> None:
    execute(
        conn,
        f"""INSERT INTO drought_store.sampled_grid VALUES (%(file_key)s, {_POSITIONS})
            ON CONFLICT (file_key) DO UPDATE SET positions = excluded.positions""",
        file_key=file_key,
    )


def grids_to_resample(conn: Connection, kind: str) -> list[Any]:
    """Return the files that were sampled before a station was added or moved."""
    return rows(
        conn,
        f"""SELECT file_key, file_name, sha256 FROM drought_store.sampled_grid
            JOIN drought_store.input_file USING (file_key)
            WHERE status = 'loaded' AND %(kind)s = ANY(kinds) AND positions <> {_POSITIONS}
            ORDER BY file_key""",
        kind=kind,
    )


def apply_mapped_irrigation(conn: Connection) -> None:
    execute(
        conn,
        """UPDATE drought_store.station s SET mapped_irrigation_degree = latest.degree
           FROM (SELECT DISTINCT ON (station_key) station_key, degree
                 FROM drought_store.station
                 LEFT JOIN drought_store.mapped_irrigation USING (station_key)
                 ORDER BY station_key, file_key DESC) latest
           WHERE latest.station_key = s.station_key
             AND s.mapped_irrigation_degree IS DISTINCT FROM latest.degree""",
    )


def add_series(
    conn: Connection,
    file_key: int,
    described: dict[str, str | date],
    keys: NDArray[np.int32],
    monthly: NDArray[np.float64],
) -> None:
    sql = f"""INSERT INTO drought_store.scenario_series (file_key, {", ".join(described)})
              VALUES (%(file_key)s, {", ".join(f"%({name})s" for name in described)})
              RETURNING series_id"""
    series_id = scalar(conn, sql, file_key=file_key, **described)
    columns: Columns = {
        "series_id": np.full(len(keys), series_id, np.int64),
        "station_key": np.asarray(keys, np.int32),
        "monthly": monthly.astype(np.float32),
    }
    copy_in(conn, "drought_store.scenario_value", columns)


def remove_series(conn: Connection, file_key: int) -> int:
    sql = "DELETE FROM drought_store.scenario_series WHERE file_key = %(file_key)s"
    return execute(conn, sql, file_key=file_key)


def read_scenario_series(conn: Connection) -> pd.DataFrame:
    return frame(conn, "SELECT * FROM drought.scenario_series ORDER BY file_id, series_id")


def read_scenario_values(
    conn: Connection, series_id: int, keys: Sequence[int]
) -> dict[int, NDArray[np.float32]]:
    sql = """SELECT station_key, array_send(monthly) FROM drought_store.scenario_value
             WHERE series_id = %(series_id)s AND station_key = ANY(%(keys)s)"""
    found = rows(conn, sql, series_id=series_id, keys=list(keys))
    # On the wire each element follows its length.
    return {key: np.frombuffer(sent, ">f4")[_ARRAY_HEADER_WORDS + 1 :: 2] for key, sent in found}


def read_normals(
    conn: Connection, keys: Sequence[int], baseline: tuple[int, int], least_years: int
) -> pd.DataFrame:
    """Return the means of each calendar month that has enough years."""
    return frame(
        conn,
        """SELECT * FROM (
               SELECT station_key, extract(month FROM month)::int AS month,
                      avg(precip_mm) AS precip_mm, avg(pet_mm) AS pet_mm
               FROM drought_store.palmer_monthly
               WHERE station_key = ANY(%(keys)s) AND month BETWEEN %(first)s AND %(last)s
                 AND precip_mm + pet_mm IS NOT NULL
               GROUP BY 1, 2 HAVING count(*) >= %(years)s) water
           JOIN (
               SELECT station_key, date_part('month', date)::int AS month,
                      avg(tmax)::float8 / 10 AS tmax_c, avg(tmin)::float8 / 10 AS tmin_c
               FROM drought_store.weather
               WHERE station_key = ANY(%(keys)s) AND date BETWEEN %(first)s AND %(last)s
               GROUP BY 1, 2 HAVING count(tmax + tmin) > 0) warmth USING (station_key, month)
           ORDER BY station_key, month""",
        keys=list(keys),
        first=date(baseline[0], 1, 1),
        last=date(baseline[1], 12, 31),
        years=least_years,
    )
