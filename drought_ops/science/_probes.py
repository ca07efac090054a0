"""Soil readings as corrections of the root-zone index, each judged against its own probe.

A probe is one depth at one site. Probes differ from each other more than years do, so a reading
says only how unusual it is for its probe and season. All of it looks back in time, never ahead.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, inlined, kernel, rows_of
from drought_ops.science._calendar import DateArray, Days

STATUSES = ("learning", "in use", "stuck", "jumped", "drifted")
_LEARNING, _IN_USE, _STUCK, _JUMPED, _DRIFTED = range(5)
DEEPEST_CM = 50
NEVER = -(10**6)
_TRUST = 0.75  # The part of its disagreement with the model that a whole profile corrects.
_FADES_IN_DAYS = 30.0
_NEGLIGIBLE = 0.05
_LAYER_CM = 10
_REACH_CM = 10  # A probe speaks for the layers whose middle is this near; a deep one, further.

_MONTHS = 12
_SEASON_MONTHS = 1.5  # A reading teaches the months within this distance.
_LONGEST_WEIGHT_DAYS = 10  # A reading stands for the days since the last, up to so many.
_ENOUGH_DAYS = 45.0  # A whole year of readings gives each month this weight.
_LEAST_SPREAD_PCT = 0.2
_LARGEST_SKEW = 1.5
_PROFILE_SPREAD = 1.15  # A mean over depths varies less than each depth does, by about this.
_STUCK_READINGS, _STUCK_DAYS, _STUCK_WHILE_INDEX_MOVES = 4, 10, 1.5
_JUMP, _JUMP_WITHIN_DAYS, _WETTING_MM = 4.0, 15, 3.0
_DRIFT, _DRIFT_DAYS, _AGREES_AGAIN = 2.0, 60.0, 1.0
_LEARNS_AGAIN_AFTER_DAYS = 365

STATE = np.dtype(
    [
        ("site_key", "<i8"),
        ("depth_cm", "<f8"),
        ("is_relative", "<i8"),  # Its readings are shares of field capacity, not of volume.
        ("status", "<i8"),
        ("status_since", "<i8"),  # Days are counted from 1970.
        ("last_day", "<i8"),
        ("last_pct", "<f8"),
        ("last_gap", "<f8"),  # The latest reading's score less the model's; NaN while learning.
        ("last_supply_mm", "<f8"),  # The running total of rain and irrigation on `last_day`.
        ("mean_gap", "<f8"),
        ("same_readings", "<i8"),
        ("same_since", "<i8"),
        ("same_lowest", "<f8"),  # The model's range while the reading has not changed.
        ("same_highest", "<f8"),
        # Weighted sums by month of 1, the reading, its square and cube, the index and its square.
        ("sums", "<f8", (_MONTHS, 6)),
    ]
)
Probes = NDArray[np.void]
_IDENTITY = ("site_key", "depth_cm", "is_relative")


class SoilReadings(NamedTuple):
    """One entry for each reading, in the order of station and day."""

    row: IntArray  # of the station
    day: DateArray
    site_key: IntArray  # Any number that tells one soil site from another.
    depth_cm: FloatArray
    is_relative: BoolArray  # It is a share of field capacity, and not of volume.
    value_pct: FloatArray
    is_own: BoolArray  # It was taken at the station, and not at a soil site tied to it.


class ProbeReadings(NamedTuple):
    """One station's readings, in the order of their days."""

    place: IntArray  # of the day
    probe: IntArray
    value_pct: FloatArray


def disagreements(
    readings: SoilReadings,
    known: Sequence[Probes],
    span: Days,
    index: FloatArray,
    supplied_mm: FloatArray,
    is_readable: BoolArray,
) -> tuple[FloatArray, FloatArray, list[Probes]]:
    """Return `profile_gaps` by station and day, and each station's probes after the last day.

    Readings count only within the span, and on the days that are marked as readable.
    """
    gap, coverage = np.zeros((2, *index.shape))
    after, days = list(known), index.shape[1]
    place = span.place(readings.day)
    used = np.flatnonzero((place >= 0) & (place < days))
    used = used[is_readable[readings.row[used], place[used]]]
    rows, firsts = np.unique(readings.row[used], return_index=True)
    first_day = int(span.days[0].astype(np.int64))
    for row, entries in zip(rows.tolist(), np.split(used, firsts)[1:], strict=True):
        own, on_day = rows_of(readings, entries), place[entries]
        probes, probe = _with_new_probes(known[row], own)
        by_probe = ProbeReadings(on_day, probe, own.value_pct.astype(float))
        gaps = judge(probes, by_probe, index[row], supplied_mm[row], span.slot, first_day)
        after[row] = probes[probes["last_day"] != NEVER]
        # A station's own readings come before those of the soil sites tied to it.
        has_own = np.bincount(on_day, own.is_own & ~np.isnan(gaps), days) > 0
        gaps[has_own[on_day] & ~own.is_own] = np.nan
        gap[row], coverage[row] = profile_gaps(on_day, own.depth_cm, gaps, days)
    return gap, coverage, after


def new_probes(count: int) -> Probes:
    probes = np.zeros(count, STATE)
    probes["last_day"] = probes["status_since"] = NEVER
    probes["last_pct"] = probes["last_gap"] = np.nan
    return probes


def judge(
    probes: Probes,
    readings: ProbeReadings,
    index: FloatArray,
    supplied_mm: FloatArray,
    slot: IntArray,
    first_day: int,
) -> FloatArray:
    """Update the probes, and return each reading's score less the model's index.

    `supplied_mm` is the running total of rain and irrigation by day. The result is NaN where the
    probe is still learning or is set aside, and on days without an index.
    """
    gaps = np.full(len(readings.place), np.nan)
    _judge(probes, readings, index, supplied_mm, slot, first_day, gaps)
    return gaps


def profile_gaps(
    place: IntArray, depth_cm: FloatArray, gaps: FloatArray, days: int
) -> tuple[FloatArray, FloatArray]:
    """Return by day the mean gap of the measured layers, and their share of the top 50 cm."""
    is_used = ~np.isnan(gaps)
    place, depth_cm, gaps = place[is_used], depth_cm[is_used], gaps[is_used]
    total, layers = np.zeros(days), np.zeros(days)
    middles_cm = np.arange(_LAYER_CM / 2, DEEPEST_CM, _LAYER_CM)
    for middle_cm in middles_cm:
        is_near = np.abs(depth_cm - middle_cm) <= np.maximum(_REACH_CM, 0.3 * depth_cm)
        count = np.bincount(place[is_near], minlength=days)
        total += np.bincount(place[is_near], gaps[is_near], days) / np.maximum(count, 1)
        layers += count > 0
    return total / np.maximum(layers, 1), layers / len(middles_cm)


def corrections(gap: FloatArray, coverage: FloatArray, start: FloatArray) -> FloatArray:
    """Return what to add to the index, by station and day.

    A day with readings sets it. After that it fades. `start` is its value the day before.
    """
    out = np.empty(gap.shape)
    _fade(gap, coverage, start, out)
    return out


def _with_new_probes(known: Probes, readings: SoilReadings) -> tuple[Probes, IntArray]:
    """Return the known probes and those that readings name, in order, and each reading's probe."""
    both = [np.concatenate([known[name], getattr(readings, name)]) for name in _IDENTITY]
    site_key, depth_cm, is_relative = both
    code = (site_key * 10_000 + np.rint(depth_cm * 100)) * 2 + is_relative
    _, first, probe = np.unique(code, return_index=True, return_inverse=True)
    probes = new_probes(len(first))
    for name, values in zip(_IDENTITY, both, strict=True):
        probes[name] = values[first]
    probes[probe[: len(known)]] = known
    return probes, probe[len(known) :]


@inlined
def _month_weight(slot: int, month: int, reach: float) -> float:
    away = abs(slot * _MONTHS / 365 - month)
    return max(1 - min(away, _MONTHS - away) / reach, 0.0)


@kernel
def _score(sums: FloatArray, slot: int, value: float) -> float:
    """Give the reading the mean and spread that the index had on the same days of this season.

    A soil that is often near its driest or wettest has skewed readings, so the score is that of a
    gamma distribution with their skew (Wilson and Hilferty 1931).
    """
    weight = x = xx = xxx = z = zz = 0.0
    for month in range(_MONTHS):
        part = _month_weight(slot, month, 1.0)
        weight, x = weight + part * sums[month, 0], x + part * sums[month, 1]
        xx, xxx = xx + part * sums[month, 2], xxx + part * sums[month, 3]
        z, zz = z + part * sums[month, 4], zz + part * sums[month, 5]
    if weight < _ENOUGH_DAYS:
        return np.nan
    x, xx, xxx, z, zz = x / weight, xx / weight, xxx / weight, z / weight, zz / weight
    spread = max(np.sqrt(max(xx - x**2, 0.0)), _LEAST_SPREAD_PCT)
    skew = min(max((xxx - 3 * x * xx + 2 * x**3) / spread**3, -_LARGEST_SKEW), _LARGEST_SKEW)
    score = (value - x) / spread
    if abs(skew) > 0.01:
        # Near the distribution's bound the curve is continued straight: a sample has no true bound.
        bent = max(1 + skew * score / 2, 0.2)
        root = np.cbrt(bent)
        score = 6 / skew * (root - 1) + skew / 6 + (score - (bent - 1) * 2 / skew) / root**2
    return float(z + _PROFILE_SPREAD * score * np.sqrt(max(zz - z**2, 0.0)))


@kernel
def _is_stuck(probe: Any, day: int, value: float, index: float) -> bool:
    if value != probe.last_pct:
        probe.same_readings, probe.same_since = 0, day
        probe.same_lowest = probe.same_highest = index
    probe.same_readings += 1
    probe.same_lowest = min(probe.same_lowest, index)
    probe.same_highest = max(probe.same_highest, index)
    return bool(
        probe.same_readings >= _STUCK_READINGS
        and day - probe.same_since >= _STUCK_DAYS
        and probe.same_highest - probe.same_lowest >= _STUCK_WHILE_INDEX_MOVES
    )


@kernel
def _status(probe: Any, day: int, gap: float, wetting_mm: float) -> int:
    """Judge a probe that is not stuck."""
    if np.isnan(gap):
        return int(probe.status) if probe.status > _STUCK else _LEARNING
    since, change = day - probe.last_day, gap - probe.last_gap
    probe.mean_gap += (gap - probe.mean_gap) * min(since, _LONGEST_WEIGHT_DAYS) / _DRIFT_DAYS
    if probe.status == _JUMPED:
        return _IN_USE if abs(gap) < _AGREES_AGAIN else _JUMPED
    if probe.status == _DRIFTED:
        return _IN_USE if abs(probe.mean_gap) < _AGREES_AGAIN else _DRIFTED
    is_explained = change > 0 and wetting_mm >= _WETTING_MM
    is_sudden = since <= _JUMP_WITHIN_DAYS and abs(change) > _JUMP and not is_explained
    if is_sudden and abs(gap) > _DRIFT:
        return _JUMPED
    return _DRIFTED if abs(probe.mean_gap) > _DRIFT else _IN_USE


@kernel
def _judge(
    probes: Probes,
    readings: ProbeReadings,
    index: FloatArray,
    supplied_mm: FloatArray,
    slot: IntArray,
    first_day: int,
    gaps: FloatArray,
) -> None:
    for i in range(len(gaps)):
        t, value = readings.place[i], readings.value_pct[i]
        probe: Any = probes[readings.probe[i]]
        z, day = index[t], first_day + t
        if np.isnan(z):
            continue
        # One that stays away for a year was probably moved or replaced.
        if probe.status > _STUCK and day - probe.status_since > _LEARNS_AGAIN_AFTER_DAYS:
            probe.sums[:] = 0.0
            probe.status, probe.status_since, probe.mean_gap = _LEARNING, day, 0.0
        gap = _score(probe.sums, slot[t], value) - z
        status = _STUCK
        if not _is_stuck(probe, day, value, z):
            status = _status(probe, day, gap, supplied_mm[t] - probe.last_supply_mm)
        if status != probe.status or probe.last_day == NEVER:
            probe.status, probe.status_since = status, day
        if status == _IN_USE:
            gaps[i] = min(max(gap, -_DRIFT), _DRIFT)
        if status <= _IN_USE:
            days = min(day - probe.last_day, _LONGEST_WEIGHT_DAYS)
            for month in range(_MONTHS):
                weight = days * _month_weight(slot[t], month, _SEASON_MONTHS)
                for term, amount in enumerate((1.0, value, value**2, value**3, z, z**2)):
                    probe.sums[month, term] += weight * amount
        probe.last_day, probe.last_pct, probe.last_gap = day, value, gap
        probe.last_supply_mm = supplied_mm[t]


@kernel
def _fade(gap: FloatArray, coverage: FloatArray, start: FloatArray, out: FloatArray) -> None:
    for s in range(len(gap)):
        value = start[s]
        for t in range(gap.shape[1]):
            if coverage[s, t] > 0:
                value = _TRUST * coverage[s, t] * gap[s, t]
            elif value != 0:
                value *= np.exp(-1 / _FADES_IN_DAYS)
                value = value if abs(value) >= _NEGLIGIBLE else 0.0
            out[s, t] = value
