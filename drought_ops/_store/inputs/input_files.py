"""The register of files received, and of the rows refused in them."""

import json
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, rows, scalar

_LIVE = "status IN ('loading', 'loaded')"


class InputFile(NamedTuple):
    """A file in the register. The dates are those of its weather, if it has any."""

    file_key: int
    file_name: str
    sha256: str
    options: dict[str, Any]
    kinds: list[str]
    rank: int
    status: str
    received_at: datetime
    rows_refused: int
    first_date: date | None
    last_date: date | None


def has_files(conn: Connection) -> bool:
    return bool(scalar(conn, "SELECT EXISTS (SELECT FROM drought_store.input_file)"))


def register(
    conn: Connection,
    name: str,
    sha256: str | None,
    options: Mapping[str, Any],
    kinds: Sequence[str],
    rank: int,
) -> tuple[int, bool]:
    """Enter a file, and return its key and whether it was loaded before.

    A repeat keeps its first place in the order, and so undoes no correction made since.
    """
    given = {"sha256": sha256, "options": json.dumps(options), "kinds": list(kinds)}
    sql = """DELETE FROM drought_store.input_file f
             WHERE status = 'refused' AND withdrawn_at IS NULL AND file_name = %(name)s
               AND sha256 IS NOT DISTINCT FROM %(sha256)s"""
    execute(conn, sql, name=name, sha256=sha256)
    for key, status in rows(
        conn,
        f"""SELECT file_key, status FROM drought_store.input_file
            WHERE sha256 = %(sha256)s AND kinds = %(kinds)s::text[] AND {_LIVE}
              AND options - 'column_names' - 'is_unended'
                  = %(options)s::jsonb - 'column_names' - 'is_unended'
         """,
        **given,
    ):
        sql = """WITH cleared AS (DELETE FROM drought_store.rejected_row WHERE file_key = %(key)s)
                 UPDATE drought_store.input_file SET options = %(options)s
                 WHERE file_key = %(key)s AND options <> %(options)s"""
        execute(conn, sql, key=key, options=given["options"])
        return key, status == "loaded"
    sql = """INSERT INTO drought_store.input_file (file_name, sha256, options, kinds, rank, status)
             VALUES (%(name)s, %(sha256)s, %(options)s, %(kinds)s, %(rank)s, 'loading')
             RETURNING file_key"""
    key = scalar(conn, sql, name=name, rank=rank, **given)
    return key, False


def finish(conn: Connection, key: int, counts: Sequence[int], reason: str | None) -> None:
    """Record the rows added, changed, unchanged and refused, or why the file was refused."""
    execute(
        conn,
        """UPDATE drought_store.input_file
           SET status = CASE WHEN %(reason)s IS NULL THEN 'loaded' ELSE 'refused' END,
               reason = %(reason)s, rows_added = %(added)s, rows_changed = %(changed)s,
               rows_unchanged = %(unchanged)s, rows_refused = %(refused)s
           WHERE file_key = %(key)s AND (status = 'loading' OR %(reason)s IS NOT NULL)""",
        key=key,
        reason=reason,
        **dict(zip(("added", "changed", "unchanged", "refused"), counts, strict=True)),
    )


def loaded_files(conn: Connection) -> list[InputFile]:
    return _files(conn, "status = 'loaded'")


def restate(
    conn: Connection, key: int, kinds: Sequence[str], rank: int, options: Mapping[str, Any]
) -> None:
    """Have the register know the file by its old number, and so in its old place in the order."""
    sql = """UPDATE drought_store.input_file
             SET kinds = %(kinds)s, rank = %(rank)s, options = %(options)s, withdrawn_at = NULL,
                 status = 'loading'
             WHERE file_key = %(key)s"""
    execute(conn, sql, key=key, kinds=list(kinds), rank=rank, options=json.dumps(options))


def reject_rows(conn: Connection, key: int, problems: Sequence[tuple[int, str]]) -> None:
    if problems:
        execute(
            conn,
            """INSERT INTO drought_store.rejected_row
               SELECT %(key)s, * FROM unnest(%(lines)s::int[], %(reasons)s::text[])
               ON CONFLICT DO NOTHING""",
            key=key,
            lines=[line for line, _ in problems],
            reasons=[reason for _, reason in problems],
        )


def widen_extent(
    conn: Connection, key: int, key_ranges: Sequence[tuple[int, int]], first: date, last: date
) -> None:
    execute(
        conn,
        """UPDATE drought_store.input_file
           SET station_keys = station_keys + %(ranges)s::int4multirange,
               first_date = least(first_date, %(first)s), last_date = greatest(last_date, %(last)s)
           WHERE file_key = %(key)s""",
        key=key,
        ranges="{" + ",".join(f"[{low},{high}]" for low, high in key_ranges) + "}",
        first=first,
        last=last,
    )


def ranks(conn: Connection, keys: Sequence[int]) -> dict[int, int]:
    sql = (
        "SELECT file_key, rank FROM drought_store.input_file WHERE file_key = ANY(%(keys)s::int[])"
    )
    return dict(map(tuple, rows(conn, sql, keys=list(keys))))


def is_withdrawn(conn: Connection, key: int) -> bool:
    sql = f"SELECT NOT {_LIVE} FROM drought_store.input_file WHERE file_key = %(key)s"
    return bool(scalar(conn, sql, key=key))


def describe(conn: Connection, key: int) -> InputFile:
    return _files(conn, "file_key = %(key)s", key=key)[0]


def stations_of(conn: Connection, key: int) -> list[int]:
    """Return the stations for which a file has weather."""
    sql = """SELECT generate_series(lower(r), upper(r) - 1)
             FROM drought_store.input_file, unnest(station_keys) r WHERE file_key = %(key)s"""
    return [station for (station,) in rows(conn, sql, key=key)]


def find_loaded(conn: Connection, wanted: str, hashes: Sequence[str]) -> list[InputFile]:
    """Return the loaded files with one of these hashes, else with this name, number or hash.

    `gridded:ID` names all the weather files of a gridded station.
    """
    return _files(
        conn,
        f"""{_LIVE} AND CASE WHEN %(hashes)s::text[] <> '{{}}' THEN sha256 = ANY(%(hashes)s)
                ELSE file_name = %(wanted)s OR starts_with(file_name, %(wanted)s || '/')
                     OR file_key::text = %(wanted)s
                     OR station_keys @> (
                         SELECT station_key FROM drought_store.station WHERE grid_source IS NOT NULL
                           AND 'GRIDDED:' || station_id = upper(%(wanted)s))
                     OR (length(%(wanted)s) >= 8 AND starts_with(sha256, %(wanted)s)) END""",
        wanted=wanted,
        hashes=list(hashes),
    )


def last_named(conn: Connection, name: str) -> InputFile | None:
    """Return the latest file of this name that was loaded in the last week."""
    where = "file_name = %(name)s AND status = 'loaded' AND received_at > now() - interval '7 days'"
    return next(reversed(_files(conn, where, name=name)), None)


def archived(conn: Connection) -> dict[str, tuple[str, bool]]:
    """Return for each hash a name of its file, and whether its values are in use."""
    sql = f"""SELECT sha256, min(file_name), bool_or({_LIVE}) FROM drought_store.input_file
              WHERE sha256 IS NOT NULL GROUP BY 1"""
    return {sha256: (name, is_in_use) for sha256, name, is_in_use in rows(conn, sql)}


def overlapping(conn: Connection, key: int, first: date, last: date) -> list[InputFile]:
    """Return the live files with weather for one of this file's stations between two days."""
    return _files(
        conn,
        f"""{_LIVE} AND first_date <= %(last)s AND last_date >= %(first)s AND station_keys && (
                SELECT station_keys FROM drought_store.input_file WHERE file_key = %(key)s)""",
        key=key,
        first=first,
        last=last,
    )


def mark_withdrawn(conn: Connection, key: int) -> None:
    sql = """UPDATE drought_store.input_file SET status = 'withdrawn', withdrawn_at = now()
             WHERE file_key = %(key)s"""
    execute(conn, sql, key=key)


def refused_files(conn: Connection, days: int = 30) -> list[Any]:
    """Return the files refused lately and not loaded since: name, reason and time, newest first."""
    return rows(
        conn,
        """SELECT file_name, reason, received_at FROM drought_store.input_file f
           WHERE status = 'refused' AND received_at > now() - make_interval(days => %(days)s)
             AND NOT EXISTS (
                 SELECT FROM drought_store.input_file later
                 WHERE later.file_key > f.file_key AND later.status = 'loaded'
                   AND (later.sha256 = f.sha256 OR later.file_name = f.file_name))
           ORDER BY file_key DESC""",
        days=days,
    )


def unused_totals(conn: Connection) -> list[str]:
    """Return the stations with a yearly irrigation total, and no schedule to share it out by."""
    sql = """SELECT DISTINCT station_id
             FROM drought_store.irrigation_total JOIN drought_store.site USING (station_key)
             WHERE irrigation_schedule IS NULL AND total_mm > 0 ORDER BY 1"""
    return [station_id for (station_id,) in rows(conn, sql)]


def waiting_stations(conn: Connection) -> list[str]:
    """Return the ids of stations that have data but no position."""
    sql = "SELECT station_id FROM drought.waiting_station ORDER BY 1"
    return [station_id for (station_id,) in rows(conn, sql)]


def _files(conn: Connection, where: str, **params: Any) -> list[InputFile]:
    sql = f"SELECT {', '.join(InputFile._fields)} FROM drought_store.input_file WHERE {where}"
    return list(map(InputFile._make, rows(conn, f"{sql} ORDER BY file_key", **params)))
