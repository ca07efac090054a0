"""Events, their history, and the outbox rows that are written with them."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import Connection

from drought_ops._store.db.bulk import array_text, copy_records
from drought_ops._store.db.connection import execute, rows
from drought_ops._store.inputs.sites import among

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


Drought = TypeVar("Drought")  # A station's event, or a region's process.


class Change(NamedTuple, Generic[Drought]):
    event: Drought
    change: str
    data_date: date


class EventYear(NamedTuple):
    station_key: int
    index_name: str
    year: int
    expected_days: int
    valid_days: int
    resume_on: date
    rest_on: date | None
    expected_before_rest: int
    valid_before_rest: int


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
        f"""SELECT station_key, p.first_date, p.last_date, p.settings_digest,
                   m.stale_from, e.last_date, e.recipe,
                   station_key IN (SELECT station_key FROM drought_store.event
                                   WHERE status = 'ongoing' UNION ALL
                                   SELECT station_key FROM drought_store.flash_drought
                                   WHERE status <> 'ended')
            FROM drought_store.progress p
            FULL JOIN drought_store.event_progress e USING (station_key)
            LEFT JOIN drought_store.ledger m ON (m.product, m.key) = ('events', station_key)
            WHERE {among("station_key", keys)} ORDER BY station_key""",
        keys=list(keys or ()),
    )
    return {row[0]: Due(*row[1:]) for row in found}


def read_years(conn: Connection, index_name: str, years: Mapping[int, int]) -> list[EventYear]:
    """Return each station's latest year up to the one given."""
    found = rows(
        conn,
        """SELECT y.* FROM unnest(%(keys)s::int[], %(years)s::int[]) w (key, wanted),
           LATERAL (SELECT * FROM drought_store.event_year
                    WHERE station_key = key AND index_name = %(index)s AND year <= wanted
                    ORDER BY year DESC LIMIT 1) y""",
        keys=array_text(list(years)),
        years=array_text(list(years.values())),
        index=index_name,
    )
    return list(map(EventYear._make, found))


def read_events(conn: Connection, index_name: str, since: Mapping[int, date]) -> list[Event]:
    """Return each station's ongoing and ended events that start on or after its day."""
    found = rows(
        conn,
        f"""SELECT e.* FROM unnest(%(keys)s::int[], %(days)s::date[]) w (key, day),
            LATERAL (SELECT {", ".join(Event._fields)} FROM drought_store.event
                     WHERE station_key = key AND index_name = %(index)s AND start_date >= day
                       AND {_LIVE} ORDER BY start_date) e""",
        keys=array_text(list(since)),
        days=array_text(list(since.values())),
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


def save_changes(conn: Connection, changes: Sequence[Change[Event]]) -> None:
    """Store each changed event as it now stands, and the changes in its history."""
    if not changes:
        return
    names = ", ".join(Event._fields)
    latest = {change.event.event_id: change.event for change in changes}
    execute(conn, f"CREATE TEMP TABLE staged AS SELECT {names} FROM drought_store.event LIMIT 0")
    copy_records(conn, "staged", latest.values())
    execute(
        conn,
        f"""INSERT INTO drought_store.event ({names}) SELECT * FROM staged
            ON CONFLICT (event_id) DO UPDATE SET ({", ".join(Event._fields[2:-1])}) =
                ({", ".join(f"excluded.{name}" for name in Event._fields[2:-1])});
            DROP TABLE staged""",
    )
    kept = ("event_id", "start_date", "end_date", "severity", "grade", "status", "merged_into")
    copy_records(
        conn,
        f"drought_store.event_change (change, data_date, {', '.join(kept)})",
        ((c.change, c.data_date, *(getattr(c.event, name) for name in kept)) for c in changes),
    )


def read_announced(
    conn: Connection, event_ids: Sequence[int | None], *, are_regional: bool = False
) -> set[int]:
    column = "regional_" * are_regional + "event_id"
    sql = f"SELECT {column} FROM drought_store.alert WHERE {column} = ANY(%(ids)s::bigint[])"
    return {event_id for (event_id,) in rows(conn, sql, ids=array_text(event_ids))}


def save_alerts(
    conn: Connection, alerts: Sequence[Change[Any]], *, are_regional: bool = False
) -> None:
    """Queue alerts, whose `change` is their kind.

    An event announces each grade once, and again only after it was said to have ended. Its end
    carries the worst grade announced, and so passes the filters that its onset did.
    """
    prefix = "regional_" * are_regional
    if alerts:
        execute(
            conn,
            f"""INSERT INTO drought_store.alert
                   (once_key, kind, data_date, station_key, {prefix}event_id, grade)
               SELECT CASE WHEN is_drought
                           THEN concat_ws(':', '{prefix}event', id, 'grade', level, ends)
                           ELSE concat_ws(':', '{prefix}event', id, what, rises) END,
                      '{prefix}' || what, day, key, id,
                      greatest(level, CASE WHEN NOT is_drought THEN worst END)
               FROM unnest(%(kinds)s, %(days)s, %(keys)s::int[], %(ids)s, %(grades)s)
                   a (what, day, key, id, level),
               LATERAL (SELECT what IN ('onset', 'worsening') AS is_drought, max(grade) AS worst,
                               count(*) FILTER (WHERE kind = '{prefix}ending') AS ends,
                               count(*) FILTER (
                                   WHERE kind IN ('{prefix}onset', '{prefix}worsening')) AS rises
                        FROM drought_store.alert WHERE {prefix}event_id = id) sent
               ON CONFLICT (once_key) DO NOTHING""",
            kinds=[alert.change for alert in alerts],
            days=[alert.data_date for alert in alerts],
            keys=[None if are_regional else alert.event.station_key for alert in alerts],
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
        keys=array_text(list(from_years)),
        years=array_text(list(from_years.values())),
        index=index_name,
    )
    copy_records(conn, "drought_store.event_year", years)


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
