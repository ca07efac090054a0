"""Fit each station's risk models, and keep them current."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.monitor import Monitor, describe, map_blocks, recorded
from drought_ops._settings import Settings
from drought_ops._settings.croppings import declared_names
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.indices.loans import read_borrowers
from drought_ops._store.inputs.sites import Site, read_sites
from drought_ops._store.products import risk as store

_BLOCK_STATIONS = 40
_MOST_BLOCKS = 512  # Airflow maps over no more than 1,024 items.


@dataclass(frozen=True)
class RiskAssessed:
    """Counts of models; a station has up to one for each index."""

    stations: int = 0
    fitted: int = 0
    unchanged: int = 0
    without_model: int = 0
    failures: list[str] = field(default_factory=list)


def assess_risk(monitor: Monitor, only_due: bool = False, rebuild: bool = False) -> RiskAssessed:
    """Try all stations, or those that are due.

    A model whose events and settings are the same keeps its fit, unless `rebuild` is set, and only
    its return periods follow the record's length.
    A fit that fails raises, once all the others are stored.
    """
    with recorded(monitor, "risk"):
        blocks = risk_blocks(monitor, only_due)
        work = partial(assess_block, rebuild=rebuild)
        # Fitting hardly waits for the database, so threads would gain nothing.
        done = map_blocks(monitor, work, blocks, "Fitting risk", processes_from=3)
        if failures := [failure for part in done for failure in part.failures]:
            raise DroughtOpsError("\n".join(failures))
    return RiskAssessed(
        sum(part.stations for part in done),
        sum(part.fitted for part in done),
        sum(part.unchanged for part in done),
        sum(part.without_model for part in done),
    )


def risk_blocks(monitor: Monitor, only_due: bool = False) -> list[list[int]]:
    """Return blocks of station keys for `assess_block`.

    A station is due when it was never tried, when its last try is 30 days old by the clock or by
    its data, or when the settings or the events that had ended by then have changed.
    """
    with monitor.db.begin() as conn:
        keys = store.stations_to_assess(conn, _settings_digest(monitor.settings), only_due=only_due)
    size = max(_BLOCK_STATIONS, -(-len(keys) // _MOST_BLOCKS))
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def assess_block(monitor: Monitor, keys: Sequence[int], rebuild: bool = False) -> RiskAssessed:
    """Try every index at these stations, in one transaction."""
    # Most days nothing is due, and the compiled code need not be loaded.
    from drought_ops._pipeline.products.risk_models import build_model, rate_model
    from drought_ops.science._joint_model import NoModelError

    settings = monitor.settings
    tally: Counter[str] = Counter()
    models: dict[store.Subject, store.NewModel] = {}
    rates: dict[int, store.Rates] = {}
    attempts, failures = [], []
    with monitor.db.begin() as conn:
        stations = store.begin_attempts(conn, keys, _settings_digest(settings))
        seasons = _season_days(settings, keys, read_sites(conn, keys))
        years = store.read_usable_years(conn, keys, seasons)
        outdated = store.current_models(conn, keys)
        fit, _ = read_parameters(conn, keys, {"event_breaks": (3,)})
        own_breaks = {
            key: row.tolist()
            for key, row in zip(keys, fit["event_breaks"], strict=True)
            if np.isfinite(row).all()
        }
        borrowers = read_borrowers(conn, keys)
        for index in EVENT_INDICES:
            rule, shaping = settings.event_rules[index], _shaping(settings, index)
            block = store.read_ended_events(conn, keys, index)
            for key, state in stations.items():
                own = slice(*np.searchsorted(block["station_key"], [key, key + 1]))
                events = {name: column[own] for name, column in block.items()}
                n_events, n_years = len(events["grade"]), years.get((key, index), 0)
                breaks = own_breaks.get(key, []) if rule.rarity_years else []
                season_days, old = seasons.get((key, index)), outdated.get((key, index))
                digest, reason = _digest(shaping, events, season_days, breaks), None
                if index == "root_zone" and key in borrowers:
                    reason = "its climatology is borrowed, so it has no return periods of its own"
                elif old and old.digest == digest and n_years and not rebuild:
                    del outdated[key, index]
                    tally["unchanged"] += 1
                    if n_years != old.n_years:
                        fitted = store.read_fitted(conn, old.model_id)
                        rates[old.model_id] = rate_model(rule, fitted, events, n_years, breaks)
                elif not (n_events or n_years):
                    reason = _why_no_data(settings, index)
                else:
                    try:
                        model = build_model(settings, index, events, n_years, season_days, breaks)
                        model.model["digest"] = digest
                        models[key, index] = model
                    except NoModelError as error:
                        reason = str(error)
                    except (ArithmeticError, ValueError) as error:  # It must not stop the others.
                        reason = f"the fit failed: {describe(error)}"
                        failures.append(f"{store.station_id(conn, key)}, {index}: {reason}")
                tally["without_model"] += reason is not None
                attempt = {"n_events": n_events, "n_years": n_years, "reason": reason}
                attempts.append({"station_key": key, "index_name": index} | state | attempt)
        store.retire_models(conn, list(outdated))
        store.add_models(conn, models)
        store.replace_rates(conn, rates)
        store.record_attempts(conn, attempts)
    return RiskAssessed(
        len(stations), len(models), tally["unchanged"], tally["without_model"], failures
    )


def _season_days(
    settings: Settings, keys: Sequence[int], sites: Sequence[Site]
) -> dict[store.Subject, int]:
    """Return the length of the calendar's season, where an index's events lie within it."""
    lengths = {}
    for name in (name for name, index in EVENT_INDICES.items() if index.is_within_season):
        own = {
            site.station_key: settings.crops_of(site.cropping, site.calendar_province)
            for site in sites
            if site.makes_events(name)
        }
        for key in keys:
            # A station's events outlast a change of its cropping until the next detection.
            if crops := own.get(key) or settings.crops_judged_by(name):
                lengths[key, name] = max(crop.season_days for crop in crops.values())
    return lengths


def _why_no_data(settings: Settings, index: str) -> str:
    if EVENT_INDICES[index].stations == "named_by_crop":
        crops = declared_names(settings)[f"crops_of.{index}"]["en"]
        return f"no usable data: {index} makes events only on rain-fed {crops}"
    return f"no usable data: the station has no {index}"


def _settings_digest(settings: Settings) -> str:
    shaping = "".join(_shaping(settings, index) for index in sorted(settings.event_rules))
    return hashlib.sha256(shaping.encode()).hexdigest()[:16]


def _shaping(settings: Settings, index: str) -> str:
    seasons = [crop.season_days for crop in settings.crops_judged_by(index).values()]
    own = settings.risk_model, settings.risk_bootstrap_samples
    return repr((own, *(seasons or (None,)), settings.event_rules[index].model_dump_json()))


def _digest(
    shaping: str,
    events: Mapping[str, NDArray[Any]],
    season_days: int | None,
    rarity_breaks: Sequence[float],
) -> str:
    digest = hashlib.sha256(f"{shaping} season {season_days}".encode())
    digest.update(np.array(rarity_breaks, "<f4").tobytes())
    for name in ("year", "duration_days", "severity", "grade"):
        digest.update(events[name].astype("<f4").tobytes())
    return digest.hexdigest()[:32]
