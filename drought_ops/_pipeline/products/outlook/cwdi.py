"""The season outlook of the rain-fed crops that CWDIwp judges, for one data day."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices.seasons import crop_days
from drought_ops._pipeline.products.outlook.baseline import MIN_YEARS
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.db.bulk import MISSING
from drought_ops._store.inputs.observations import read_stages
from drought_ops._store.products import outlook as store
from drought_ops._store.products.ensembles import SHARES
from drought_ops.science._arrays import FloatArray
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._crops import Crop, day_slot
from drought_ops.science._outlook import continued_seasons, rain_needed, season_grades
from drought_ops.science._runs import Rule

_MARGIN_DAYS = 65  # Observed stages may move a season this far from the calendar's.
_BLOCK_STATIONS = 100
_EMPTY_ROW = np.array(
    (0, "NaT", "NaT", MISSING, 0, MISSING, *[np.nan] * 8),
    [
        ("station_key", "i4"),
        *((name, "M8[D]") for name in ("date", "maturity_date")),
        *((name, "i2") for name in ("season_grade", "n_years", "reason")),
        *((name, "f4") for name in ("cwdi_wp", "deficit_mm", "rain_needed_mm", *SHARES)),
    ],
)


def store_cwdi_outlooks(conn: Connection, settings: Settings, day: date) -> tuple[int, int]:
    """Replace the day's rows. Return how many there are, and how many have no outlook."""
    store.clear_day(conn, day)
    stations, without = store.stations_in_season(conn, day), 0
    for crop, block in track(_blocks(settings, stations), "Outlook by CWDIwp"):
        _gather_baseline(conn, settings, crop, block)
        rows = _outlooks(conn, settings, crop, block, day)
        store.add_outlooks(conn, {name: rows[name] for name in rows.dtype.names or ()})
        without += int((rows["reason"] != MISSING).sum())
    return len(stations), without


def _blocks(settings: Settings, stations: Sequence[Any]) -> list[tuple[Crop, list[Any]]]:
    """Return blocks of stations whose crops have the same season, each with one of those crops."""
    alike: dict[tuple[int, int], tuple[Crop, list[Any]]] = {}
    crops_of = cache(settings.crops_of)
    for station in stations:
        [crop] = crops_of(station.cropping, station.province).values()
        alike.setdefault(_window(crop), (crop, []))[1].append(station)
    return [
        (crop, members[start : start + _BLOCK_STATIONS])
        for crop, members in alike.values()
        for start in range(0, len(members), _BLOCK_STATIONS)
    ]


def _window(crop: Crop) -> tuple[int, int]:
    """Return the first day kept of each baseline year, counted from 1 January, and how many."""
    return day_slot(crop.emergence) - _MARGIN_DAYS, crop.season_days + 2 * _MARGIN_DAYS


def _gather_baseline(
    conn: Connection, settings: Settings, crop: Crop, stations: Sequence[Any]
) -> None:
    """Keep the baseline's effective rain and ET0, where the fit or the finished seasons are new."""
    (first_year, last_year), (start, length) = settings.baseline, _window(crop)
    recipes = {}
    for s in stations:
        last_finished = (s.last_date - timedelta(start + length - _MARGIN_DAYS - 1)).year
        recipe = f"{s.recipe} {first_year}-{min(last_year, last_finished)} {start}+{length}"
        if recipe != s.gathered_recipe:
            recipes[s.station_key] = recipe
    if not recipes:
        return
    years = Years(first_year - 1, last_year + 2)
    names = ("precip_mm", "et0_mm", "cwdi_wp", "season_day")
    span = date(years.first, 1, 1), date(years.last, 12, 31)
    days = store.read_days(conn, list(recipes), *span, (*names, "supply_mm"))
    numbers = 365 * np.arange(1, last_year - first_year + 2) + start + np.arange(length)[:, None]
    places = years.common_days[numbers]
    for i, (key, recipe) in enumerate(recipes.items()):
        precip_mm, et0_mm, index, season_day = (days[n][i][places] for n in names)
        # The supply's own rise also holds what the index allowed for a day filled from normals.
        rise_mm = np.diff(days["supply_mm"][i], prepend=np.nan)[places]
        rain_mm = np.where((season_day > 1) & (rise_mm >= 0), rise_mm, effective_precip(precip_mm))
        # A season that had no index at its end, for want of data, cannot stand for the climate.
        last_day = np.nan_to_num(season_day).argmax(axis=0)
        is_usable = ~np.isnan(index[last_day, np.arange(len(last_day))])
        weather = np.where(is_usable, np.stack([rain_mm, et0_mm], axis=1), np.nan)
        store.save_weather(conn, key, recipe, weather)


def _outlooks(
    conn: Connection, settings: Settings, crop: Crop, stations: Sequence[Any], day: date
) -> NDArray[Any]:
    keys = [s.station_key for s in stations]
    first = day - timedelta(max(s.season_day for s in stations) - 1)
    so_far = store.read_days(conn, keys, first, day, ("cwdi_wp", "supply_mm", "demand_mm"))
    years = Years(day.year, day.year + 1)
    stages = read_stages(conn, keys, date(day.year - 2, 1, 1), date(day.year + 1, 12, 31))
    croppings, provinces = [s.cropping for s in stations], [s.province for s in stations]
    crops = crop_days(settings, years, croppings, stages, provinces)
    today = int(years.place(day))
    days_left = crops.is_mature[:, today:].argmax(axis=1)

    start, _ = _window(crop)
    number = day.year * 365 + int(years.slot[today])
    season_years = [(number - s.season_day + 1 - start) // 365 for s in stations]
    # Today is read too, so that a year without data shows as such when no day is left.
    spans = {
        key: (number - year * 365 - start, int(left) + 1)
        for key, year, left in zip(keys, season_years, days_left, strict=True)
    }
    kept = store.read_weather(conn, spans)

    rule = Rule(**settings.event_rules["cwdi_wp"].model_dump())
    rows = np.full(len(keys), _EMPTY_ROW)
    rows["station_key"], rows["date"] = keys, day
    rows["maturity_date"] = years.days[today + days_left]
    for i, station in enumerate(stations):
        weather = kept[station.station_key].astype(np.float64)
        is_member = ~np.isnan(weather).any(axis=(0, 1))
        # A past day's outlook must not know how its own season went on.
        is_member &= settings.baseline[0] + np.arange(weather.shape[2]) != season_years[i]
        rain_mm, et0_mm = weather[1:, :, is_member].transpose(1, 2, 0)
        _fill_row(
            rows[i],
            rule,
            so_far["cwdi_wp"][i, -station.season_day :],
            (so_far["supply_mm"][i, -1], so_far["demand_mm"][i, -1]),
            rain_mm,
            et0_mm * crops.kc[i, today + 1 : today + len(weather)],
        )
    return rows


def _fill_row(
    row: Any,
    rule: Rule,
    index: FloatArray,
    sums_mm: tuple[float, float],
    rain_mm: FloatArray,
    crop_et_mm: FloatArray,
) -> None:
    row["n_years"] = len(rain_mm)
    if np.isnan(index[-1]):
        row["reason"] = store.NO_INDEX
        return
    supply_mm, demand_mm = sums_mm
    row["cwdi_wp"], row["deficit_mm"] = index[-1], max(demand_mm - supply_mm, 0)
    row["season_grade"] = season_grades(index[None], rule)[0]
    if len(rain_mm) < MIN_YEARS:
        row["reason"] = store.TOO_FEW_YEARS
        return
    row["rain_needed_mm"] = rain_needed(demand_mm - supply_mm, crop_et_mm)
    grades = season_grades(
        continued_seasons(index, supply_mm, demand_mm, rain_mm, crop_et_mm), rule
    )
    for name, count in zip(SHARES, np.bincount(grades, minlength=5), strict=True):
        row[name] = count / len(grades)
