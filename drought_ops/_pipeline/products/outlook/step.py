"""The step that stores all outlooks of a data day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import groupby

from drought_ops._pipeline.indices import day_state
from drought_ops._pipeline.indices.batches import in_batches, isolating, raise_for
from drought_ops._pipeline.indices.onward import Onward
from drought_ops._pipeline.monitor import Monitor, data_day, map_blocks, recorded
from drought_ops._pipeline.products.outlook.advice import advice_rows
from drought_ops._pipeline.products.outlook.baseline import Baseline, gather
from drought_ops._pipeline.products.outlook.cwdi import store_cwdi_outlooks
from drought_ops._pipeline.products.outlook.grades import grade_rows
from drought_ops._pipeline.products.outlook.season import season_rows
from drought_ops._pipeline.products.outlook.weather import DAYS, Ensemble
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import forecasts, marks
from drought_ops._store.inputs.sites import read_sites
from drought_ops._store.products import baseline_weather
from drought_ops._store.products import ensembles as store

_BLOCK_STATIONS = 300
_CHANGING_STEPS = ["ingest", "fetch", "withdraw", "reread", "update"]
_QUIET_DAYS = 14  # Between two alerts about the week ahead at one station.


@dataclass(frozen=True)
class OutlookUpdated:
    date: date
    stations: int  # Those where a rain-fed crop stands that CWDIwp judges.
    without_outlook: int


def update_outlook(monitor: Monitor, day: date | None = None) -> OutlookUpdated:
    """Store a data day's outlooks, in place of any that it had. Indices must cover the day."""
    with recorded(monitor, "outlook"), monitor.db.begin() as guard:
        lock(guard, "outlook")  # It reads no table, or an update could wait for it in a circle.
        day = data_day(monitor, day)
        with monitor.db.begin() as conn:
            today = store.stations_on(conn, day, day_state.LAYOUT)
            keys = [one.station_key for one in today]
            due = read_sites(conn, baseline_weather.due(conn, keys))
        first, last = monitor.settings.baseline
        batches = in_batches((site, last - first + 1) for site in due)
        map_blocks(monitor, gather, batches, "Gathering the baseline's weather")
        found = map_blocks(monitor, partial(_block, day), _blocks(today), "Outlook")
        with monitor.db.begin() as conn:
            store.keep_only(conn, day, keys)
            forecasts.trim_members(conn, day - timedelta(monitor.settings.forecast_members_days))
            chance = monitor.settings.outlook_alert_probability
            if chance and day == journal.covered_through(conn):
                store.raise_alerts(conn, day, chance, _QUIET_DAYS)
            stations, without = store_cwdi_outlooks(conn, monitor.settings, day)
        raise_for("The outlook", [failure for failures in found for failure in failures])
    return OutlookUpdated(day, stations, without)


def ensure_outlook(monitor: Monitor, day: date) -> None:
    """Make a day's outlook unless it stands. A past one stays as issued, since it is scored."""
    with monitor.db.begin() as conn:
        is_past = day < (journal.covered_through(conn) or day)
        is_fresh = journal.has_followed(conn, "outlook", _CHANGING_STEPS)
        stands = store.has_day(conn, day) and (is_past or is_fresh)
    if not stands:
        update_outlook(monitor, day)


def remove_old_outlooks(monitor: Monitor) -> None:
    """Remove the days past `outlook_kept_days`, each in one transaction with its scores."""
    with recorded(monitor, "old_outlooks"):
        with monitor.db.begin() as conn:
            days = store.days_older_than(conn, monitor.settings.outlook_kept_days)
        for day in days:
            with monitor.db.begin() as conn:
                lock(conn, "outlook")
                store.keep_scores(conn, day)
                store.keep_only(conn, day, [])


def _blocks(today: Sequence[store.Today]) -> list[list[store.Today]]:
    """A block resumes from one day. Alike crops come together, since it runs until the last."""
    return [
        block
        for _, alike in groupby(today, key=lambda one: one.since)
        for block in in_batches(((one, 1) for one in alike), _BLOCK_STATIONS)
    ]


def _block(day: date, monitor: Monitor, today: Sequence[store.Today]) -> list[str]:
    failed = isolating(partial(_stations, day, monitor), today)
    return [f"{one.station_id}: {cause}" for one, cause in failed.items()]


def _stations(day: date, monitor: Monitor, today: Sequence[store.Today]) -> None:
    today = sorted(today)
    keys = [one.station_key for one in today]
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites = read_sites(conn, keys)
        onward = Onward.read(conn, monitor.settings, sites, day, today[0].since)
        baseline = Baseline.read(conn, keys, day, max(int(onward.days_to_maturity.max()), DAYS))
        ensemble = Ensemble.read(conn, monitor.settings, sites, day, baseline)
        store.replace(conn, "station_outlook", day, keys, grade_rows(today, onward, ensemble))
        store.replace(conn, "irrigation_advice", day, keys, advice_rows(today, onward, ensemble))
        store.replace(conn, "season_outlook", day, keys, season_rows(today, onward, baseline))
