"""Fitting stations on the baseline: first their normals, then each index's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.batches import in_batches, map_blocks, map_stations, raise_for
from drought_ops._pipeline.indices import borrowing, daily, periods
from drought_ops._pipeline.indices.block import Arrays, fit_root_zone, lay_out, read_block
from drought_ops._pipeline.indices.staleness import PARTS, ROOT_ZONE_SETTINGS, Provenance, staleness
from drought_ops._pipeline.indices.state import starting_state
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._settings import Settings
from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store.db.bulk import joined, pack
from drought_ops._store.indices import fit_status, fits
from drought_ops._store.indices.fit_status import FitStatus, read_fit_status, read_without_root_zone
from drought_ops._store.indices.fits import UsableYears
from drought_ops._store.inputs import marks, observations
from drought_ops._store.inputs.sites import Site, read_sites, station_keys
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._weather import daily_normal, if_enough, usable_years


@dataclass(frozen=True)
class Calibrated:
    stations: int
    too_short: list[str]  # the stations for which nothing could be fitted on their own record
    borrowed: int = 0  # Stations that took their root-zone fit from a neighbour.


def calibrate(
    monitor: Monitor, *, station_ids: Sequence[str] = (), only_stale: bool = False
) -> Calibrated:
    """Refit stations. A fit that comes out the same gets no new version."""
    with recorded(monitor, "calibrate"), monitor.db.begin() as guard:
        marks.lock_inputs(guard)
        sites = read_sites(guard, station_keys(guard, station_ids) if station_ids else None)
        if only_stale:
            sites = _unfitted_or_stale(monitor.settings, sites, read_fit_status(guard), refit=True)
        result, failures = _fit_all(monitor, sites)
        raise_for("Calibration", failures)
    return result


def calibrate_new(monitor: Monitor) -> tuple[int, dict[str, str]]:
    """Fit the stations that have no fit yet, and complete the fits of an earlier release.

    Return how many were completed, and what failed.
    """
    with monitor.db.begin() as guard:
        marks.lock_inputs(guard)
        keys = read_without_root_zone(guard)
        every, status = read_sites(guard, keys), read_fit_status(guard, keys)
        sites = _unfitted_or_stale(monitor.settings, every, status, refit=False)
        failures = _fit_all(monitor, sites)[1] if sites else {}
        lacking = list(set(every) - set(sites))
        incomplete = {s for s in lacking if "root_zone" not in status[s.station_key].tried_parts}
        # A station that found no lender takes the first to come within reach.
        due = incomplete | borrowing.choose_lenders(guard, lacking).keys()
        blocks = _fitting_blocks(guard, monitor.settings, list(due))
        failures |= map_stations(monitor, _complete, blocks, "Fitting the root zone")
    return len(incomplete), failures


def _unfitted_or_stale(
    settings: Settings, sites: Sequence[Site], status: Mapping[int, FitStatus], *, refit: bool
) -> list[Site]:
    """Return the stations to fit. One that was too short is tried again whenever it changes."""
    provenance = Provenance(settings)
    return [
        site
        for site in sites
        if (fit := status.get(site.station_key)) is None
        or ((refit or not fit.fitted_parts) and staleness(site, fit, provenance.of_fit(site)))
    ]


def _blocks(settings: Settings, sites: Sequence[Site]) -> list[list[Site]]:
    ordered, end = (
        sorted(sites, key=lambda s: (s.first_date.year, s.station_key)),
        settings.baseline[1],
    )
    return in_batches((site, max(end - site.first_date.year + 1, 1)) for site in ordered)


def _fitting_blocks(
    conn: Connection, settings: Settings, sites: Sequence[Site]
) -> list[list[Site]]:
    """Cut stations into blocks. Borrowers come apart, beside others with the same lenders."""
    young = set(_young(_usable_years(conn, sites)))
    start, end = settings.baseline
    return _blocks(settings, [site for site in sites if site not in young]) + in_batches(
        (site, max(end, site.last_date.year) - min(start, site.first_date.year) + 1)
        for site in sorted(young, key=lambda s: (round(s.lat), s.lon, s.station_key))
    )


def _young(usable: Mapping[Site, UsableYears]) -> list[Site]:
    return [site for site, years in usable.items() if len(years.of_both) < MIN_BASELINE_YEARS]


def _fit_all(monitor: Monitor, sites: Sequence[Site]) -> tuple[Calibrated, dict[str, str]]:
    """Fit stations, while the caller holds the inputs. Normals come first, since they fill gaps."""
    start, end = monitor.settings.baseline
    blocks = _blocks(monitor.settings, sites)
    ordered = [site for block in blocks for site in block]
    normals = [n for found in map_blocks(monitor, _normals, blocks, "Normals") for n in found]
    spans = {site.station_key: (site.first_date, site.last_date) for site in sites}
    with monitor.db.begin() as conn:
        changed = {
            n.station_key: spans[n.station_key] for n in normals if fits.save_normals(conn, n)
        }
        marks.normals_changed(conn, changed)
        blocks = _fitting_blocks(conn, monitor.settings, sites)
    failures = map_stations(monitor, _fit_and_save, blocks, f"Fitting on {start}-{end}")
    too_short = [
        site.station_id
        for site, found in zip(ordered, normals, strict=True)
        if len(found.precip_years) < MIN_BASELINE_YEARS
    ]
    with monitor.db.begin() as conn:
        borrowed = len(fit_status.read_borrowers(conn, list(spans)))
    return Calibrated(len(sites), too_short, borrowed), failures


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
    rain = usable_years(weather["precip_mm"], years)
    heat = usable_years(weather["tmax_c"] + weather["tmin_c"], years)
    use_rain, use_heat = (if_enough(one, MIN_BASELINE_YEARS) for one in (rain, heat))
    normals = {
        name: daily_normal(weather[name], use_rain if name.endswith("_mm") else use_heat, years)
        for name in fits.NORMALS
    }
    return [
        fits.Normals(
            key,
            [start, end],
            (years.first + np.flatnonzero(rain[i])).tolist(),
            (years.first + np.flatnonzero(heat[i])).tolist(),
            pack(normals, i),
        )
        for i, key in enumerate(keys)
    ]


def _fit_and_save(monitor: Monitor, sites: Sequence[Site]) -> None:
    settings, keys = monitor.settings, [site.station_key for site in sites]
    provenance = Provenance(settings)
    with monitor.db.begin() as conn:
        usable = _usable_years(conn, sites)
        long = {
            site: years
            for site, years in usable.items()
            if len(years.of_precip) >= MIN_BASELINE_YEARS
        }
        arrays = _fit(conn, settings, long) if long else {}
        packed = {site: pack(arrays, i) for i, site in enumerate(long)}
        borrowed = _borrow(conn, settings, usable)
        for site, years in usable.items():
            fit = fits.StoredFit(
                site.station_key,
                _last_day(settings, site),
                provenance.of_fit(site),
                {part: _outcome(settings, part, years) for part in PARTS},
                packed.get(site, b""),
            )
            fits.save_fit(conn, _with_loan(fit, borrowed.get(site)))
        marks.fitted(conn, keys)


def _borrow(
    conn: Connection, settings: Settings, usable: Mapping[Site, UsableYears]
) -> dict[Site, borrowing.Borrowed]:
    borrowed = borrowing.borrow(conn, settings, _young(usable))
    taken = [loan for one in borrowed.values() for loan in one.loans]
    fit_status.replace_loans(conn, [site.station_key for site in usable], taken)
    return borrowed


def _with_loan(fit: fits.StoredFit, borrowed: borrowing.Borrowed | None) -> fits.StoredFit:
    if not borrowed:
        return fit
    parts = {**fit.parts, "root_zone": borrowed.outcome}
    return replace(fit, parts=parts, parameters=joined(fit.parameters, borrowed.parameters))


def _last_day(settings: Settings, site: Site) -> date:
    return min(site.last_date, date(settings.baseline[1], 12, 31))


def _fit(
    conn: Connection,
    settings: Settings,
    usable: dict[Site, UsableYears],
    *,
    only_root_zone: bool = False,
) -> Arrays:
    sites = list(usable)
    years = Years(min(site.first_date.year for site in sites), settings.baseline[1])
    last_days = [_last_day(settings, site) for site in sites]
    block = read_block(
        conn, settings, sites, years, last_days, known_until=date(years.last, 12, 31)
    )
    year = np.arange(years.first, years.last + 1)
    rain, both = (
        if_enough(np.array([np.isin(year, own) for own in kind]), MIN_BASELINE_YEARS)
        for kind in zip(*usable.values(), strict=True)
    )
    root_zone, days = fit_root_zone(settings, block.weather, block.fields, both)
    if only_root_zone:
        return root_zone
    start = starting_state(block.awc_mm).papers
    return {
        **daily.fit_daily(block, rain, both),
        **periods.fit_weekly(periods.with_demand(block, days.managed_irrigation_mm), both, start),
        **periods.fit_monthly(block, rain, both, start),
        **root_zone,
    }


def _complete(monitor: Monitor, sites: Sequence[Site]) -> None:
    """Add the root zone to fits that lack it, on their own baseline. Their other parts stay."""
    keys, provenance = [site.station_key for site in sites], Provenance(monitor.settings)
    with monitor.db.begin() as conn:
        stored, usable = fits.read_fits(conn, keys), _usable_years(conn, sites)
        for baseline in {tuple(fit.settings["baseline"]) for fit in stored.values()}:
            settings = monitor.settings.model_copy(update={"baseline": baseline})
            alike = [
                s for s in sites if tuple(stored[s.station_key].settings["baseline"]) == baseline
            ]
            long = {s: usable[s] for s in alike if len(usable[s].of_both) >= MIN_BASELINE_YEARS}
            arrays = _fit(conn, settings, long, only_root_zone=True) if long else {}
            packed = {site: pack(arrays, i) for i, site in enumerate(long)}
            borrowed = _borrow(conn, settings, {site: usable[site] for site in alike})
            for site in alike:
                old, now = stored[site.station_key], provenance.of_fit(site)
                fit = replace(
                    old,
                    settings={**old.settings, **{name: now[name] for name in ROOT_ZONE_SETTINGS}},
                    parts={
                        **old.parts,
                        "root_zone": _outcome(settings, "root_zone", usable[site]),
                    },
                    parameters=joined(old.parameters, packed.get(site, b"")),
                )
                fits.save_fit(conn, _with_loan(fit, borrowed.get(site)))
            # The loans have read the later days, on which no other part depends.
            marks.fitted_after(conn, [s.station_key for s in borrowed], baseline[1])


def _usable_years(conn: Connection, sites: Sequence[Site]) -> dict[Site, UsableYears]:
    found = fits.read_usable_years(conn, [site.station_key for site in sites])
    return dict(zip(sites, found, strict=True))


def _outcome(settings: Settings, part: str, usable: UsableYears) -> dict[str, Any]:
    """Return the years on which a part of the fit rests, or why it has none."""
    years, needs = usable.of_precip, "precipitation"
    if part not in ("spi", "mci"):
        years, needs = usable.of_both, "precipitation and temperature"
    if len(years) >= MIN_BASELINE_YEARS:
        return {"years": years}
    start, end = settings.baseline
    return {
        "reason": f"{len(years)} usable years of {needs} in {start}-{end}; "
        f"{MIN_BASELINE_YEARS} are needed"
        + (f", and {borrowing.NO_LENDER}" * (part == "root_zone"))
    }
