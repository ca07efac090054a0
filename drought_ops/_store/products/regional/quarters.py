"""Quarters of the year, and the account of which regions' days in them are out of date."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._store import ledger
from drought_ops._store.db.bulk import array_text
from drought_ops._store.db.connection import execute, rows, scalar

DAY = timedelta(days=1)


class Quarter(NamedTuple):
    start_date: date
    last_date: date
    layout: int
    stale_from: date | None = None
    stale_regions: Sequence[int] = ()


def quarter_of(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def spans(first: date, last: date) -> dict[date, date]:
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
    return dict(rows(conn, "SELECT date, layout FROM drought_store.region_day"))


def read_quarters(conn: Connection) -> dict[date, Quarter]:
    """Return every quarter, without its stale regions."""
    sql = "SELECT start_date, last_date, layout, stale_from FROM drought_store.quarter ORDER BY 1"
    return {row[0]: Quarter(*row) for row in rows(conn, sql)}


def claim(conn: Connection, start: date) -> Quarter | None:
    """Lock a quarter that has work to do, unless its cells have changed since that was planned."""
    found = rows(
        conn,
        """SELECT start_date, last_date, q.layout, stale_from, stale_regions
           FROM drought_store.quarter q JOIN drought_store.region_day d ON d.date = start_date
           WHERE start_date = %(start)s AND stale_from IS NOT NULL AND d.layout = q.layout
           FOR UPDATE OF q""",
        start=start,
    )
    return Quarter(*found[0]) if found else None


def mark_done(conn: Connection, start: date) -> None:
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


def has_marks(conn: Connection) -> bool:
    return bool(ledger.read(conn, "region_means"))


def regions_of(conn: Connection, firsts: Mapping[int, date]) -> dict[int, date]:
    """Return the earliest of the stations' days for each region that one of them speaks for."""
    found = rows(
        conn,
        """SELECT region_key, min(day) FROM drought_store.region_weight
           JOIN unnest(%(keys)s::int[], %(days)s::date[]) m (station_key, day) USING (station_key)
           GROUP BY 1""",
        keys=array_text(list(firsts)),
        days=array_text(list(firsts.values())),
    )
    return dict(found)


def reweighed(conn: Connection, start: date, layout: int) -> list[int]:
    """Return the regions whose days of a quarter were weighed with other cells than these."""
    found = rows(
        conn,
        """SELECT region_key
           FROM (SELECT region_key, sum(hashint4(cell_id)) AS cells
                 FROM drought_store.region_weight JOIN drought_store.layout_cell USING (cell_id)
                 WHERE layout = %(layout)s GROUP BY 1) now
           FULL JOIN (SELECT region_key, cells FROM drought_store.region_quarter
                      WHERE start_date = %(start)s) was USING (region_key)
           WHERE now.cells IS DISTINCT FROM was.cells""",
        start=start,
        layout=layout,
    )
    return [key for (key,) in found]


_RECIPE = "concat_ws(' ', %(rules)s, counted_km2, level = 'county' AND parent_id IS NOT NULL)"


def redefined(conn: Connection, rules: str) -> list[int]:
    """Return the regions that are new, or whose rules or cropland have changed."""
    sql = f"""SELECT region_key FROM drought_store.region
              LEFT JOIN drought_store.region_progress USING (region_key)
              WHERE recipe IS DISTINCT FROM {_RECIPE}"""
    return [key for (key,) in rows(conn, sql, rules=rules)]


def mark_regions(conn: Connection, firsts: Mapping[int, date], rules: str) -> None:
    """Note the first day from which each region's processes must be searched again."""
    execute(
        conn,
        f"""INSERT INTO drought_store.region_progress AS p (region_key, recipe, stale_from)
            SELECT region_key, {_RECIPE}, day FROM drought_store.region
            JOIN unnest(%(keys)s::int[], %(days)s::date[]) m (region_key, day) USING (region_key)
            ON CONFLICT (region_key) DO UPDATE
            SET recipe = excluded.recipe, stale_from = least(p.stale_from, excluded.stale_from),
                is_redefined = p.is_redefined OR p.recipe <> excluded.recipe""",
        keys=array_text(list(firsts)),
        days=array_text(list(firsts.values())),
        rules=rules,
    )


def region_keys(conn: Connection, near_stations: Sequence[int] | None = None) -> list[int]:
    """Return all regions, or the smallest that each of some stations speaks for."""
    sql = "SELECT region_key FROM drought_store.region ORDER BY 1"
    if near_stations is not None:
        sql = """SELECT DISTINCT ON (station_key) region_key FROM drought_store.region_weight w
                 JOIN drought_store.region r USING (region_key)
                 WHERE station_key = ANY(%(keys)s::int[]) ORDER BY station_key, r.area_km2"""
    return sorted({key for (key,) in rows(conn, sql, keys=list(near_stations or ()))})
