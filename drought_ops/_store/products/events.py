"""Stations' events and flash droughts, and what events share with regional processes.

Both keep their ids while they grow, have a history of changes, and write their alerts to the outbox
in the transaction that changes them. `EventTables` says where each kind is kept.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.db.bulk import array_text, as_arrays, copy_records, read_series
from drought_ops._store.db.connection import execute, rows
from drought_ops._store.indices.results import DAY_COLUMN
from drought_ops._store.inputs.sites import among

_LIVE = "status IN ('ongoing', 'ended')"
_STATION_DAYS = "unnest(%(keys)s::int[], %(values)s::date[]) w (key, day)"
_STATION_YEARS = "unnest(%(keys)s::int[], %(values)s::int[]) w (key, given)"

AnyEvent = TypeVar("AnyEvent")  # A station's event, or a region's process.
Place = TypeVar("Place", int, str)  # A station's key, or a region's id.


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


class EventYear(NamedTuple):
    """A year of one station and index: its days of data, and where a search can resume."""

    station_key: int
    index_name: str
    year: int
    expected_days: int
    valid_days: int
    resume_on: date  # The last day up to 1 January before which no run was open.
    rest_on: date | None  # A recent such day within the year.
    expected_before_rest: int
    valid_before_rest: int


class FlashDrought(NamedTuple):
    station_key: int
    start_date: date
    end_date: date
    onset_pentads: int
    severity: float
    speed: float
    status: str


class IndexRows(NamedTuple):
    """Stored steps of one index, at some stations."""

    place: NDArray[np.int32]  # Among the stations asked for.
    start: NDArray[np.datetime64]
    value: NDArray[np.float32]
    is_expected: NDArray[np.bool_]  # It is in season, if the index has seasons.
    is_harvest: NDArray[np.bool_]


class Change(NamedTuple, Generic[AnyEvent]):
    event: AnyEvent
    change: str
    data_date: date


@dataclass(frozen=True)
class EventTables(Generic[AnyEvent]):
    """Where one kind of event is kept, and how."""

    prefix: str  # Of `event`, `event_change`, the outbox's `event_id` and its kinds of alert.
    record: type[AnyEvent]
    columns: tuple[str, ...]  # The record's first fields: its place, its index, and so on.
    place_type: str
    history_columns: tuple[str, ...]  # What its history holds, beside dates and status.
    has_past_onsets: bool  # Its history has an onset for what was over before the first search.


STATION_EVENTS = EventTables(
    prefix="",
    record=Event,
    columns=Event._fields,
    place_type="int",
    history_columns=("severity", "grade"),
    has_past_onsets=True,
)


def read_live(
    conn: Connection, tables: EventTables[AnyEvent], since: Mapping[tuple[Place, str], date]
) -> dict[tuple[Place, str], list[AnyEvent]]:
    """Return the ongoing and ended events of each place and index that start from its day on."""
    asked = [{"place": place, "index": name, "day": str(d)} for (place, name), d in since.items()]
    found = rows(
        conn,
        f"""SELECT e.*
            FROM json_to_recordset(%(asked)s) w (place {tables.place_type}, index text, day date),
            LATERAL (SELECT {", ".join(tables.columns)} FROM drought_store.{tables.prefix}event
                     WHERE {tables.columns[0]} = place AND index_name = index AND start_date >= day
                       AND {_LIVE} ORDER BY start_date) e""",
        asked=json.dumps(asked),
    )
    grouped: dict[tuple[Place, str], list[AnyEvent]] = {series: [] for series in since}
    for row in found:
        grouped[row[0], row[1]].append(tables.record(*row))
    return grouped


def new_ids(conn: Connection, tables: EventTables[Any], count: int) -> list[int]:
    sql = """SELECT nextval(sequence) FROM generate_series(1, %(count)s),
             CAST(pg_get_serial_sequence(%(table)s, 'event_id') AS regclass) sequence"""
    found = rows(conn, sql, count=count, table=f"drought_store.{tables.prefix}event")
    return [event_id for (event_id,) in found]


def save_changes(
    conn: Connection, tables: EventTables[Any], changes: Sequence[Change[Any]]
) -> None:
    """Store each changed event as it now stands, and the changes in its history."""
    if not changes:
        return
    table, names = f"drought_store.{tables.prefix}event", ", ".join(tables.columns)
    changeable = tables.columns[2:-1]
    latest = {event.event_id: event[: len(tables.columns)] for event, _, _ in changes}
    execute(conn, f"CREATE TEMP TABLE staged AS SELECT {names} FROM {table} LIMIT 0")
    copy_records(conn, "staged", latest.values())
    sql = f"""INSERT INTO {table} ({names}) SELECT * FROM staged
              ON CONFLICT (event_id) DO UPDATE SET ({", ".join(changeable)}) =
                  ({", ".join(f"excluded.{name}" for name in changeable)});
              DROP TABLE staged"""
    execute(conn, sql)
    kept = ("event_id", "start_date", "end_date", "status", "merged_into", *tables.history_columns)
    copy_records(
        conn,
        f"{table}_change (change, data_date, {', '.join(kept)})",
        ((c.change, c.data_date, *(getattr(c.event, name) for name in kept)) for c in changes),
    )


def read_announced(
    conn: Connection, tables: EventTables[Any], event_ids: Sequence[int | None]
) -> set[int]:
    """Return those of the events that have had an alert."""
    column = f"{tables.prefix}event_id"
    sql = f"SELECT {column} FROM drought_store.alert WHERE {column} = ANY(%(ids)s::bigint[])"
    return {event_id for (event_id,) in rows(conn, sql, ids=array_text(event_ids))}


def save_alerts(conn: Connection, tables: EventTables[Any], alerts: Sequence[Change[Any]]) -> None:
    """Queue alerts, whose `change` is their kind.

    An event announces each grade once, and again only after it was said to have ended. Its end
    carries the worst grade announced, and so passes the filters that its onset did.
    """
    prefix = tables.prefix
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
            keys=[getattr(alert.event, "station_key", None) for alert in alerts],
            ids=[alert.event.event_id for alert in alerts],
            grades=[alert.event.grade for alert in alerts],
        )


def read_index(
    conn: Connection, index_name: str, since: Mapping[int, date], last: date
) -> IndexRows:
    """Return an index's stored steps from each station's day. A value that cannot count is NaN."""
    index = EVENT_INDICES[index_name]
    in_season, is_mature = "crop IS NOT NULL", "drought_store.has_flag(flags, 'mature')"
    is_irrigated = (
        "flags & (drought_store.flag('irrigated') | drought_store.flag('needs_irrigation')) > 0"
    )
    columns = {index.column: "f4"}
    if index.is_within_season:
        columns |= {in_season: "?", is_mature: "?"}
    if index.stations == "named_by_crop":  # Its grades hold only for a rain-fed season.
        columns[is_irrigated] = "?"
    keys, firsts = list(since), list(since.values())
    found = read_series(conn, index.table, columns, keys, firsts, last, day=DAY_COLUMN[index.table])
    never = np.zeros(len(found["place"]), bool)
    return IndexRows(
        found["place"],
        found["day"],
        np.where(found.get(is_irrigated, never), np.float32("nan"), found[index.column]),
        found.get(in_season, ~never),
        found.get(is_mature, never),
    )


def stations_in_drought(conn: Connection, keys: Sequence[int] | None) -> set[int]:
    """Return the stations that have an event or a flash drought under way."""
    sql = f"""SELECT station_key FROM (
                  SELECT station_key FROM drought_store.event WHERE status = 'ongoing' UNION ALL
                  SELECT station_key FROM drought_store.flash_drought WHERE status <> 'ended') open
              WHERE {among("station_key", keys)}"""
    return {key for (key,) in rows(conn, sql, keys=list(keys or ()))}


def read_known_on(conn: Connection, day: date, since: date) -> list[tuple[str, Event]]:
    """Return the events, with their station ids, known by `day` and not closed before `since`."""
    sql = f"""SELECT station_id, {", ".join(f"e.{name}" for name in Event._fields)}
              FROM drought_store.event e JOIN drought_store.station USING (station_key)
              WHERE {_LIVE} AND reached_on[1] <= %(day)s
                AND (status = 'ongoing' OR closed_on >= %(since)s)
              ORDER BY station_id, index_name, start_date"""
    return [(row[0], Event(*row[1:])) for row in rows(conn, sql, day=day, since=since)]


def read_years(conn: Connection, index_name: str, years: Mapping[int, int]) -> list[EventYear]:
    """Return each station's latest year up to the one given."""
    sql = f"""SELECT y.* FROM {_STATION_YEARS},
              LATERAL (SELECT * FROM drought_store.event_year
                       WHERE station_key = key AND index_name = %(index)s AND year <= given
                       ORDER BY year DESC LIMIT 1) y"""
    return list(map(EventYear._make, rows(conn, sql, index=index_name, **as_arrays(years))))


def replace_years(
    conn: Connection, index_name: str, from_years: Mapping[int, int], years: Iterable[EventYear]
) -> None:
    """Replace each station's years from the one given on."""
    sql = f"""DELETE FROM drought_store.event_year USING {_STATION_YEARS}
              WHERE station_key = key AND index_name = %(index)s AND year >= given"""
    execute(conn, sql, index=index_name, **as_arrays(from_years))
    copy_records(conn, "drought_store.event_year", years)


def read_flashes(conn: Connection, reaching: Mapping[int, date]) -> list[FlashDrought]:
    """Return each station's flash droughts that end on or after its day."""
    sql = f"""SELECT f.* FROM {_STATION_DAYS} JOIN drought_store.flash_drought f
              ON station_key = key AND end_date >= day ORDER BY station_key, end_date"""
    return [FlashDrought(*row) for row in rows(conn, sql, **as_arrays(reaching))]


def replace_flashes(
    conn: Connection, since: Mapping[int, date], found: Iterable[FlashDrought]
) -> None:
    """Replace each station's flash droughts that start on or after its day."""
    sql = f"""DELETE FROM drought_store.flash_drought USING {_STATION_DAYS}
              WHERE station_key = key AND end_date >= day AND start_date >= day"""
    execute(conn, sql, **as_arrays(since))
    copy_records(conn, "drought_store.flash_drought", found)
