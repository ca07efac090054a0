"""Looking ahead from a data day: the grades to come, irrigation advice, and the season's end.

Each station's root zone is run on through the members of `ensembles`, and a chance is a share of
members. A rain-fed crop that CWDIwp judges also has its season finished on that index's scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import groupby
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.batches import in_batches, map_stations, raise_for
from drought_ops._pipeline.indices.block import Arrays, lay_out
from drought_ops._pipeline.indices.state import LAYOUT
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._pipeline.products.ensembles import (
    OUTLOOK_DAYS,
    Baseline,
    CwdiMembers,
    Ensemble,
    FieldsAhead,
    cache_weather,
    read_cwdi_members,
)
from drought_ops._store.db import journal
from drought_ops._store.db.bulk import MISSING, read_series
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import forecasts, marks
from drought_ops._store.inputs.observations import read_stages
from drought_ops._store.inputs.sites import Site, read_sites
from drought_ops._store.products import outlooks as store
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, grade_at_or_below
from drought_ops.science._calendar import Window, Years
from drought_ops.science._grade import BREAKS
from drought_ops.science._outlook import (
    continued_seasons,
    dry_land_advice,
    grade_shares,
    paddy_advice,
    rain_needed,
    season_grades,
)
from drought_ops.science._runs import Rule
from drought_ops.science._seasons import crop_days

_MIN_YEARS = 15
_BLOCK_STATION_YEARS = 300
_CHANGING_STEPS = ["ingest", "fetch", "withdraw", "reread", "update"]
_QUIET_DAYS = 14  # Between two alerts about the week ahead at one station.
_AT_LEADS = np.array([7, 14, 30]) - 1
_SEVERE = 3
_LEAST_RELIEF_MM = 5.0
_EMPTY_CWDI_ROW = np.array(
    (MISSING, 0, MISSING, *[np.nan] * 8),
    [
        *((name, "i2") for name in ("season_grade", "n_years", "reason")),
        *((name, "f4") for name in ("cwdi_wp", "deficit_mm", "rain_needed_mm", *store.SHARES)),
    ],
)

_Station = TypeVar("_Station", Site, store.Today, store.CwdiToday)


@dataclass(frozen=True)
class OutlookUpdated:
    date: date
    stations: int  # Those where a rain-fed crop stands that CWDIwp judges.
    without_outlook: int


def update_outlook(monitor: Monitor, day: date | None = None) -> OutlookUpdated:
    """Store a data day's outlooks, in place of any that it had. Indices must cover the day.

    A station that fails is reported at the end, once the others have their outlooks and alerts.
    """
    settings = monitor.settings
    with recorded(monitor, "outlook"), monitor.db.begin() as guard:
        lock(guard, "outlook")  # It reads no table, or an update could wait for it in a circle.
        day = data_day(monitor, day)
        with monitor.db.begin() as conn:
            today = store.stations_on(conn, day, LAYOUT)
            by_cwdi = store.cwdi_stations_on(conn, day)
            keys, cwdi_keys = _keys(today), _keys(by_cwdi)
            uncached = read_sites(conn, store.lacking_weather(conn, keys + cwdi_keys))

        first, last = settings.baseline
        batches = in_batches((site, last - first + 1) for site in uncached)
        failed = map_stations(monitor, cache_weather, batches, "Gathering the baseline's weather")
        today = [one for one in today if one.station_id not in failed]
        cwdi_blocks = _cut([one for one in by_cwdi if one.station_id not in failed])
        # A block resumes from one year. Alike crops come together, since it runs until the last.
        blocks = [
            block
            for year, alike in groupby(today, lambda one: one.first_year)
            for block in _cut([*alike], years=day.year - year + 1)
        ]
        failed |= map_stations(monitor, partial(_store_root_zone, day), blocks, "Outlook")
        failed |= map_stations(monitor, partial(_store_cwdi, day), cwdi_blocks, "Outlook by CWDIwp")

        with monitor.db.begin() as conn:
            store.keep_only(conn, store.ROOT_ZONE_TABLES, day, keys)
            store.keep_only(conn, [store.CWDI_TABLE], day, cwdi_keys)
            forecasts.trim_members(conn, day - timedelta(settings.forecast_members_days))
            chance = settings.outlook_alert_probability
            if chance and day == journal.covered_through(conn):
                store.raise_alerts(conn, day, chance, _QUIET_DAYS)
            without = store.count_without_cwdi_outlook(conn, day)
        raise_for("The outlook", failed)
    return OutlookUpdated(day, len(by_cwdi), without)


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
                store.keep_only(conn, store.ROOT_ZONE_TABLES, day, [])


def _keys(stations: Sequence[_Station]) -> list[int]:
    return [station.station_key for station in stations]


def _cut(stations: Sequence[_Station], years: int = 1) -> list[list[_Station]]:
    return in_batches(((station, years) for station in stations), _BLOCK_STATION_YEARS)


def _store_root_zone(day: date, monitor: Monitor, today: Sequence[store.Today]) -> None:
    """Store a block's chances of each grade, its irrigation advice and its seasons' ends."""
    today = sorted(today)
    keys = _keys(today)
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites = read_sites(conn, keys)
        ahead = FieldsAhead.read(conn, monitor.settings, sites, day, today[0].first_year)
        days = max(int(ahead.days_to_maturity.max()), OUTLOOK_DAYS)
        baseline = Baseline.read(conn, keys, day, days)
        ensemble = Ensemble.read(conn, monitor.settings, sites, day, baseline)
        tables = {
            "station_outlook": grade_rows(today, ahead, ensemble),
            "irrigation_advice": _advice_rows(today, ahead, ensemble),
            "season_outlook": _season_rows(today, ahead, baseline),
        }
        for table, columns in tables.items():
            store.replace_rows(conn, table, day, keys, columns)


def grade_rows(today: Sequence[store.Today], ahead: FieldsAhead, ensemble: Ensemble) -> Arrays:
    """Return the chance of each grade in 7, 14 and 30 days, and that rain ends a drought."""
    now = grade_at_or_below(np.array([one.graded_index for one in today], float), BREAKS)
    grades, reliefs = [], []
    members = ensemble.members
    for member, days in zip(members, ahead.graded(members, OUTLOOK_DAYS), strict=True):
        # Neither irrigation, nor frost, nor a harvest on a dry day is rain that ends a drought.
        is_over = (np.fmax(days.grade, days.rainfed_grade) == 0) & ~days.is_dormant
        grades.append(days.grade)
        reliefs.append(is_over & (member.precip_mm.cumsum(axis=1) >= _LEAST_RELIEF_MM))
    grade, is_relieved = np.array(grades), np.array(reliefs)
    reason = _null_reasons(ensemble.years, np.isnan(now))
    is_used = ensemble.is_used & (reason == MISSING)
    counts = (grade[..., _AT_LEADS, None] == np.arange(5)) & is_used[..., None, None]

    def share(on_days: BoolArray, where: BoolArray) -> FloatArray:
        count = np.where(where & (reason == MISSING), is_used.sum(axis=0), np.nan)
        return np.asarray((on_days.any(axis=2) & is_used).sum(axis=0) / count, np.float32)

    issues = ensemble.issues
    return {
        **_row_keys(today, ahead.day),
        "issued": np.array([one.issued if one else None for one in issues], "M8[D]"),
        "file_key": np.array([one.file_key if one else 0 for one in issues], "i4"),
        "p_severe_within_7": share(grade[..., :7] >= _SEVERE, now >= 0),
        "p_relief_within_14": share(is_relieved[..., :14], now > 0),
        "p_relief_within_30": share(is_relieved, now > 0),
        "grade": np.where(np.isnan(now), MISSING, now).astype("i2"),
        "n_members": is_used.sum(axis=0).astype("i2"),
        "reason": reason,
        "is_corrected": ensemble.is_corrected,
        "is_borrowed": ahead.is_borrowed,
        "members_at": counts.sum(axis=0).reshape(len(today), -1).astype("f4"),
        "usual_share_dry": ensemble.usual_share_dry[:, _AT_LEADS].astype("f4"),
    }


def _advice_rows(today: Sequence[store.Today], ahead: FieldsAhead, ensemble: Ensemble) -> Arrays:
    """Return when and how much to water each standing crop."""
    now_mm = np.array([one.irrigation_need_mm for one in today], float)
    need_mm, precip_mm, demand_mm, refill_mm = np.zeros(
        (4, *ensemble.is_used.shape, OUTLOOK_DAYS + 1)
    )
    need_mm[..., 0], precip_mm[..., 1:] = now_mm, ensemble.weather[:, 0]
    for member, days in enumerate(ahead.unwatered(ensemble.members, OUTLOOK_DAYS)):
        need_mm[member, :, 1:] = np.where(days.ground_c < 0, 0, days.need_mm)
        demand_mm[member, :, 1:], refill_mm[member, :, 1:] = days.etc_mm, days.irrigation_mm

    reason = _null_reasons(ensemble.years, np.isnan(now_mm))
    is_used, left = ensemble.is_used & (reason == MISSING), ahead.days_to_maturity
    most_mm = ahead.settings.irrigation_turn_mm
    is_paddy = ~np.isnan(ahead.crops.bund_mm[:, 0])
    onset, amount_mm, rain_mm = np.where(
        is_paddy,
        paddy_advice(refill_mm, is_used, left),
        dry_land_advice(need_mm, precip_mm, demand_mm, is_used, left, most_mm),
    )
    is_wanted, day = np.isfinite(onset), np.datetime64(ahead.day)
    first = np.where(is_wanted, onset, 0).astype(int)
    never = np.datetime64("NaT", "D")
    columns = {
        "stress_date": np.where(is_wanted & ~is_paddy, day + first, never),
        "due_date": np.where(is_wanted & (amount_mm > 0), day + np.maximum(first, 1), never),
        "amount_mm": amount_mm.astype("f4"),
        "likely_rain_mm": np.where(is_wanted & ~is_paddy, rain_mm, np.nan).astype("f4"),
        "reason": reason,
        "is_paddy": is_paddy,
    }
    return _of_standing_crops(today, ahead, columns)


def _season_rows(today: Sequence[store.Today], ahead: FieldsAhead, baseline: Baseline) -> Arrays:
    """Return where each standing crop's season may end, were the rest like each baseline year."""
    left = ahead.days_to_maturity
    is_usable = baseline.is_usable(left)
    grades = ahead.season_grades(baseline.members(max(int(left.max()), 1)))
    shares, years = grade_shares(grades, is_usable), is_usable.sum(axis=1)
    so_far = np.array([MISSING if t.season_grade is None else t.season_grade for t in today], "i2")
    reason = _null_reasons(years, (so_far == MISSING) | np.isnan(shares[:, 0]))
    shares[reason != MISSING] = np.nan
    columns = {
        "maturity_date": np.datetime64(ahead.day) + left,
        "deficit_pct": np.array([t.season_deficit_pct for t in today], "f4"),
        **dict(zip(store.SHARES, shares.T.astype("f4"), strict=True)),
        "season_grade": so_far,
        "n_years": years.astype("i2"),
        "reason": reason,
        "is_borrowed": ahead.is_borrowed,
    }
    return _of_standing_crops(today, ahead, columns)


def _row_keys(stations: Sequence[_Station], day: date) -> Arrays:
    keys = np.array(_keys(stations), "i4")
    return {"date": np.full(len(keys), np.datetime64(day)), "station_key": keys}


def _null_reasons(years: IntArray, lacks_value: BoolArray) -> NDArray[np.int16]:
    reasons = [store.TOO_FEW_YEARS, store.NO_VALUE_TODAY]
    return np.select([years < _MIN_YEARS, lacks_value], reasons, MISSING).astype(np.int16)


def _of_standing_crops(today: Sequence[store.Today], ahead: FieldsAhead, columns: Arrays) -> Arrays:
    """Return the rows of the stations where a crop stands, with their keys and that crop."""
    crop = np.array([one.crop or 0 for one in today], "i2")
    stands = (crop > 0) & (ahead.crops.crop[:, 0] > 0)
    columns = _row_keys(today, ahead.day) | columns | {"crop": crop}
    return {name: values[stands] for name, values in columns.items()}


def _store_cwdi(day: date, monitor: Monitor, stations: Sequence[store.CwdiToday]) -> None:
    """Store where a block's seasons may end on the scale of CWDIwp."""
    settings, keys = monitor.settings, _keys(stations)
    rule = Rule(**settings.event_rules["cwdi_wp"].model_dump())
    past = Window(day - timedelta(max(one.season_day for one in stations) - 1), day)
    years = Years(day.year, day.year + 1)
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        found = read_series(conn, "index_daily", {"cwdi_wp": "f4"}, keys, *past.bounds)
        so_far = lay_out(found, len(keys), past)["cwdi_wp"]
        stages = read_stages(conn, keys, date(day.year - 2, 1, 1), date(day.year + 1, 12, 31))
        croppings = [one.cropping for one in stations]
        provinces = [one.calendar_province for one in stations]
        crops = crop_days(settings, years, croppings, stages, provinces)
        today = int(years.place(day))
        days_left = crops.is_mature[:, today:].argmax(axis=1)
        members = read_cwdi_members(conn, settings, stations, day, days_left)

        rows = np.full(len(keys), _EMPTY_CWDI_ROW)
        for row, one, index, kc, own in zip(rows, stations, so_far, crops.kc, members, strict=True):
            _fill_cwdi_row(row, rule, one, index[-one.season_day :], kc[today + 1 :], own)
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        columns |= _row_keys(stations, day) | {"maturity_date": years.days[today + days_left]}
        store.replace_rows(conn, store.CWDI_TABLE, day, keys, columns)


def _fill_cwdi_row(
    row: np.void,
    rule: Rule,
    today: store.CwdiToday,
    index: FloatArray,
    kc: FloatArray,
    members: CwdiMembers,
) -> None:
    """Fill in what can be known, from the season's index so far and its Kc from tomorrow on."""
    row["n_years"], days_left = members.et0_mm.shape
    if np.isnan(index[-1]) or today.supply_mm is None or today.demand_mm is None:
        row["reason"] = store.NO_VALUE_TODAY
        return
    deficit_mm = today.demand_mm - today.supply_mm
    row["cwdi_wp"], row["deficit_mm"] = index[-1], max(deficit_mm, 0)
    row["season_grade"] = season_grades(index[None], rule)[0]
    if row["n_years"] < _MIN_YEARS:
        row["reason"] = store.TOO_FEW_YEARS
        return
    crop_et_mm = members.et0_mm * kc[:days_left]
    row["rain_needed_mm"] = rain_needed(deficit_mm, crop_et_mm)
    seasons = continued_seasons(
        index, today.supply_mm, today.demand_mm, members.supply_mm, crop_et_mm
    )
    counts = np.bincount(season_grades(seasons, rule), minlength=5)
    for name, count in zip(store.SHARES, counts, strict=True):
        row[name] = count / len(seasons)
