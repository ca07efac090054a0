"""Stations whose daily indices a test writes itself, as an update would."""

from datetime import date, timedelta

import numpy as np
import shapely
from scipy.signal import lfilter

from drought_ops._pipeline.products.regional import track_regional
from drought_ops._store.db import bulk
from drought_ops._store.db.connection import execute, scalar
from drought_ops._store.inputs import marks
from tests.regions import in_degrees

FIRST = date(2019, 1, 1)


def on(day):
    return FIRST + timedelta(days=int(day))


def put(monitor, station_id, at_km, values, start=0):
    """Store a station's index from a day on, counted from FIRST. NaN is no data."""
    values = np.asarray(values, np.float32)
    first, last = on(start), on(start + len(values) - 1)
    grade = np.digitize(-values, [0.5, 1, 1.5, 2]).astype(np.int16)
    with monitor.db.begin() as conn:
        execute(
            conn, "SELECT drought_store.ensure_partitions(%(a)s, %(b)s)", a=first.year, b=last.year
        )
        key = scalar(
            conn,
            """WITH s AS (
                   INSERT INTO drought_store.station AS s (station_id, geom, first_date, last_date)
                   VALUES (%(id)s, ST_GeomFromWKB(%(at)s, 4326), %(first)s, %(last)s)
                   ON CONFLICT (station_id) DO UPDATE
                   SET geom = excluded.geom, first_date = least(s.first_date, %(first)s),
                       last_date = greatest(s.last_date, %(last)s)
                   RETURNING *)
               INSERT INTO drought_store.ledger
               SELECT 'indices', station_key, first_date, last_date, '' FROM s
               ON CONFLICT (product, key) DO UPDATE
               SET first_date = excluded.first_date, done_through = excluded.done_through
               RETURNING key""",
            id=station_id, at=in_degrees(shapely.Point(at_km)).wkb, first=first, last=last,
        )  # fmt: skip
        rows = {
            "station_key": np.full(len(values), key, np.int32),
            "date": np.datetime64(first) + np.arange(len(values)),
            "flags": np.zeros(len(values), np.int32),
            "mci": values / 2,
            "graded_index": values,
            "recent_index": values,
            "grade": np.where(np.isnan(values), np.int16(bulk.MISSING), grade),
        }
        bulk.upsert(conn, "drought_store.index_daily", ("station_key", "date"), rows)
        marks.indices_changed(conn, {key: first})


def track(monitor, last_day):
    with monitor.db.begin() as conn:
        execute(
            conn, "UPDATE drought_store.monitor SET covered_through = %(day)s", day=on(last_day)
        )
    return track_regional(monitor)


def spells(*pairs):
    """Each pair is a value and the days that it lasts."""
    return np.repeat([value for value, _ in pairs], [days for _, days in pairs]).astype(float)


def wandering(rng, days, stations=1):
    """Indices with long wet and dry spells, partly shared between the stations."""
    shocks = rng.normal(size=(stations, days)) * 0.2 + rng.normal(size=days) * 0.25
    return lfilter([1], [1, -0.96], shocks) - 0.2
