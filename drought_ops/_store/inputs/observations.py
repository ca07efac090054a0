"""What was observed at a block of stations, as the indices need it."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._records import ELEMENT_OF_LABEL, HOURLY_ELEMENTS, from_tenths
from drought_ops._store.db.bulk import copy_out, read_series
from drought_ops._store.db.connection import rows

_USED = {*HOURLY_ELEMENTS, "sunshine", "radiation"}
ELEMENTS = {label: name for label, name in ELEMENT_OF_LABEL.items() if name in _USED}
FILLED_ELEMENTS = ("precip_mm", "tmax_c", "tmin_c")


def read_weather(
    conn: Connection,
    elements: Sequence[str],
    keys: Sequence[int],
    first: date | Sequence[date],
    last: date | Sequence[date],
) -> dict[str, NDArray[Any]]:
    """Return `place`, `day`, `is_trace` and the elements in their units, NaN where missing."""
    columns = {"flags": "i4"} | {ELEMENTS[name]: "i2" for name in elements}
    found = read_series(conn, "weather", columns, keys, first, last)
    found["is_trace"] = found.pop("flags") & 1 == 1
    for name in elements:
        found[name] = from_tenths(found.pop(ELEMENTS[name]))
    return found


def read_soil(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> dict[str, NDArray[Any]]:
    """Return each measured day's mean over the layers to 20 and to 50 cm.

    A station's own readings come before those of the soil sites tied to it. A frozen layer
    leaves its mean missing, and so do layers that do not cover the depth. `is_measured` says that
    no layer's share of field capacity rests on a default.
    """

    covers = {20: "max(depth_cm) FILTER (WHERE depth_cm <= 20 AND relative IS NOT NULL) >= 15"}
    covers[50] = """min(depth_cm) FILTER (WHERE relative IS NOT NULL) <= 20
                    AND max(depth_cm) FILTER (WHERE relative IS NOT NULL) >= 40"""

    def relative(depth_cm: int) -> str:
        return f"CASE WHEN {covers[depth_cm]} THEN {mean('relative', depth_cm)} ELSE 'NaN' END"

    def mean(value: str, depth_cm: int) -> str:
        thawed = f"CASE WHEN is_frozen THEN 'NaN' ELSE {value} END"
        return f"coalesce(avg({thawed}) FILTER (WHERE depth_cm <= {depth_cm}), 'NaN')::real"

    return copy_out(
        conn,
        f"""WITH layer AS (
                SELECT station_key, date, depth_cm, is_frozen,
                       coalesce(relative_pct, 100 * vwc_pct / field_capacity_pct) AS relative,
                       coalesce(vwc_pct, relative_pct * field_capacity_pct / 100) AS vwc,
                       relative_pct IS NOT NULL OR vwc_pct IS NULL
                           OR has_field_capacity AND site_key = station_key AS is_measured,
                       rank() OVER (PARTITION BY station_key, date
                                    ORDER BY site_key = station_key DESC) AS choice
                FROM drought_store.station_soil JOIN drought_store.site USING (station_key)
                WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
                  AND depth_cm <= 50)
            SELECT array_position(%(keys)s::int[], station_key) - 1, date,
                   {relative(20)}, {relative(50)}, {mean("vwc", 20)},
                   coalesce(bool_or(is_frozen), false), bool_and(is_measured), true
            FROM layer WHERE choice = 1 GROUP BY station_key, date""",
        {
            "place": "i4",
            "day": "M8[D]",
            "relative_20_pct": "f4",
            "relative_50_pct": "f4",
            "vwc_20_pct": "f4",
            "is_frozen": "?",
            "is_measured": "?",
            "has_readings": "?",
        },
        keys=list(keys),
        first=first,
        last=last,
    )


def read_probes(
    conn: Connection, keys: Sequence[int], first: date, last: date, deepest_cm: float
) -> dict[str, NDArray[Any]]:
    """Return the single readings of thawed soil, in the order of station, day and probe.

    `is_own` marks those of the station itself, and not of a soil site tied to it.
    """
    return copy_out(
        conn,
        """SELECT array_position(%(keys)s::int[], station_key) - 1, date, site_key, depth_cm,
                  vwc_pct IS NULL, coalesce(vwc_pct, relative_pct), site_key = station_key
           FROM drought_store.station_soil
           WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
             AND depth_cm <= %(deepest_cm)s AND NOT is_frozen
             AND coalesce(vwc_pct, relative_pct) IS NOT NULL
           ORDER BY 1, 2, 3, 4""",
        {
            "place": "i4",
            "day": "M8[D]",
            "site_key": "i4",
            "depth_cm": "f4",
            "is_relative": "?",
            "value_pct": "f4",
            "is_own": "?",
        },
        keys=list(keys),
        first=first,
        last=last,
        deepest_cm=deepest_cm,
    )


def read_stages(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> list[list[tuple[str, str, date]]]:
    """Return each station's observed crop, stage and date."""
    found: dict[int, list[tuple[str, str, date]]] = {key: [] for key in keys}
    for key, crop, stage, day in rows(
        conn,
        """SELECT station_key, crop, stage, date FROM drought_store.crop_stage
           WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s""",
        keys=list(keys),
        first=first,
        last=last,
    ):
        found[key].append((crop, stage, day))
    return list(found.values())


def read_irrigation(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> dict[str, NDArray[Any]]:
    """Return `place`, `day` and `amount_mm` of the recorded irrigations."""
    return copy_out(
        conn,
        """SELECT array_position(%(keys)s::int[], station_key) - 1, date, sum(amount_mm)::float8
           FROM drought_store.irrigation
           WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
           GROUP BY station_key, date""",
        {"place": "i4", "day": "M8[D]", "amount_mm": "f8"},
        keys=list(keys),
        first=first,
        last=last,
    )


def read_irrigation_totals(conn: Connection, keys: Sequence[int]) -> dict[tuple[int, int], float]:
    """Return the annual totals in mm, by station key and year."""
    found = rows(
        conn,
        """SELECT station_key, year, total_mm FROM drought_store.irrigation_total
           WHERE station_key = ANY(%(keys)s::int[])""",
        keys=list(keys),
    )
    return {(key, year): float(total_mm) for key, year, total_mm in found}
