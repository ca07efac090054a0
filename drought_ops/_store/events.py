"""Events, their history, and the outbox rows that are written with them."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.connection import execute, rows
from drought_ops._store.sites import among

_LIVE = "status IN ('ongoing', 'ended')"


class Event(NamedTuple):
    station_key: int
    index_name: str
    start_date: date
    end_date: date
    severity: float
    peak: float
    grade: int
    reached_on: list[date]
    closed_on: date | None
    ended_by: str | None
    status: str
    merged_into: int | None = None
    event_id: int | None = None


class Change(NamedTuple):
    event: Event
    change: str
    data_date: date


class EventYear(NamedTuple):
    station_key: int
    index_name: str
    year: int
    expected_days: int
    valid_days: int
    resume_on: date


class Due(NamedTuple):
    """What is known of a station that has, or had, indices."""

    first_date: date | None
    last_date: date | None
    index_recipe: str | None
    changed_from: date | None
    detected_until: date | None
    recipe: str | None
    has_ongoing: bool


def read_due(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, Due]:
    found = rows(
        conn,
        f"""SELECT station_key, p.first_date, p.last_date, p.recipe,
                   m.from_date, e.last_date, e.recipe,
                   station_key IN (SELECT station_key FROM drought_store.event
                                   WHERE status = 'ongoing')
            FROM drought_store.progress p
            FULL JOIN drought_store.event_progress e USING (station_key)
            LEFT JOIN (SELECT * FROM drought_store.pending WHERE scope = 'events') m
                USING (station_key)
            WHERE {among("station_key", keys)} ORDER BY station_key""",
        keys=list(keys or ()),
    )
    return {row[0]: Due(*row[1:]) for row in found}


def read_resume_days(
    conn: Connection, index_name: str, years: Mapping[int, int]
) -> dict[int, date]:
    """Return, by key, a day up to the start of the given year before which no run was open."""
    found = rows(
        conn,
        """SELECT key, resume_on FROM unnest(%(keys)s::int[], %(years)s::int[]) w (key, wanted),
           LATERAL (SELECT resume_on FROM drought_store.event_year
                    WHERE station_key = key AND index_name = %(index)s AND year <= wanted
                    ORDER BY year DESC LIMIT 1) y""",
        keys=list(years),
        years=list(years.values()),
        index=index_name,
    )
    return dict(found)


def read_events(conn: Connection, index_name: str, since: Mapping[int, date]) -> list[Event]:
    """Return each station's ongoing and ended events that start on or after its day."""
    found = rows(
        conn,
        f"""SELECT e.* FROM unnest(%(keys)s::int[], %(days)s::date[]) w (key, day),
            LATERAL (SELECT {", ".join(Event._fields)} FROM drought_store.event
                     WHERE station_key = key AND index_name = %(index)s AND start_date >= day
                       AND {_LIVE} ORDER BY start_date) e""",
        keys=list(since),
        days=list(since.values()),
        index=index_name,
    )
    return [Event(*row) for row in found]


def read_known_on(conn: Connection, day: date, since: date) -> list[tuple[str, Event]]:
    """Return the events, with their station ids, known by `day` and not closed before `since`."""
    found = rows(
        conn,
        f"""SELECT station_id, {", ".join(f"e.{name}" for name in Event._fields)}
            FROM drought_store.event e JOIN drought_store.station USING (station_key)
            WHERE {_LIVE} AND reached_on[1] <= %(day)s
              AND (status = 'ongoing' OR closed_on >= %(since)s)
            ORDER BY station_id, index_name, start_date""",
        day=day,
        since=since,
    )
    return [(row[0], Event(*row[1:])) for row in found]


def new_ids(conn: Connection, count: int) -> list[int]:
    sql = """SELECT nextval(sequence) FROM generate_series(1, %(count)s),
             CAST(pg_get_serial_sequence('drought_store.event', 'event_id') AS regclass) sequence"""
    return [row[0] for row in rows(conn, sql, count=count)]


def save_changes(conn: Connection, changes: Sequence[Change]) -> None:
    """Store each changed event as it now stands, and the changes in its history."""
    if not changes:
        return
    names = ", ".join(Event._fields)
    latest = {change.event.event_id: change.event for change in changes}
    execute(conn, f"CREATE TEMP TABLE staged AS SELECT {names} FROM drought_store.event LIMIT 0")
    _copy(conn, "staged", latest.values())
    execute(
        conn,
        f"""INSERT INTO drought_store.event ({names}) SELECT * FROM staged
            ON CONFLICT (event_id) DO UPDATE SET ({", ".join(Event._fields[2:-1])}) =
                ({", ".join(f"excluded.{name}" for name in Event._fields[2:-1])});
            DROP TABLE staged""",
    )
    kept = ("event_id", "start_date", "end_date", "severity", "grade", "status", "merged_into")
    _copy(
        conn,
        f"drought_store.event_change (change, data_date, {', '.join(kept)})",
        ((c.change, c.data_date, *(getattr(c.event, name) for name in kept)) for c in changes),
    )


def read_announced(conn: Connection, event_ids: Sequence[int | None]) -> set[int]:
    sql = "SELECT event_id FROM drought_store.alert WHERE event_id = ANY(%(ids)s::bigint[])"
    return {event_id for (event_id,) in rows(conn, sql, ids=list(event_ids))}


def save_alerts(conn: Connection, alerts: Sequence[Change]) -> None:
    """Queue alerts, whose `change` is their kind.

    An event announces each grade once, and again only after it was said to have ended. Its end
    carries the worst grade announced, and so passes the filters that its onset did.
    """
    if alerts:
        execute(
            conn,
            """INSERT INTO drought_store.alert
                   (once_key, kind, data_date, station_key, event_id, grade)
               SELECT CASE WHEN is_drought THEN concat_ws(':', 'event', id, 'grade', level, ends)
                           ELSE concat_ws(':', 'event', id, what, rises) END,
                      what, day, key, id, greatest(level, CASE WHEN NOT is_drought THEN worst END)
               FROM unnest(%(kinds)s, %(days)s, %(keys)s, %(ids)s, %(grades)s)
                   a (what, day, key, id, level),
               LATERAL (SELECT what IN ('onset', 'worsening') AS is_drought, max(grade) AS worst,
                               count(*) FILTER (WHERE kind = 'ending') AS ends,
                               count(*) FILTER (WHERE kind IN ('onset', 'worsening')) AS rises
                        FROM drought_store.alert WHERE event_id = id) sent
               ON CONFLICT (once_key) DO NOTHING""",
            kinds=[alert.change for alert in alerts],
            days=[alert.data_date for alert in alerts],
            keys=[alert.event.station_key for alert in alerts],
            ids=[alert.event.event_id for alert in alerts],
            grades=[alert.event.grade for alert in alerts],
        )


def replace_years(
    conn: Connection, index_name: str, from_years: Mapping[int, int], years: Iterable[EventYear]
) -> None:
    execute(
        conn,
        """DELETE FROM drought_store.event_year y
           USING unnest(%(keys)s::int[], %(years)s::int[]) w (key, year)
           WHERE y.station_key = key AND y.index_name = %(index)s AND y.year >= w.year""",
        keys=list(from_years),
        years=list(from_years.values()),
        index=index_name,
    )
    _copy(conn, "drought_store.event_year", years)


def save_progress(conn: Connection, through: date, recipes: Mapping[int, str]) -> None:
    execute(
        conn,
        """INSERT INTO drought_store.event_progress
           SELECT key, %(through)s, recipe
           FROM unnest(%(keys)s::int[], %(recipes)s::text[]) w (key, recipe)
           ON CONFLICT (station_key)
           DO UPDATE SET (last_date, recipe) = (excluded.last_date, excluded.recipe)""",
        through=through,
        keys=list(recipes),
        recipes=list(recipes.values()),
    )


def _copy(conn: Connection, target: str, records: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        ["{" + ",".join(map(str, v)) + "}" if isinstance(v, list) else v for v in record]
        for record in records
    )
    text.seek(0)
    with conn.connection.cursor() as cursor:  # type: ignore[attr-defined]
        cursor.copy_expert(f"COPY {target} FROM STDIN (FORMAT csv)", text)
