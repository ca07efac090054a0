"""Stations' risk models: what they are fitted to, their versions, and the latest attempts."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from psycopg2.extras import execute_values
from sqlalchemy import Connection

from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.db.bulk import copy_in, copy_out, copy_records
from drought_ops._store.db.connection import execute, rows, scalar

Subject = tuple[int, str]  # A station's key and an index's name.

_SAMPLE_NUMBERS = 9
_RAIN_FED_ONLY = [name for name, i in EVENT_INDICES.items() if i.stations == "named_by_crop"]
# Its events stop at a season's first irrigation, so what came before that is no whole season.
_IRRIGATED_SEASONS = """
    irrigated AS MATERIALIZED (
        SELECT station_key, date - season_day + 1 AS first_day, date AS last_day
        FROM drought_store.index_daily
        WHERE station_key = ANY(ARRAY(
                  SELECT DISTINCT station_key FROM drought_store.event_year
                  WHERE station_key = ANY(%(keys)s) AND index_name = ANY(%(rain_fed)s::text[])))
          AND flags & drought_store.flag('mature') <> 0
          AND drought_store.has_flag(flags, 'irrigated'))"""


class EndedEvents(NamedTuple):
    """Columns of events, in order of station and start."""

    station_key: NDArray[np.int32]
    event_id: NDArray[np.int64]
    year: NDArray[np.int64]
    duration_days: NDArray[np.int32]
    severity: NDArray[np.float64]
    grade: NDArray[np.int16]

    def at(self, station_key: int) -> "EndedEvents":
        own = slice(*np.searchsorted(self.station_key, [station_key, station_key + 1]))
        return EndedEvents._make(column[own] for column in self)


class DroughtRecord(NamedTuple):
    """What one model is fitted to."""

    index_name: str
    events: EndedEvents
    n_years: int
    season_days: int | None  # No event outlasts it.
    rarity_breaks: Sequence[float]  # The station's own severities, if the index is graded by them.


class ModelRow(NamedTuple):
    """Columns of the table `risk_model`."""

    digest: str
    selection: str
    n_events: int
    n_years: int
    step_days: float
    longest_days: int | None
    duration_dist: str
    duration_parameters: list[float]
    severity_dist: str
    severity_parameters: list[float]
    copula: str
    theta: float
    theta_low: float
    theta_high: float
    kendall_tau: float
    pearson_r: float
    spearman_rho: float
    warnings: list[str]


class Candidate(NamedTuple):
    """A family that was tried for the duration, the severity or the copula."""

    part: str
    family: str
    parameters: list[float]
    log_likelihood: float
    aic: float
    is_at_bound: bool
    ks_statistic: float | None = None
    ks_p_value: float | None = None
    squared_distance: float | None = None


class GradeRate(NamedTuple):
    """How often one grade comes. Periods are None for a grade that the rules cannot give."""

    grade: int
    is_counted: bool
    n_events: int
    probability: float
    probability_low: float
    probability_high: float
    or_worse_years: float
    years: float | None
    years_low: float | None
    years_high: float | None


class Bootstrap(NamedTuple):
    """What a model's rates are worked out from. None of it depends on the record's length."""

    step_days: float
    longest_days: int | None
    shares: NDArray[np.float64]  # Each grade's probability.
    samples: NDArray[np.float32]  # Those of risk_bootstrap, without their number of events.


class Rates(NamedTuple):
    """The part of a model that depends on the record's length."""

    n_years: int
    grades: list[GradeRate]
    samples: NDArray[np.float64]


class NewModel(NamedTuple):
    row: ModelRow
    candidates: list[Candidate]
    rates: Rates
    events: EndedEvents
    probabilities: NDArray[np.float64]  # Of an event as long and as severe as each of those.


class CurrentModel(NamedTuple):
    model_id: int
    digest: str
    n_years: int


class Attempt(NamedTuple):
    station_key: int
    index_name: str
    data_date: date | None
    n_events: int
    n_years: int
    reason: str | None  # Why it gave no model.


def last_tried_before(conn: Connection, days_ago: int) -> set[int]:
    """Return the stations whose latest attempt is at least so many days old, by the clock."""
    sql = """SELECT DISTINCT station_key FROM drought_store.risk_attempt
             WHERE tried_at <= now() - make_interval(days => %(days)s)"""
    return {key for (key,) in rows(conn, sql, days=days_ago)}


def read_ended_events(conn: Connection, keys: Sequence[int], index_name: str) -> EndedEvents:
    found = copy_out(
        conn,
        f"""WITH {_IRRIGATED_SEASONS}
            SELECT station_key, event_id, extract(year FROM start_date)::bigint, duration_days,
                   severity, grade
            FROM drought_store.event e
            WHERE station_key = ANY(%(keys)s) AND index_name = %(index)s AND status = 'ended'
              AND NOT EXISTS (SELECT FROM irrigated i WHERE i.station_key = e.station_key
                              AND start_date BETWEEN first_day AND last_day)
            ORDER BY station_key, start_date""",
        dict(zip(EndedEvents._fields, ("i4", "i8", "i8", "i4", "f8", "i2"), strict=True)),
        keys=list(keys),
        index=index_name,
        rain_fed=[index_name] if index_name in _RAIN_FED_ONLY else [],
    )
    return EndedEvents(**found)


def read_usable_years(
    conn: Connection, keys: Sequence[int], season_days: Mapping[Subject, int]
) -> dict[Subject, int]:
    """Return the years of data, each counted by the share of its days that have the index."""
    found = rows(
        conn,
        f"""WITH {_IRRIGATED_SEASONS},
           unused AS (
               SELECT station_key, index_name, year, count(*) AS days
               FROM irrigated i, unnest(%(rain_fed)s::text[]) index_name,
               LATERAL (SELECT extract(year FROM date)::int AS year FROM drought_store.index_daily
                        WHERE station_key = i.station_key AND date BETWEEN first_day AND last_day
                          AND cwdi_wp IS NOT NULL
                          AND NOT drought_store.has_flag(flags, 'irrigated')
                        OFFSET 0) d  -- Else the planner, expecting many seasons, reads all days.
               GROUP BY 1, 2, 3)
           SELECT station_key, index_name, round(sum(valid_days::float8 / nullif(days, 0)))::int
           FROM (SELECT station_key, index_name, valid_days - coalesce(u.days, 0) AS valid_days,
                        -- The record covers only a part of its first and last years.
                        CASE WHEN year NOT IN (min(year) OVER w, max(year) OVER w)
                             THEN expected_days
                             ELSE greatest(expected_days, coalesce(season, 365)) END AS days
                 FROM drought_store.event_year
                 LEFT JOIN unused u USING (station_key, index_name, year)
                 LEFT JOIN unnest(%(of_keys)s::int[], %(of_indices)s::text[], %(seasons)s::int[])
                     s (station_key, index_name, season) USING (station_key, index_name)
                 WHERE station_key = ANY(%(keys)s)
                 WINDOW w AS (PARTITION BY station_key, index_name)) y
           GROUP BY station_key, index_name""",
        keys=list(keys),
        rain_fed=_RAIN_FED_ONLY,
        of_keys=[key for key, _ in season_days],
        of_indices=[index for _, index in season_days],
        seasons=list(season_days.values()),
    )
    return {(key, index): years or 0 for key, index, years in found}


def station_id(conn: Connection, key: int) -> str:
    sql = "SELECT station_id FROM drought_store.station WHERE station_key = %(key)s"
    return str(scalar(conn, sql, key=key))


def current_models(conn: Connection, keys: Sequence[int]) -> dict[Subject, CurrentModel]:
    sql = """SELECT station_key, index_name, model_id, digest, n_years FROM drought_store.risk_model
             WHERE station_key = ANY(%(keys)s) AND retired_at IS NULL"""
    found = rows(conn, sql, keys=list(keys))
    return {(key, index): CurrentModel(*rest) for key, index, *rest in found}


def read_bootstrap(conn: Connection, model_id: int) -> Bootstrap:
    sql = """SELECT step_days, longest_days,
                    ARRAY(SELECT probability FROM drought_store.risk_grade g
                          WHERE g.model_id = m.model_id ORDER BY grade),
                    array_send(samples)
             FROM drought_store.risk_model m JOIN drought_store.risk_bootstrap USING (model_id)
             WHERE model_id = %(id)s"""
    ((step_days, longest_days, shares, wire),) = rows(conn, sql, id=model_id)
    # In an array's binary form, five words come first, and each number follows its length.
    samples = np.frombuffer(wire, ">f4")[6::2].reshape(-1, _SAMPLE_NUMBERS)[:, 1:]
    return Bootstrap(step_days, longest_days, np.array(shares), samples.astype(np.float32))


def replace_rates(conn: Connection, rates: Mapping[int, Rates]) -> None:
    """Bring models, given by their ids, to another length of record. They keep their versions."""
    if not rates:
        return
    sql = """UPDATE drought_store.risk_model m SET n_years = new.n_years
             FROM unnest(%(ids)s::bigint[], %(years)s::int[]) new (model_id, n_years)
             WHERE m.model_id = new.model_id;
             DELETE FROM drought_store.risk_grade WHERE model_id = ANY(%(ids)s);
             DELETE FROM drought_store.risk_bootstrap WHERE model_id = ANY(%(ids)s)"""
    execute(conn, sql, ids=list(rates), years=[one.n_years for one in rates.values()])
    _add_rates(conn, rates)


def retire_models(conn: Connection, subjects: Sequence[Subject]) -> None:
    """Retire current models. Their fits stay, without their bootstraps and events."""
    sql = """WITH retired AS (
                 UPDATE drought_store.risk_model SET retired_at = now()
                 WHERE retired_at IS NULL AND (station_key, index_name) IN (
                     SELECT * FROM unnest(%(keys)s::int[], %(names)s::text[]))
                 RETURNING model_id),
             samples AS (
                 DELETE FROM drought_store.risk_bootstrap
                 WHERE model_id = ANY(ARRAY(SELECT model_id FROM retired)))
             DELETE FROM drought_store.risk_event
             WHERE model_id = ANY(ARRAY(SELECT model_id FROM retired))"""
    execute(conn, sql, keys=[key for key, _ in subjects], names=[name for _, name in subjects])


def add_models(conn: Connection, models: Mapping[Subject, NewModel]) -> None:
    """Store each as the next version. Its predecessor must be retired."""
    if not models:
        return
    sql = """SELECT station_key, index_name, max(version) FROM drought_store.risk_model
             WHERE station_key = ANY(%(keys)s) GROUP BY station_key, index_name"""
    found = rows(conn, sql, keys=list({key for key, _ in models}))
    last = {(key, index): version for key, index, version in found}
    heads = [(*subject, last.get(subject, 0) + 1, *model.row) for subject, model in models.items()]
    sql = f"""INSERT INTO drought_store.risk_model
                  (station_key, index_name, version, {", ".join(ModelRow._fields)})
              VALUES %s RETURNING model_id, station_key, index_name"""
    cursor: Any = conn.connection.cursor()
    with cursor:
        stored = execute_values(cursor, sql, heads, page_size=1000, fetch=True)
    by_id = {model_id: models[key, index] for model_id, key, index in stored}
    copy_records(
        conn,
        f"drought_store.risk_candidate (model_id, {', '.join(Candidate._fields)})",
        ((model_id, *one) for model_id, model in by_id.items() for one in model.candidates),
    )
    _add_rates(conn, {model_id: model.rates for model_id, model in by_id.items()})
    new = list(by_id.values())
    columns = {
        name: np.concatenate([getattr(model.events, name) for model in new])
        for name in ("event_id", "duration_days", "severity")
    }
    columns["probability"] = np.concatenate([model.probabilities for model in new])
    columns["model_id"] = np.repeat(np.array(list(by_id)), [model.row.n_events for model in new])
    copy_in(conn, "drought_store.risk_event", columns)


def replace_attempts(conn: Connection, attempts: Sequence[Attempt]) -> None:
    sql = "DELETE FROM drought_store.risk_attempt WHERE station_key = ANY(%(keys)s)"
    execute(conn, sql, keys=list({attempt.station_key for attempt in attempts}))
    copy_records(conn, f"drought_store.risk_attempt ({', '.join(Attempt._fields)})", attempts)


def _add_rates(conn: Connection, rates: Mapping[int, Rates]) -> None:
    copy_records(
        conn,
        f"drought_store.risk_grade (model_id, {', '.join(GradeRate._fields)})",
        ((model_id, *grade) for model_id, one in rates.items() for grade in one.grades),
    )
    samples = np.array([one.samples.ravel() for one in rates.values()], dtype=np.float32)
    ids = np.array(list(rates), dtype=np.int64)
    copy_in(conn, "drought_store.risk_bootstrap", {"model_id": ids, "samples": samples})
