"""Stored normals and fitted parameters."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.bulk import Shapes, array_text, read_records
from drought_ops._store.db.connection import execute, rows

NORMALS: Shapes = dict.fromkeys(("precip_mm", "effective_mm", "tmax_c", "tmin_c"), (365,))

_LATEST_NORMALS = """
    SELECT n.* FROM unnest(%(keys)s::int[]) WITH ORDINALITY k (key, place)
    LEFT JOIN LATERAL (SELECT {} FROM drought_store.normals WHERE station_key = key
                       ORDER BY normals_id DESC LIMIT 1) n ON true ORDER BY place"""


@dataclass(frozen=True)
class Normals:
    station_key: int
    baseline: list[int]
    precip_years: list[int]
    temperature_years: list[int]
    daily: bytes


@dataclass(frozen=True)
class StoredFit:
    station_key: int
    last_date: date
    settings: Mapping[str, Any]
    parts: Mapping[str, Any]
    parameters: bytes


class UsableYears(NamedTuple):
    """The baseline years in which a station observed nearly every day."""

    of_precip: list[int]
    of_both: list[int]  # Precipitation and temperature.


def read_normals(
    conn: Connection, keys: Sequence[int], names: Iterable[str] = NORMALS
) -> dict[str, NDArray[np.float64]]:
    """Return (station, day of a 365-day year) arrays, NaN for a station without them."""
    latest = rows(conn, _LATEST_NORMALS.format("normals_id"), keys=array_text(keys))
    return read_records(
        conn,
        """SELECT place - 1 AS place, daily AS record
           FROM unnest(%(ids)s::bigint[]) WITH ORDINALITY k (normals_id, place)
           JOIN drought_store.normals USING (normals_id)""",
        len(keys),
        {name: NORMALS[name] for name in names},
        ids=array_text([normals_id or 0 for (normals_id,) in latest]),
    )


def read_precip_normals(conn: Connection, keys: Sequence[int]) -> dict[int, NDArray[np.float64]]:
    """Return the 365 daily normals in mm of the stations that have them."""
    normals = zip(keys, read_normals(conn, keys, ["precip_mm"])["precip_mm"], strict=True)
    return {key: daily for key, daily in normals if not np.isnan(daily).any()}


def read_usable_years(conn: Connection, keys: Sequence[int]) -> list[UsableYears]:
    found = rows(conn, _LATEST_NORMALS.format("precip_years, temperature_years"), keys=list(keys))
    return [UsableYears(rain, sorted(set(rain) & set(heat))) for rain, heat in found]


def save_normals(conn: Connection, normals: Normals) -> bool:
    """Store a station's normals, and return whether they differ from those it had."""
    written = execute(
        conn,
        """INSERT INTO drought_store.normals
               (station_key, baseline, precip_years, temperature_years, daily)
           SELECT %(station_key)s, %(baseline)s::int[], %(precip_years)s::int[],
                  %(temperature_years)s::int[], %(daily)s
           EXCEPT (SELECT station_key, baseline, precip_years, temperature_years, daily
                   FROM drought_store.normals WHERE station_key = %(station_key)s
                   ORDER BY normals_id DESC LIMIT 1)""",
        **vars(normals),
    )
    return written > 0


def read_parameters(
    conn: Connection, keys: Sequence[int], shapes: Shapes
) -> tuple[dict[str, NDArray[np.float64]], list[bool]]:
    """Return the current fits' arrays, and whether each was made on corrected precipitation."""
    current = rows(
        conn,
        """SELECT coalesce(version, 0), settings @> '{"monthly_uses_corrected_precip": true}'
           FROM unnest(%(keys)s::int[]) WITH ORDINALITY k (station_key, place)
           LEFT JOIN drought_store.current_calibration USING (station_key) ORDER BY place""",
        keys=array_text(keys),
    )
    parameters = read_records(
        conn,
        """SELECT place - 1 AS place, parameters AS record
           FROM unnest(%(keys)s::int[], %(versions)s::int[])
               WITH ORDINALITY k (station_key, version, place)
           JOIN drought_store.calibration USING (station_key, version)""",
        len(keys),
        shapes,
        keys=array_text(keys),
        versions=array_text([version for version, _ in current]),
    )
    return parameters, [bool(is_corrected) for _, is_corrected in current]


def read_fits(conn: Connection, keys: Sequence[int]) -> dict[int, StoredFit]:
    found = rows(
        conn,
        """SELECT station_key, last_date, settings, parts, parameters
           FROM drought_store.current_calibration WHERE station_key = ANY(%(keys)s::int[])""",
        keys=list(keys),
    )
    return {key: StoredFit(key, day, used, parts, bytes(b)) for key, day, used, parts, b in found}


def save_fit(conn: Connection, fit: StoredFit) -> bool:
    """Make a fit the station's current one, and return False if it was that already."""
    values = vars(fit) | {"settings": json.dumps(fit.settings), "parts": json.dumps(fit.parts)}
    normals = (
        "(SELECT max(normals_id) FROM drought_store.normals WHERE station_key = %(station_key)s)"
    )
    execute(
        conn,
        f"""UPDATE drought_store.calibration SET is_current = false
            WHERE station_key = %(station_key)s AND is_current
              AND (normals_id, last_date, settings, parts, parameters) <>
                  ({normals}, %(last_date)s, %(settings)s::jsonb, %(parts)s::jsonb,
                   %(parameters)s)""",
        **values,
    )
    written = execute(
        conn,
        f"""INSERT INTO drought_store.calibration
                (station_key, version, normals_id, last_date, settings, parts, parameters)
            SELECT %(station_key)s, coalesce(max(version), 0) + 1, {normals}, %(last_date)s,
                   %(settings)s, %(parts)s, %(parameters)s
            FROM drought_store.calibration WHERE station_key = %(station_key)s
            HAVING count(*) FILTER (WHERE is_current) = 0""",
        **values,
    )
    return written > 0
