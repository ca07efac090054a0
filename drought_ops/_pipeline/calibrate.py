"""Fitting stations on the baseline: first their normals, then each index's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.batches import in_batches, isolating, raise_for
from drought_ops._pipeline.indices import daily, monthly, weekly
from drought_ops._pipeline.indices.block import Arrays, lay_out, read_block
from drought_ops._pipeline.indices.state import starting_state
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.parallel import map_blocks
from drought_ops._pipeline.staleness import PARTS, Recipes, staleness
from drought_ops._settings import Settings
from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store import fits, marks, observations
from drought_ops._store.fit_status import read_fit_status
from drought_ops._store.records import pack
from drought_ops._store.sites import Site, read_sites, station_keys
from drought_ops.science._arrays import BoolArray
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._gaps import daily_normal, usable_years


@dataclass(frozen=True)
class Calibrated:
    stations: int
    too_short: list[str]  # the stations for which nothing could be fitted


def calibrate(
    monitor: Monitor, *, station_ids: Sequence[str] = (), only_stale: bool = False
) -> Calibrated:
    """Refit stations. A fit that comes out the same gets no new version."""
    with recorded(monitor, "calibrate"), monitor.db.begin() as guard:
        marks.lock_inputs(guard)
        sites = read_sites(guard, station_keys(guard, station_ids) if station_ids else None)
        if only_stale:
            sites = _unfitted_or_stale(guard, monitor.settings, sites, refit=True)
        result, failures = _fit_all(monitor, sites)
        raise_for("Calibration", failures)
    return result


def calibrate_new(monitor: Monitor) -> list[str]:
    """Fit the stations that have no fit yet, and return what failed."""
    with monitor.db.begin() as guard:
        marks.lock_inputs(guard)
        sites = _unfitted_or_stale(guard, monitor.settings, read_sites(guard), refit=False)
        return _fit_all(monitor, sites)[1] if sites else []


def _unfitted_or_stale(
    conn: Connection, settings: Settings, sites: Sequence[Site], *, refit: bool
) -> list[Site]:
    """A record that was too short has no fit to keep, so it is tried again whenever it changes."""
    recipes, status = Recipes(settings), read_fit_status(conn)
    return [
        site
        for site in sites
        if (fit := status.get(site.station_key)) is None
        or ((refit or not fit.fitted_parts) and staleness(site, fit, recipes.of_fit(site)))
    ]


def _fit_all(monitor: Monitor, sites: Sequence[Site]) -> tuple[Calibrated, list[str]]:
    """The caller holds the inputs still. All normals come first: neighbours fill gaps by them."""
    start, end = monitor.settings.baseline
    ordered = sorted(sites, key=lambda site: site.first_date.year)
    blocks = in_batches((site, max(end - site.first_date.year + 1, 1)) for site in ordered)
    normals = [n for found in map_blocks(monitor, _normals, blocks, "Normals") for n in found]
    spans = {site.station_key: (site.first_date, site.last_date) for site in sites}
    with monitor.db.begin() as conn:
        changed = {
            n.station_key: spans[n.station_key] for n in normals if fits.save_normals(conn, n)
        }
        marks.weather_changed(conn, changed)
    outcomes = map_blocks(monitor, _fit_block, blocks, f"Fitting on {start}-{end}")
    too_short = [
        site.station_id
        for site, found in zip(ordered, normals, strict=True)
        if len(found.precip_years) < MIN_BASELINE_YEARS
    ]
    return Calibrated(len(sites), too_short), [failure for found in outcomes for failure in found]


def _normals(monitor: Monitor, sites: Sequence[Site]) -> list[fits.Normals]:
    start, end = monitor.settings.baseline
    # Years before any record add nothing but size.
    years = Years(min(max(start, min(site.first_date.year for site in sites)), end), end)
    keys = [site.station_key for site in sites]
    with monitor.db.begin() as conn:
        found = observations.read_weather(
            conn, observations.FILLED_ELEMENTS, keys, date(years.first, 1, 1), date(end, 12, 31)
        )
    weather = lay_out(found, len(sites), years)
    weather["effective_mm"] = effective_precip(weather["precip_mm"])
    rain = usable_years(~np.isnan(weather["precip_mm"]), years)
    heat = usable_years(~np.isnan(weather["tmax_c"] + weather["tmin_c"]), years)
    normals = {
        name: daily_normal(weather[name], _if_enough(rain if name.endswith("_mm") else heat), years)
        for name in fits.NORMALS
    }
    has_any = np.asarray((_if_enough(rain) | _if_enough(heat)).any(axis=1))
    return [
        fits.Normals(
            key,
            [start, end],
            (years.first + np.flatnonzero(rain[i])).tolist(),
            (years.first + np.flatnonzero(heat[i])).tolist(),
            pack(normals, i) if has_any[i] else b"",
        )
        for i, key in enumerate(keys)
    ]


def _if_enough(use_year: BoolArray) -> BoolArray:
    return np.asarray(use_year & (use_year.sum(axis=1, keepdims=True) >= MIN_BASELINE_YEARS))


def _fit_block(monitor: Monitor, sites: Sequence[Site]) -> list[str]:
    failed = isolating(lambda some: _fit_and_save(monitor, some), sites)
    return [f"{site.station_id}: {cause}" for site, cause in failed.items()]


def _fit_and_save(monitor: Monitor, sites: Sequence[Site]) -> None:
    settings, keys = monitor.settings, [site.station_key for site in sites]
    recipes = Recipes(settings)
    with monitor.db.begin() as conn:
        usable = {
            site: (rain, sorted(set(rain) & set(heat)))
            for site, (rain, heat) in zip(sites, fits.read_usable_years(conn, keys), strict=True)
        }
        long = {
            site: years for site, years in usable.items() if len(years[0]) >= MIN_BASELINE_YEARS
        }
        arrays = _fit(conn, settings, long) if long else {}
        packed = {site: pack(arrays, i) for i, site in enumerate(long)}
        for site, (rain, both) in usable.items():
            fit = fits.Fit(
                site.station_key,
                _last_day(settings, site),
                recipes.of_fit(site),
                {part: _outcome(settings, part, rain, both) for part in PARTS},
                packed.get(site, b""),
            )
            fits.save_fit(conn, fit)
        marks.clear(conn, ("weather", "irrigation", "stages"), keys)


def _last_day(settings: Settings, site: Site) -> date:
    return min(site.last_date, date(settings.baseline[1], 12, 31))


def _fit(
    conn: Connection, settings: Settings, usable: dict[Site, tuple[list[int], list[int]]]
) -> Arrays:
    sites = list(usable)
    years = Years(min(site.first_date.year for site in sites), settings.baseline[1])
    last_days = [_last_day(settings, site) for site in sites]
    block = read_block(
        conn, settings, sites, years, last_days, known_until=date(years.last, 12, 31)
    )
    year = np.arange(years.first, years.last + 1)
    rain, both = (
        _if_enough(np.array([np.isin(year, found[i]) for found in usable.values()])) for i in (0, 1)
    )
    start = starting_state(block.awc_mm)
    return {
        **daily.fit_daily(block, rain, both),
        **weekly.fit_weekly(block, both, start),
        **monthly.fit_monthly(block, rain, both, start),
    }


def _outcome(settings: Settings, part: str, rain: list[int], both: list[int]) -> dict[str, Any]:
    years, needs = (rain, "precipitation")
    if part not in ("spi", "mci"):
        years, needs = both, "precipitation and temperature"
    if len(years) >= MIN_BASELINE_YEARS:
        return {"years": years}
    start, end = settings.baseline
    return {
        "reason": f"{len(years)} usable years of {needs} in {start}-{end}; "
        f"{MIN_BASELINE_YEARS} are needed"
    }
