"""The step that fits each station's risk models, and keeps them current."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.batches import map_blocks
from drought_ops._pipeline.monitor import Monitor, describe, recorded
from drought_ops._settings import Settings
from drought_ops._settings.croppings import declared_names
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store import ledger
from drought_ops._store.indices.fit_status import read_borrowers
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.inputs import marks
from drought_ops._store.inputs.sites import Site, claim, read_sites
from drought_ops._store.products import risk_fits as store

_REFIT_DAYS = 30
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
        assessed, wanted = ledger.read(conn, "risk"), _wanted_entries(conn, monitor.settings)
        old = store.last_tried_before(conn, _REFIT_DAYS)
    keys = [
        key
        for key, now in wanted.items()
        if not only_due or key in old or _is_due(assessed.get(key, ledger.Entry()), now)
    ]
    size = max(_BLOCK_STATIONS, -(-len(keys) // _MOST_BLOCKS))
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def assess_block(monitor: Monitor, keys: Sequence[int], rebuild: bool = False) -> RiskAssessed:
    """Try every index at these stations, in one transaction."""
    # Most days nothing is due, and the compiled code need not be loaded.
    from drought_ops._pipeline.products.risk_models import build_model, rate_model
    from drought_ops.science._joint_model import NoModelError

    settings = monitor.settings
    models: dict[store.Subject, store.NewModel] = {}
    rates: dict[int, store.Rates] = {}
    unchanged, attempts, failures = 0, [], []
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        claim(conn, keys)
        wanted, borrowers = _wanted_entries(conn, settings, keys), read_borrowers(conn, keys)
        outdated = store.current_models(conn, keys)
        shaping = {index: _shaping(settings, index) for index in EVENT_INDICES}
        for key, record in _records(conn, settings, list(wanted)):
            index, n_events, n_years = record.index_name, len(record.events.grade), record.n_years
            old, digest, reason = outdated.get((key, index)), _digest(shaping[index], record), None
            if index == "root_zone" and key in borrowers:
                reason = "its climatology is borrowed, so it has no return periods of its own"
            elif old and old.digest == digest and n_years and not rebuild:
                del outdated[key, index]
                unchanged += 1
                if n_years != old.n_years:
                    bootstrap = store.read_bootstrap(conn, old.model_id)
                    rates[old.model_id] = rate_model(settings.event_rules[index], record, bootstrap)
            elif not (n_events or n_years):
                reason = _why_no_data(settings, index)
            else:
                try:
                    models[key, index] = build_model(settings, record, digest)
                except NoModelError as error:
                    reason = str(error)
                except (ArithmeticError, ValueError) as error:  # It must not stop the others.
                    reason = f"the fit failed: {describe(error)}"
                    failures.append(f"{store.station_id(conn, key)}, {index}: {reason}")
            through = wanted[key].done_through
            attempts.append(store.Attempt(key, index, through, n_events, n_years, reason))
        store.retire_models(conn, list(outdated))
        store.add_models(conn, models)
        store.replace_rates(conn, rates)
        store.replace_attempts(conn, attempts)
        ledger.finish(conn, "risk", wanted)
    without_model = sum(attempt.reason is not None for attempt in attempts)
    return RiskAssessed(len(wanted), len(models), unchanged, without_model, failures)


def _wanted_entries(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> dict[int, ledger.Entry]:
    """Return what the ledger would say of each station that has events, were it assessed now."""
    shaping = "".join(_shaping(settings, index) for index in sorted(settings.event_rules))
    own = hashlib.sha256(shaping.encode()).hexdigest()[:16]
    return {
        key: ledger.Entry(events.done_through, f"{own}{events.settings_digest}")
        for key, events in ledger.read(conn, "events", keys).items()
        if events.done_through
    }


def _is_due(entry: ledger.Entry, wanted: ledger.Entry) -> bool:
    """Apply the ledger's rule, but let new days count only once there are a month of them."""
    then, now = entry.done_through or date.min, wanted.done_through or date.min
    through = now if (now - then).days >= _REFIT_DAYS else then
    return entry.due_from(through, wanted.settings_digest) is not None


def _records(
    conn: Connection, settings: Settings, keys: Sequence[int]
) -> Iterator[tuple[int, store.DroughtRecord]]:
    """Yield each station's record of each index, with the station's key."""
    seasons = _season_days(settings, keys, read_sites(conn, keys))
    years = store.read_usable_years(conn, keys, seasons)
    fit, _ = read_parameters(conn, keys, {"event_breaks": (3,)})
    for index in EVENT_INDICES:
        events = store.read_ended_events(conn, keys, index)
        for key, own in zip(keys, fit["event_breaks"], strict=True):
            is_by_rarity = settings.event_rules[index].rarity_years and np.isfinite(own).all()
            breaks = own.tolist() if is_by_rarity else []
            n_years, season_days = years.get((key, index), 0), seasons.get((key, index))
            yield key, store.DroughtRecord(index, events.at(key), n_years, season_days, breaks)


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


def _shaping(settings: Settings, index: str) -> str:
    """Return, as text, the settings that shape an index's models."""
    seasons = [crop.season_days for crop in settings.crops_judged_by(index).values()]
    own = settings.risk_model, settings.risk_bootstrap_samples
    return repr((own, *(seasons or (None,)), settings.event_rules[index].model_dump_json()))


def _digest(shaping: str, record: store.DroughtRecord) -> str:
    """Return a digest of all that shapes a fit. The record's length does not."""
    digest = hashlib.sha256(f"{shaping} season {record.season_days}".encode())
    events = record.events
    measures = events.year, events.duration_days, events.severity, events.grade
    for numbers in (record.rarity_breaks, *measures):
        digest.update(np.array(numbers, "<f4").tobytes())
    return digest.hexdigest()[:32]
