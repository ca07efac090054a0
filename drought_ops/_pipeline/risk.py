"""Fit each station's risk models, and keep them current."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.monitor import Monitor, describe, recorded
from drought_ops._pipeline.parallel import map_blocks
from drought_ops._settings import Settings
from drought_ops._settings.agronomy import IndexName
from drought_ops._store import risk as store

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


def assess_risk(monitor: Monitor, only_due: bool = False) -> RiskAssessed:
    """Fit all stations, or those that are due. The same events and settings store nothing new.

    A fit that fails raises, once all the others are stored.
    """
    with recorded(monitor, "risk"):
        blocks = risk_blocks(monitor, only_due)
        # Fitting hardly waits for the database, so threads would gain nothing.
        done = map_blocks(monitor, assess_block, blocks, "Fitting risk", processes_from=3)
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


def assess_block(monitor: Monitor, keys: Sequence[int]) -> RiskAssessed:
    """Try every index at these stations, in one transaction."""
    # Most days nothing is due, and the compiled code need not be loaded.
    from drought_ops._pipeline.risk_models import STEP_DAYS, build_model
    from drought_ops.science._risk import NoModelError

    settings = monitor.settings
    tally: Counter[str] = Counter()
    models: dict[store.Subject, store.NewModel] = {}
    attempts, failures = [], []
    with monitor.db.begin() as conn:
        stations = store.begin_attempts(conn, keys, _settings_digest(settings))
        years = store.read_usable_years(conn, keys, season_days(settings))
        outdated = store.current_digests(conn, keys)
        for index in STEP_DAYS:
            block = store.read_ended_events(conn, keys, index)
            longest_days = season_days(settings) if index == "cwdi_wp" else None
            for key, state in stations.items():
                own = slice(*np.searchsorted(block["station_key"], [key, key + 1]))
                events = {name: column[own] for name, column in block.items()}
                n_events, n_years = len(events["grade"]), years.get((key, index), 0)
                digest, reason = _digest(settings, index, events, n_years), None
                if outdated.get((key, index)) == digest:
                    del outdated[key, index]
                    tally["unchanged"] += 1
                elif not (n_events or n_years):
                    reason = _why_no_data(index)
                else:
                    try:
                        model = build_model(settings, index, events, n_years, longest_days)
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
        store.record_attempts(conn, attempts)
    return RiskAssessed(
        len(stations), len(models), tally["unchanged"], tally["without_model"], failures
    )


def season_days(settings: Settings) -> int:
    """Return the length of the calendar's spring maize season."""
    maize = settings.crops["spring_maize"]
    return maize.age_days(maize.maturity) + 1


def _why_no_data(index: IndexName) -> str:
    if index == "cwdi_wp":
        return "no usable data: cwdi_wp makes events only on rain-fed spring maize"
    return f"no usable data: the station has no {index}"


def _settings_digest(settings: Settings) -> str:
    shaping = "".join(_shaping(settings, index) for index in sorted(settings.event_rules))
    return hashlib.sha256(shaping.encode()).hexdigest()[:16]


def _shaping(settings: Settings, index: IndexName) -> str:
    season = season_days(settings) if index == "cwdi_wp" else None
    own = settings.risk_model, settings.risk_bootstrap_samples
    return repr((own, season, settings.event_rules[index].model_dump_json()))


def _digest(
    settings: Settings, index: IndexName, events: Mapping[str, NDArray[Any]], n_years: int
) -> str:
    digest = hashlib.sha256(f"{_shaping(settings, index)} {n_years}".encode())
    for name in ("year", "duration_days", "severity", "grade"):
        digest.update(events[name].astype("<f4").tobytes())
    return digest.hexdigest()[:32]
