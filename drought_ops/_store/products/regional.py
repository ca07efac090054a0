"""The regions' daily means and shares, and the patches, both worked out a quarter at a time.

A quarter of a year keeps the station cells (the layout) of its first day, and lists the regions
whose days in it are yet to be written. The view `region_daily` unpacks those days.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db import bulk
from drought_ops._store.db.bulk import MISSING, array_text, copy_out, copy_records
from drought_ops._store.db.connection import execute, frame, rows, scalar

if TYPE_CHECKING:
    import pandas as pd

DAY = timedelta(days=1)
INDEX_NAMES = ("mci", "root_zone")
INDEX_STEPS, PCT_STEPS = 4000, 100  # Stored numbers count these parts of one.
_PACKED = np.dtype(">i2")


class Quarter(NamedTuple):
    start_date: date
    last_date: date
    layout: int
    stale_from: date | None = None
    stale_regions: Sequence[int] = ()


class RegionDays(NamedTuple):
    """Whole numbers of steps, by region and day."""

    region_key: NDArray[np.int32]
    cells: NDArray[np.int64]
    means: NDArray[np.int16]  # (region, day, index, its mean and its dry area)
    shares: NDArray[np.int16]  # (region, day, the area at each grade or worse)
    keeps_shares: NDArray[np.bool_]

    def packed(self) -> dict[int, tuple[bytes, bytes]]:
        means, shares = (np.ascontiguousarray(a, _PACKED) for a in (self.means, self.shares))
        return {
            key: (means[i].tobytes(), shares[i].tobytes() if self.keeps_shares[i] else b"")
            for i, key in enumerate(self.region_key.tolist())
        }


class CellWeights(NamedTuple):
    """One entry for each region and cell in it."""

    region_key: NDArray[np.int32]
    station_key: NDArray[np.int32]
    share: NDArray[np.float64]  # Of the region.
    cell: NDArray[np.int32]  # A hash of the cell's id.
    keeps_shares: NDArray[np.bool_]  # The region's areas by grade are stored.


class StationCells(NamedTuple):
    station_key: NDArray[np.int32]
    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    area_km2: NDArray[np.float64]


class PatchDay(NamedTuple):
    date: date
    patch_id: int
    area_km2: float
    lon: float
    lat: float
    worst_grade: int
    came_from: list[int]
    station_keys: list[int]


def quarter_of(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def quarter_spans(first: date, last: date) -> dict[date, date]:
    """Return the first and last day of each quarter that the days touch, the last one cut short."""
    found, start = {}, quarter_of(first)
    while start <= last:
        following = quarter_of(start + 93 * DAY)
        found[start], start = min(following - DAY, last), following
    return found


def first_index_day(conn: Connection) -> date | None:
    day: date | None = scalar(conn, "SELECT min(first_date) FROM drought_store.progress")
    return day


def read_layouts(conn: Connection) -> dict[date, int]:
    """Return the layout of cells that each day now has."""
    return dict(rows(conn, "SELECT date, layout FROM drought_store.region_day"))


def read_quarters(conn: Connection) -> dict[date, Quarter]:
    """Return every quarter, without its stale regions."""
    sql = "SELECT start_date, last_date, layout, stale_from FROM drought_store.quarter ORDER BY 1"
    return {row[0]: Quarter(*row) for row in rows(conn, sql)}


def claim_quarter(conn: Connection, start: date) -> Quarter | None:
    """Lock a quarter that has work to do, unless its cells have changed since that was planned."""
    sql = """SELECT start_date, last_date, q.layout, stale_from, stale_regions
             FROM drought_store.quarter q JOIN drought_store.region_day d ON d.date = start_date
             WHERE start_date = %(start)s AND stale_from IS NOT NULL AND d.layout = q.layout
             FOR UPDATE OF q"""
    found = rows(conn, sql, start=start)
    return Quarter(*found[0]) if found else None


def finish_quarter(conn: Connection, start: date) -> None:
    sql = """UPDATE drought_store.quarter SET stale_from = NULL, stale_regions = '{}'
             WHERE start_date = %(start)s"""
    execute(conn, sql, start=start)


def save_quarter(conn: Connection, quarter: Quarter) -> None:
    """Store a quarter, adding its stale days and regions to any that it has."""
    execute(
        conn,
        """INSERT INTO drought_store.quarter AS q
           VALUES (%(start_date)s, %(last_date)s, %(layout)s, %(stale_from)s, %(stale_regions)s)
           ON CONFLICT (start_date) DO UPDATE
           SET last_date = excluded.last_date, layout = excluded.layout,
               stale_from = least(q.stale_from, excluded.stale_from),
               stale_regions = ARRAY(SELECT DISTINCT
                                     unnest(q.stale_regions || excluded.stale_regions))""",
        **quarter._replace(stale_regions=array_text(quarter.stale_regions))._asdict(),  # type: ignore[arg-type]
    )


def remove_quarters(conn: Connection, starts: Sequence[date]) -> None:
    for table in ("quarter", "region_quarter"):
        sql = f"DELETE FROM drought_store.{table} WHERE start_date = ANY(%(starts)s)"
        execute(conn, sql, starts=list(starts))


def regions_of(conn: Connection, firsts: Mapping[int, date]) -> dict[int, date]:
    """Return the earliest of the stations' days for each region that one of them speaks for."""
    sql = """SELECT region_key, min(day) FROM drought_store.region_weight
             JOIN unnest(%(keys)s::int[], %(values)s::date[]) m (station_key, day)
             USING (station_key) GROUP BY 1"""
    return dict(rows(conn, sql, **bulk.as_arrays(firsts)))


def reweighed(conn: Connection, start: date, layout: int) -> list[int]:
    """Return the regions whose days of a quarter were weighed with other cells than these."""
    sql = """SELECT region_key
             FROM (SELECT region_key, sum(hashint4(cell_id)) AS cells
                   FROM drought_store.region_weight JOIN drought_store.layout_cell USING (cell_id)
                   WHERE layout = %(layout)s GROUP BY 1) now
             FULL JOIN (SELECT region_key, cells FROM drought_store.region_quarter
                        WHERE start_date = %(start)s) was USING (region_key)
             WHERE now.cells IS DISTINCT FROM was.cells"""
    return [key for (key,) in rows(conn, sql, start=start, layout=layout)]


def region_digests(conn: Connection, rules: str) -> dict[int, str]:
    """Return what shapes each region's days and processes: the rules, its cropland and its kind."""
    sql = """SELECT region_key, concat_ws(' ', %(rules)s, counted_km2,
                                          level = 'county' AND parent_id IS NOT NULL)
             FROM drought_store.region ORDER BY 1"""
    return dict(rows(conn, sql, rules=rules))


def cropland_digest(conn: Connection) -> str:
    """Return a digest of all the regions and their counted areas."""
    sql = """SELECT sum(hashtext(concat_ws(' ', region_key, counted_km2)))::text
             FROM drought_store.region"""
    return str(scalar(conn, sql))


def region_keys(conn: Connection, near_stations: Sequence[int] | None = None) -> list[int]:
    """Return all regions, or the smallest that each of some stations speaks for."""
    sql = "SELECT region_key FROM drought_store.region ORDER BY 1"
    if near_stations is not None:
        sql = """SELECT DISTINCT ON (station_key) region_key FROM drought_store.region_weight w
                 JOIN drought_store.region r USING (region_key)
                 WHERE station_key = ANY(%(keys)s::int[]) ORDER BY station_key, r.area_km2"""
    return sorted({key for (key,) in rows(conn, sql, keys=list(near_stations or ()))})


def read_weights(conn: Connection, layout: int, keys: Sequence[int]) -> CellWeights:
    """Return the share of each region in each cell, in an order that gives the same sums."""
    found = copy_out(
        conn,
        """SELECT region_key, station_key, w.area_km2 / counted_km2, hashint4(cell_id),
                  level <> 'county' OR parent_id IS NULL
           FROM drought_store.region_weight w JOIN drought_store.layout_cell USING (cell_id)
           JOIN drought_store.region USING (region_key)
           WHERE layout = %(layout)s AND region_key = ANY(%(keys)s::int[])""",
        {"region_key": "i4", "station_key": "i4", "share": "f8", "cell": "i4", "keeps_shares": "?"},
        layout=layout,
        keys=array_text(keys),
    )
    order = np.lexsort((found["station_key"], found["region_key"]))
    return CellWeights(*(column[order] for column in found.values()))


def write_days(
    conn: Connection, start: date, first: date, keys: Sequence[int], days: RegionDays
) -> None:
    """Replace the regions' days of a quarter from `first` on. Those not in `days` have none."""
    packed = days.packed()
    if without := [key for key in keys if key not in packed]:
        sql = """DELETE FROM drought_store.region_quarter
                 WHERE start_date = %(start)s AND region_key = ANY(%(keys)s)"""
        execute(conn, sql, start=start, keys=without)
    execute(
        conn,
        """INSERT INTO drought_store.region_quarter AS q
           SELECT key, %(start)s, cells, decode(means, 'hex'), decode(shares, 'hex')
           FROM unnest(%(keys)s::int[], %(cells)s::bigint[], %(means)s::text[], %(shares)s::text[])
               n (key, cells, means, shares)
           ON CONFLICT (region_key, start_date) DO UPDATE
           SET cells = excluded.cells,
               means = substring(q.means FOR 8 * %(kept)s) || excluded.means,
               shares = substring(q.shares FOR 10 * %(kept)s) || excluded.shares""",
        start=start,
        kept=(first - start).days,
        keys=array_text(list(packed)),
        cells=array_text(days.cells.tolist()),
        means=array_text([f'"{means.hex()}"' for means, _ in packed.values()]),
        shares=array_text([f'"{shares.hex()}"' for _, shares in packed.values()]),
    )


def read_packed(
    conn: Connection, start: date, keys: Sequence[int]
) -> dict[int, tuple[bytes, bytes]]:
    """Return the regions' days of a quarter, as `RegionDays.packed` gives them."""
    sql = """SELECT region_key, means, shares FROM drought_store.region_quarter
             WHERE start_date = %(start)s AND region_key = ANY(%(keys)s::int[])"""
    found = rows(conn, sql, start=start, keys=array_text(keys))
    return {key: (bytes(means), bytes(shares)) for key, means, shares in found}


def read_means(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> NDArray[np.float64]:
    """Return (region, index, its mean and its dry area in percent, day), with NaN for no data."""
    start = quarter_of(first)
    sql = """SELECT place - 1, start_date - %(start)s, means
             FROM unnest(%(keys)s::int[]) WITH ORDINALITY w (region_key, place)
             JOIN drought_store.region_quarter USING (region_key)
             WHERE start_date BETWEEN %(start)s AND %(last)s"""
    found = rows(conn, sql, keys=array_text(keys), start=start, last=last)
    stored = np.full((len(keys), (last - start).days + 93, len(INDEX_NAMES), 2), MISSING, _PACKED)
    flat, day_size = stored.reshape(-1).view("u1").data, stored.strides[1]
    for place, offset, means in found:
        at = (place * stored.shape[1] + offset) * day_size
        flat[at : at + len(means)] = means.cast("B")
    wanted = stored[:, (first - start).days : (last - start).days + 1]
    steps = np.ascontiguousarray(np.moveaxis(wanted, 1, -1), np.int16)
    return np.where(steps == MISSING, np.nan, steps / np.array([[INDEX_STEPS], [PCT_STEPS]]))


def read_area_history(conn: Connection, region_ids: Sequence[str], last: date) -> pd.DataFrame:
    """Return `date` and the shares of `region_daily` up to a day, for some regions together.

    They must not overlap, and none may be a county whose parent is loaded.
    """
    import pandas as pd

    sql = """SELECT start_date, shares, counted_km2 / (
                     SELECT sum(counted_km2) FROM drought_store.region
                     WHERE region_id = ANY(%(ids)s)) AS weight
             FROM drought_store.region JOIN drought_store.region_quarter USING (region_key)
             WHERE region_id = ANY(%(ids)s) AND start_date <= %(last)s AND shares <> ''"""
    found = frame(conn, sql, ids=list(region_ids), last=last)
    first = min(found["start_date"], default=last + date.resolution)
    totals = np.zeros(((last - first).days + 93, 5))
    for start, packed, weight in found.itertuples(index=False):
        shares = np.frombuffer(packed, _PACKED).reshape(-1, 5)
        totals[(start - first).days :][: len(shares)] += shares * (weight / PCT_STEPS)
    dates = pd.date_range(first, last)
    names = ("graded", "light_or_worse", "moderate_or_worse", "severe_or_worse", "extreme")
    columns = {f"{name}_pct": totals[: len(dates), i] for i, name in enumerate(names)}
    return pd.DataFrame({"date": dates, **columns})


def read_station_days(
    conn: Connection, types: Mapping[str, str], keys: Sequence[int], first: date, last: date
) -> dict[str, NDArray[Any]]:
    """Return each column of the daily indices by station and day, NaN or `MISSING` if absent."""
    stored = bulk.read_series(conn, "index_daily", types, keys, first, last)
    cells = stored["place"], (stored["day"] - np.datetime64(first)).astype(np.int64)
    shape = len(keys), (last - first).days + 1
    found = {n: np.full(shape, np.nan if t == "f4" else MISSING, t) for n, t in types.items()}
    for name, values in found.items():
        values[cells] = stored[name]
    return found


def read_cells(conn: Connection, layout: int) -> StationCells:
    """Return a layout's stations from west to east, each with the area that shares count."""
    found = copy_out(
        conn,
        """WITH counted AS (
               SELECT cell_id, max(km2) AS km2 FROM (
                   SELECT cell_id, sum(w.area_km2) AS km2 FROM drought_store.region_weight w
                   JOIN drought_store.layout_cell USING (cell_id)
                   JOIN drought_store.region USING (region_key)
                   WHERE layout = %(layout)s GROUP BY cell_id, level) by_level GROUP BY 1)
           SELECT station_key, ST_X(s.geom), ST_Y(s.geom), round(1000 * CASE
                      WHEN EXISTS (SELECT FROM drought_store.region) THEN coalesce(km2, 0)
                      ELSE share * ST_Area(c.geom) / 1e6 END) / 1000
           FROM drought_store.layout_cell JOIN drought_store.cell c USING (cell_id)
           JOIN drought_store.station s USING (station_key) LEFT JOIN counted USING (cell_id)
           WHERE layout = %(layout)s AND s.geom IS NOT NULL ORDER BY 2, 3, station_id""",
        {"station_key": "i4", "lon": "f8", "lat": "f8", "area_km2": "f8"},
        layout=layout,
    )
    return StationCells(**found)


def read_patches(conn: Connection, first: date, last: date) -> list[PatchDay]:
    sql = """SELECT * FROM drought_store.patch_day WHERE date BETWEEN %(first)s AND %(last)s
             ORDER BY date, patch_id"""
    return [PatchDay(*row) for row in rows(conn, sql, first=first, last=last)]


def replace_patches(conn: Connection, first: date, last: date, days: Iterable[PatchDay]) -> None:
    sql = "DELETE FROM drought_store.patch_day WHERE date BETWEEN %(first)s AND %(last)s"
    execute(conn, sql, first=first, last=last)
    copy_records(conn, "drought_store.patch_day", days)


def remove_patches_outside(conn: Connection, first: date, last: date) -> None:
    sql = "DELETE FROM drought_store.patch_day WHERE date < %(first)s OR date > %(last)s"
    execute(conn, sql, first=first, last=last)
