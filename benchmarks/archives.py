"""Short cuts to the other archives that a day's work is timed on.

Building each through the commands would take most of an hour. These make the same tables as long
by repeating or dropping stored years.
"""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

from sqlalchemy import Connection

from benchmarks.bare_copy import partitions
from benchmarks.network import Network
from drought_ops._pipeline.products.events import plan_detection
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db.connection import execute, rows, scalar

_SHIFT_YEARS, _SHIFT_DAYS = 32, 11_688  # Leap years fall alike.
_STARTED = ("event", "event_change", "flash_drought", "quarter", "region_quarter", "regional_event")
_YEAR_OF = {
    **dict.fromkeys(("station_state", "event_year"), "year"),
    "patch_day": "extract(year FROM date)",
    **dict.fromkeys(_STARTED, "extract(year FROM start_date)"),
}


def lengthen(network: Network, first_year: int) -> None:
    """Fill the years before the record with the rows of 32 years later."""
    with network.sql() as conn:
        since = scalar(conn, "SELECT min(first_date) FROM drought_store.station").year
        work = [(table, year) for year in range(first_year, since) for table in _yearly(conn)]
        years = f"BETWEEN {first_year + _SHIFT_YEARS} AND {since - 1 + _SHIFT_YEARS}"
        for table, year in _YEAR_OF.items():
            where = f"{year} {years}" + " AND status = 'ended'" * table.endswith("event")
            columns = _shifted(conn, table)
            execute(
                conn,
                f"""INSERT INTO drought_store.{table} ({", ".join(columns)})
                    SELECT {", ".join(columns.values())} FROM drought_store.{table}
                    WHERE {where} ON CONFLICT DO NOTHING""",
            )
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda each: _repeat_year(network, *each), work))
    with network.sql() as conn:
        for table, year in work:
            execute(
                conn,
                f"""ALTER TABLE drought_store.{table} ATTACH PARTITION drought_store.{table}_{year}
                    FOR VALUES FROM ('{year}-01-01') TO ('{year + 1}-01-01')""",
            )
    _start_in(network, first_year)


def shorten(network: Network, first_year: int) -> None:
    with network.sql() as conn:
        for table in _yearly(conn):
            for name, year in partitions(conn, table):
                if year < first_year:
                    execute(conn, f"DROP TABLE drought_store.{name}")
        for table, year in _YEAR_OF.items():
            execute(conn, f"DELETE FROM drought_store.{table} WHERE {year} < {first_year}")
            execute(conn, f"VACUUM FULL drought_store.{table}")
    _start_in(network, first_year)


def _yearly(conn: Connection) -> list[str]:
    found = rows(
        conn,
        """SELECT relname FROM pg_class
           WHERE relnamespace = 'drought_store'::regnamespace AND relkind = 'p'""",
    )
    return [name for (name,) in found]


def _shifted(conn: Connection, table: str) -> dict[str, str]:
    """Return each column that can be written, with its value 32 years earlier."""
    found = rows(
        conn,
        """SELECT attname, atttypid = 'date'::regtype FROM pg_attribute
           WHERE attrelid = %(table)s::regclass AND attnum > 0 AND NOT attisdropped
             AND attidentity = '' AND attgenerated = '' ORDER BY attnum""",
        table=f"drought_store.{table}",
    )
    shifts = {name: _SHIFT_DAYS for name, is_date in found if is_date}
    shifts |= {"year": _SHIFT_YEARS}
    return {name: f"{name} - {shifts[name]}" if name in shifts else name for name, _ in found}


def _repeat_year(network: Network, table: str, year: int) -> None:
    name = f"drought_store.{table}_{year}"
    with network.sql() as conn:
        key = scalar(
            conn,
            """SELECT pg_get_constraintdef(oid) FROM pg_constraint
               WHERE conrelid = %(table)s::regclass AND contype = 'p'""",
            table=f"drought_store.{table}",
        )
        # In one transaction and with the key last, the rows skip the log and sort once.
        execute(
            conn,
            f"""DROP TABLE IF EXISTS {name};
                CREATE TABLE {name} (LIKE drought_store.{table} INCLUDING ALL EXCLUDING INDEXES);
                INSERT INTO {name} SELECT {", ".join(_shifted(conn, table).values())}
                FROM drought_store.{table}_{year + _SHIFT_YEARS};
                ALTER TABLE {name} ADD {key}""",
        )


def _start_in(network: Network, year: int) -> None:
    """Record that the archive starts there, and that its indices and events are up to date."""
    with network.sql() as conn:
        for table in ("station", "progress"):
            sql = f"UPDATE drought_store.{table} SET first_date = %(day)s"
            execute(conn, sql, day=date(year, 1, 1))
        through, jobs = plan_detection(conn, Settings(home=network.home))
        done = {key: ledger.Entry(through, job.settings_digest) for key, job in jobs.items()}
        ledger.finish(conn, "events", done)
    network.python("-m", "benchmarks.one_day")
    network.settle()
