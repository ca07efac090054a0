"""What an update stores: the rows of the four index tables, stations' states, and probes."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store import ledger
from drought_ops._store.db import bulk
from drought_ops._store.db.connection import columns_of, execute, rows

DAY_COLUMN = {
    "index_daily": "date",
    "index_weekly": "week_start",
    "index_monthly": "month",
    "palmer_monthly": "month",
}
_LAST_DAY = {"date": "date", "week_start": "week_end", "month": "month + interval '1 month -1 day'"}


class StationState(NamedTuple):
    """All that a station's indices carry into a year."""

    station_key: int
    year: int
    settled_on: date  # From the next day on, no Palmer index backtracks into an earlier year.
    layout: str  # A digest of the record's fields.
    record: bytes
    probes: bytes


class ProbeStatus(NamedTuple):
    """A soil probe as it stands after its weather station's last computed day."""

    station_key: int
    site_key: int
    depth_cm: float
    is_relative: bool
    status: str
    since: date
    last_date: date


def ensure_partitions(conn: Connection, first_year: int, last_year: int) -> None:
    execute(conn, "SELECT drought_store.ensure_partitions(%(a)s, %(b)s)", a=first_year, b=last_year)


def write_rows(
    conn: Connection, table: str, columns: bulk.Columns, is_stored: NDArray[np.bool_]
) -> None:
    """Append the new rows, and update the stored ones that differ."""
    if is_stored.any():
        stored = {name: values[is_stored] for name, values in columns.items()}
        bulk.upsert(conn, f"drought_store.{table}", ("station_key", DAY_COLUMN[table]), stored)
        columns = {name: values[~is_stored] for name, values in columns.items()}
    bulk.copy_in(conn, f"drought_store.{table}", columns)


def cut_back(conn: Connection, last_days: Mapping[int, date]) -> None:
    """Remove each station's periods that end after the day given for it."""
    for key, last in last_days.items():
        for table, day in DAY_COLUMN.items():
            execute(
                conn,
                f"""DELETE FROM drought_store.{table} WHERE station_key = %(key)s
                    AND {day} > %(last)s - 31 AND {_LAST_DAY[day]} > %(last)s""",
                key=key,
                last=last,
            )


def remove_stations(conn: Connection, keys: Sequence[int]) -> None:
    """Remove all that was computed for these stations, short of their fits and events."""
    for table in (*DAY_COLUMN, "station_state", "probe") if keys else ():
        sql = f"DELETE FROM drought_store.{table} WHERE station_key = ANY(%(keys)s::int[])"
        execute(conn, sql, keys=list(keys))
    ledger.forget(conn, "indices", keys)


def read_states(
    conn: Connection, keys: Sequence[int], year: int | None = None
) -> list[StationState]:
    found = rows(
        conn,
        f"""SELECT {", ".join(StationState._fields)} FROM drought_store.station_state
            WHERE station_key = ANY(%(keys)s::int[]) AND (%(year)s IS NULL OR year = %(year)s)""",
        keys=bulk.array_text(keys),
        year=year,
    )
    return [
        StationState._make([*row, bytes(record), bytes(probes)]) for *row, record, probes in found
    ]


def latest_state_years(
    conn: Connection, layout: str, wanted: Iterable[tuple[int, int, date]]
) -> dict[int, int]:
    """Return, by key, the year of the latest state in this layout that suits, if there is one.

    Each of `wanted` is a key, the last year that will do, and the last day to have settled on.
    """
    found = rows(
        conn,
        """SELECT key, year
           FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::date[]) w (key, last_year, day),
           LATERAL (SELECT year FROM drought_store.station_state
                    WHERE station_key = key AND year <= last_year AND settled_on <= day
                      AND layout = %(layout)s ORDER BY year DESC LIMIT 1) s""",
        layout=layout,
        **columns_of(wanted, 3),
    )
    return dict(found)


def replace_states(
    conn: Connection, keys: Sequence[int], after_year: int, states: Sequence[StationState]
) -> None:
    """Replace these stations' states of the later years."""
    execute(
        conn,
        """DELETE FROM drought_store.station_state
           WHERE station_key = ANY(%(keys)s::int[]) AND year > %(after_year)s;
           INSERT INTO drought_store.station_state
           SELECT * FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::date[], %(3)s::text[],
                                %(4)s::bytea[], %(5)s::bytea[])""",
        keys=bulk.array_text(keys),
        after_year=after_year,
        **columns_of(states, len(StationState._fields)),
    )


def replace_probes(conn: Connection, keys: Sequence[int], probes: Iterable[ProbeStatus]) -> None:
    execute(
        conn,
        """DELETE FROM drought_store.probe WHERE station_key = ANY(%(keys)s::int[]);
           INSERT INTO drought_store.probe
           SELECT * FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::real[], %(3)s::boolean[],
                                %(4)s::text[], %(5)s::date[], %(6)s::date[])""",
        keys=bulk.array_text(keys),
        **columns_of(probes, len(ProbeStatus._fields)),
    )
