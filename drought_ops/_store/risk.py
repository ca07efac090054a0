"""Risk models: which are due, what they are fitted to, and their versions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg2.extras import execute_values
from sqlalchemy import Connection

from drought_ops._store.bulk import copy_in, copy_out
from drought_ops._store.connection import execute, rows, scalar

Row = dict[str, Any]
Subject = tuple[int, str]  # A station's key and an index's name.

_REFIT_DAYS = 30
# Ties an attempt to the risk settings and to whatever made the station's events.
_RECIPE = "%(settings)s || coalesce(p.recipe, '')"


@dataclass(frozen=True)
class NewModel:
    """A model's rows, by the columns of their tables."""

    model: Row
    candidates: list[Row]
    grades: list[Row]
    samples: NDArray[np.float64]
    events: dict[str, NDArray[Any]]


def stations_to_assess(conn: Connection, settings_digest: str, *, only_due: bool) -> list[int]:
    found = rows(
        conn,
        f"""SELECT DISTINCT station_key
            FROM drought_store.event_progress p
            FULL JOIN drought_store.risk_attempt a USING (station_key)
            WHERE NOT %(only_due)s
               OR a.recipe IS DISTINCT FROM {_RECIPE}
               OR a.tried_at <= now() - make_interval(days => %(days)s)
               OR p.last_date >= a.data_date + %(days)s
               OR station_key IN (SELECT station_key FROM drought_store.risk_pending)
            ORDER BY station_key""",
        settings=settings_digest,
        only_due=only_due,
        days=_REFIT_DAYS,
    )
    return [key for (key,) in found]


def begin_attempts(conn: Connection, keys: Sequence[int], settings_digest: str) -> dict[int, Row]:
    """Wait for other fits of these stations, clear their marks, and return what each now has.

    Call it before reading events: a change that the reading misses then leaves the station due.
    """
    execute(
        conn,
        """SELECT pg_advisory_xact_lock(hashtext('drought_ops.risk'), key)
           FROM unnest(%(keys)s::int[]) key""",
        keys=sorted(keys),
    )
    sql = "DELETE FROM drought_store.risk_pending WHERE station_key = ANY(%(keys)s)"
    execute(conn, sql, keys=list(keys))
    found = rows(
        conn,
        f"""SELECT station_key, p.last_date, {_RECIPE}
            FROM drought_store.station LEFT JOIN drought_store.event_progress p USING (station_key)
            WHERE station_key = ANY(%(keys)s)""",
        keys=list(keys),
        settings=settings_digest,
    )
    return {key: {"data_date": day, "recipe": recipe} for key, day, recipe in found}


def read_ended_events(
    conn: Connection, keys: Sequence[int], index_name: str
) -> dict[str, NDArray[Any]]:
    """Return columns of events, in order of station and start."""
    return copy_out(
        conn,
        """SELECT station_key, event_id, extract(year FROM start_date)::int, duration_days,
                  severity, grade
           FROM drought_store.event
           WHERE station_key = ANY(%(keys)s) AND index_name = %(index)s AND status = 'ended'
           ORDER BY station_key, start_date""",
        {
            "station_key": "i4",
            "event_id": "i8",
            "year": "i4",
            "duration_days": "i4",
            "severity": "f8",
            "grade": "i2",
        },
        keys=list(keys),
        index=index_name,
    )


def read_usable_years(
    conn: Connection, keys: Sequence[int], season_days: int
) -> dict[Subject, int]:
    """Return the years of data, each counted by the share of its days that have the index."""
    found = rows(
        conn,
        """SELECT station_key, index_name, round(sum(valid_days::float8 / nullif(days, 0)))::int
           FROM (SELECT station_key, index_name, valid_days,
                        -- The record covers only a part of its first and last years.
                        CASE WHEN year NOT IN (min(year) OVER w, max(year) OVER w)
                             THEN expected_days
                             WHEN index_name = 'cwdi_wp' THEN greatest(expected_days, %(season)s)
                             ELSE greatest(expected_days, 365) END AS days
                 FROM drought_store.event_year WHERE station_key = ANY(%(keys)s)
                 WINDOW w AS (PARTITION BY station_key, index_name)) y
           GROUP BY station_key, index_name""",
        keys=list(keys),
        season=season_days,
    )
    return {(key, index): years or 0 for key, index, years in found}


def station_id(conn: Connection, key: int) -> str:
    sql = "SELECT station_id FROM drought_store.station WHERE station_key = %(key)s"
    return str(scalar(conn, sql, key=key))


def current_digests(conn: Connection, keys: Sequence[int]) -> dict[Subject, str]:
    found = rows(
        conn,
        """SELECT station_key, index_name, digest FROM drought_store.risk_model
           WHERE station_key = ANY(%(keys)s) AND retired_at IS NULL""",
        keys=list(keys),
    )
    return {(key, index): digest for key, index, digest in found}


def retire_models(conn: Connection, subjects: Sequence[Subject]) -> None:
    execute(
        conn,
        """WITH retired AS (
               UPDATE drought_store.risk_model SET retired_at = now()
               WHERE retired_at IS NULL AND (station_key, index_name) IN (
                   SELECT * FROM unnest(%(keys)s::int[], %(names)s::text[]))
               RETURNING model_id),
           samples AS (
               DELETE FROM drought_store.risk_bootstrap
               WHERE model_id = ANY(ARRAY(SELECT model_id FROM retired)))
           DELETE FROM drought_store.risk_event
           WHERE model_id = ANY(ARRAY(SELECT model_id FROM retired))""",
        keys=[key for key, _ in subjects],
        names=[name for _, name in subjects],
    )


def add_models(conn: Connection, models: Mapping[Subject, NewModel]) -> None:
    """Store each as the next version. Its predecessor must be retired."""
    if not models:
        return
    found = rows(
        conn,
        """SELECT station_key, index_name, max(version) FROM drought_store.risk_model
           WHERE station_key = ANY(%(keys)s) GROUP BY station_key, index_name""",
        keys=list({key for key, _ in models}),
    )
    last = {(key, index): version for key, index, version in found}
    heads = [
        {"station_key": key, "index_name": index, "version": last.get((key, index), 0) + 1}
        | new.model
        for (key, index), new in models.items()
    ]
    stored = _insert(conn, "risk_model", heads, "RETURNING model_id, station_key, index_name")
    by_id = {model_id: models[key, index] for model_id, key, index in stored}
    candidates = [{"model_id": i} | row for i, new in by_id.items() for row in new.candidates]
    _insert(conn, "risk_candidate", candidates)
    _insert(conn, "risk_grade", [{"model_id": i} | g for i, m in by_id.items() for g in m.grades])
    ids = np.array(list(by_id), dtype=np.int64)
    samples = np.array([new.samples.ravel() for new in by_id.values()], dtype=np.float32)
    copy_in(conn, "drought_store.risk_bootstrap", {"model_id": ids, "samples": samples})
    events = [new.events for new in by_id.values()]
    columns = {name: np.concatenate([part[name] for part in events]) for name in events[0]}
    columns["model_id"] = np.repeat(ids, [len(part["event_id"]) for part in events])
    copy_in(conn, "drought_store.risk_event", columns)


def record_attempts(conn: Connection, attempts: Sequence[Row]) -> None:
    sql = "DELETE FROM drought_store.risk_attempt WHERE station_key = ANY(%(keys)s)"
    execute(conn, sql, keys=list({attempt["station_key"] for attempt in attempts}))
    _insert(conn, "risk_attempt", attempts)


def _insert(conn: Connection, table: str, records: Sequence[Row], returning: str = "") -> list[Any]:
    if not records:
        return []
    names = list(dict.fromkeys(name for record in records for name in record))
    values = [[record.get(name) for name in names] for record in records]
    sql = f"INSERT INTO drought_store.{table} ({', '.join(names)}) VALUES %s {returning}"
    cursor: Any = conn.connection.cursor()
    with cursor:
        return execute_values(cursor, sql, values, page_size=1000, fetch=bool(returning)) or []
