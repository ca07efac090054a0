"""Writing and removing the rows of the four index tables."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store import ledger
from drought_ops._store.db import bulk
from drought_ops._store.db.connection import execute

DAY_COLUMN = {
    "index_daily": "date",
    "index_weekly": "week_start",
    "index_monthly": "month",
    "palmer_monthly": "month",
}
_LAST_DAY = {"date": "date", "week_start": "week_end", "month": "month + interval '1 month -1 day'"}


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
    for table in (*DAY_COLUMN, "checkpoint", "day_state", "probe") if keys else ():
        sql = f"DELETE FROM drought_store.{table} WHERE station_key = ANY(%(keys)s::int[])"
        execute(conn, sql, keys=list(keys))
    ledger.forget(conn, "indices", keys)
