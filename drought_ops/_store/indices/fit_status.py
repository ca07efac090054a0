"""What each station's fit was made from, who lent to it, and what has changed since.

`status` reads this, so it loads no NumPy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import columns_of, execute, rows
from drought_ops._store.inputs.sites import among


class Lender(NamedTuple):
    station_key: int
    station_id: str
    lat: float
    lon: float
    elevation_m: float | None
    wind_height_m: float
    last_date: date
    years: list[int]  # of its baseline, with usable precipitation and temperature


class Loan(NamedTuple):
    station_key: int
    rank: int  # The first gives the climatology; the others stand in on days that it lacks.
    lender_key: int
    distance_km: float
    shared_days: int
    rain_ratio: float
    et0_ratio: float
    offset_c: float


class LoanStatus(NamedTuple):
    """The borrower's record when it was fitted, and what has happened to its lenders since."""

    first_date: date
    last_date: date
    causes: list[str]


def read_lenders(conn: Connection, least_years: int) -> list[Lender]:
    found = rows(
        conn,
        """SELECT station_key, station_id, lat, lon, elevation_m, wind_height_m, last_date,
                  precip_years, temperature_years
           FROM drought_store.normals n JOIN drought_store.site USING (station_key)
           WHERE least(cardinality(precip_years), cardinality(temperature_years)) >= %(years)s
             AND last_date IS NOT NULL
             AND NOT EXISTS (SELECT FROM drought_store.normals later
                             WHERE later.station_key = n.station_key
                               AND later.normals_id > n.normals_id)
           ORDER BY station_id COLLATE "C" """,
        years=least_years,
    )
    lenders = (Lender._make([*row, sorted(set(rain) & set(heat))]) for *row, rain, heat in found)
    return [lender for lender in lenders if len(lender.years) >= least_years]


def replace_loans(conn: Connection, keys: Sequence[int], loans: Sequence[Loan]) -> None:
    """Store these stations' loans, with both parties as they now stand."""
    sql = "DELETE FROM drought_store.loan WHERE station_key = ANY(%(keys)s::int[])"
    execute(conn, sql, keys=list(keys))
    execute(
        conn,
        """INSERT INTO drought_store.loan
           SELECT n.*, own.first_date, own.last_date, l.last_date, ST_Y(l.geom), ST_X(l.geom),
                  l.elevation_m,
                  (SELECT max(normals_id) FROM drought_store.normals WHERE station_key = lender)
           FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::int[], %(3)s::real[], %(4)s::int[],
                       %(5)s::real[], %(6)s::real[], %(7)s::real[]) n (key, rank, lender)
           JOIN drought_store.station own ON own.station_key = key
           JOIN drought_store.station l ON l.station_key = lender""",
        **columns_of(loans, len(Loan._fields)),
    )


def read_borrowers(conn: Connection, keys: Sequence[int]) -> dict[int, int]:
    """Return those of the stations that borrow, each with its first lender."""
    sql = """SELECT station_key, lender_key FROM drought_store.loan
             WHERE rank = 1 AND station_key = ANY(%(keys)s::int[])"""
    return dict(rows(conn, sql, keys=list(keys)))


def read_loan_status(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, LoanStatus]:
    found = rows(
        conn,
        f"""WITH lender AS MATERIALIZED (
                SELECT station_key AS lender_key, station_id, last_date, elevation_m,
                       ST_Y(geom) AS lat, ST_X(geom) AS lon,
                       (SELECT max(normals_id) FROM drought_store.normals n
                        WHERE n.station_key = s.station_key) AS normals_id
                FROM drought_store.station s
                WHERE station_key IN (SELECT lender_key FROM drought_store.loan
                                      WHERE {among("station_key", keys)}))
            SELECT n.station_key, n.first_date, n.last_date,
                   array_remove(array_agg('lender ' || l.station_id || CASE
                       WHEN (l.lat, l.lon, l.elevation_m) IS DISTINCT FROM
                            (lender_lat, lender_lon, lender_elevation_m) THEN ' has moved'
                       WHEN l.last_date IS NULL OR l.last_date + 30 < own.last_date
                            AND lender_last_date + 30 >= n.last_date THEN ' has stopped reporting'
                       WHEN l.normals_id <> lender_normals_id THEN ' has new normals'
                       END ORDER BY rank), NULL)
            FROM drought_store.loan n JOIN lender l USING (lender_key)
            JOIN drought_store.station own USING (station_key)
            WHERE {among("n.station_key", keys)} GROUP BY 1, 2, 3""",
        keys=list(keys or ()),
    )
    return {key: LoanStatus(*status) for key, *status in found}


@dataclass(frozen=True)
class FitStatus:
    version: int
    settings: dict[str, Any]
    fitted_parts: list[str]
    tried_parts: list[str]
    has_latest_normals: bool
    changed_from: dict[str, date]
    loan: LoanStatus | None  # if its root zone is borrowed


class FitVersion(NamedTuple):
    """Which normals and which fit are a station's current ones; None where it has none."""

    normals_id: int | None
    version: int | None


def read_fit_versions(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, FitVersion]:
    found = rows(
        conn,
        f"""SELECT s.station_key, (SELECT max(normals_id) FROM drought_store.normals n
                                   WHERE n.station_key = s.station_key), c.version
            FROM drought_store.station s
            LEFT JOIN drought_store.current_calibration c USING (station_key)
            WHERE {among("s.station_key", keys)}""",
        keys=list(keys or ()),
    )
    return {key: FitVersion(*version) for key, *version in found}


def read_fit_status(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, FitStatus]:
    found = rows(
        conn,
        f"""SELECT station_key, version, settings,
                   ARRAY(SELECT key FROM jsonb_each(parts) WHERE value ? 'years'),
                   ARRAY(SELECT jsonb_object_keys(parts)),
                   normals_id = (SELECT max(normals_id) FROM drought_store.normals n
                                 WHERE n.station_key = c.station_key),
                   (SELECT jsonb_object_agg(replace(product, 'fit_', ''), stale_from)
                    FROM drought_store.ledger WHERE key = c.station_key
                      AND product IN ('fit_weather', 'fit_irrigation', 'fit_stages'))
            FROM drought_store.current_calibration c WHERE {among("station_key", keys)}""",
        keys=list(keys or ()),
    )
    loans = read_loan_status(conn, keys)
    return {
        key: FitStatus(
            version,
            settings,
            parts,
            tried,
            is_latest,
            {scope: date.fromisoformat(day) for scope, day in (marks or {}).items()},
            loans.get(key),
        )
        for key, version, settings, parts, tried, is_latest, marks in found
    }


def read_without_root_zone(conn: Connection) -> list[int]:
    """Return the stations that have no fit, or none of the root zone."""
    sql = """SELECT station_key FROM drought_store.station EXCEPT
             SELECT station_key FROM drought_store.current_calibration
             WHERE parts -> 'root_zone' ? 'years'"""
    return [key for (key,) in rows(conn, sql)]
