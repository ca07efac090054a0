"""How far each station's indices go, and the states from which they can resume."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.connection import execute, rows
from drought_ops._store.sites import among


class Progress(NamedTuple):
    """All None for a station that has not been computed, marked or fitted."""

    first_date: date | None
    last_date: date | None
    recipe: str | None
    changed_from: date | None
    normals_id: int | None
    fit_version: int | None


class Checkpoint(NamedTuple):
    station_key: int
    year: int
    unsettled_year: int
    state: bytes


def read_progress(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, Progress]:
    found = rows(
        conn,
        f"""SELECT s.station_key, p.first_date, p.last_date, p.recipe, m.from_date,
                   (SELECT max(normals_id) FROM drought_store.normals n
                    WHERE n.station_key = s.station_key), c.version
            FROM drought_store.station s
            LEFT JOIN drought_store.progress p USING (station_key)
            LEFT JOIN drought_store.current_calibration c USING (station_key)
            LEFT JOIN drought_store.pending m
                ON m.station_key = s.station_key AND scope = 'indices'
            WHERE {among("s.station_key", keys)}""",
        keys=list(keys or ()),
    )
    return {row[0]: Progress(*row[1:]) for row in found}


def save_progress(conn: Connection, done: Sequence[tuple[int, date, date, str]]) -> None:
    """Store each station's key, first day, last day and recipe."""
    execute(
        conn,
        """INSERT INTO drought_store.progress
           SELECT * FROM unnest(%(0)s::int[], %(1)s::date[], %(2)s::date[], %(3)s::text[])
           ON CONFLICT (station_key) DO UPDATE SET (first_date, last_date, recipe) =
               (excluded.first_date, excluded.last_date, excluded.recipe)""",
        **_columns(done, 4),
    )


def forget_recipes(conn: Connection) -> None:
    """Make every station's indices out of date."""
    execute(conn, "UPDATE drought_store.progress SET recipe = ''")


def read_unsettled_years(conn: Connection, years: Mapping[int, int]) -> dict[int, int]:
    """Return, by key, the first year that backtracking from the start of a year can reach."""
    found = rows(
        conn,
        """SELECT station_key, unsettled_year FROM drought_store.checkpoint
           JOIN unnest(%(0)s::int[], %(1)s::int[]) w (station_key, year)
               USING (station_key, year)""",
        **_columns(years.items(), 2),
    )
    return dict(found)


def read_checkpoints(
    conn: Connection, keys: Sequence[int], year: int | None = None
) -> list[Checkpoint]:
    found = rows(
        conn,
        """SELECT station_key, year, unsettled_year, state FROM drought_store.checkpoint
           WHERE station_key = ANY(%(keys)s::int[]) AND (%(year)s IS NULL OR year = %(year)s)""",
        keys=list(keys),
        year=year,
    )
    return [Checkpoint(key, year, since, bytes(state)) for key, year, since, state in found]


def replace_checkpoints(
    conn: Connection, after_years: Mapping[int, int], checkpoints: Sequence[Checkpoint]
) -> None:
    """Replace each station's checkpoints later than the year given for it."""
    execute(
        conn,
        """DELETE FROM drought_store.checkpoint c
           USING unnest(%(0)s::int[], %(1)s::int[]) w (key, year)
           WHERE c.station_key = key AND c.year > w.year""",
        **_columns(after_years.items(), 2),
    )
    execute(
        conn,
        """INSERT INTO drought_store.checkpoint
           SELECT * FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::int[], %(3)s::bytea[])""",
        **_columns(checkpoints, 4),
    )


def _columns(records: Iterable[Sequence[Any]], width: int) -> dict[str, list[Any]]:
    records = list(records)
    return {str(i): [record[i] for record in records] for i in range(width)}
