"""Droughts in one station's series of an index.

Events follow run theory (Zhang et al. 2022, 2.3.2), for any index and time step. A flash drought
is soil water that falls fast and stays low (Yuan et al. 2019, 2023), and goes by pentads.
"""

from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, kernel
from drought_ops.science._calendar import Periods

ENDINGS = (None, "relief", "harvest", "no_data")
_ONGOING, _RELIEF, _HARVEST, _NO_DATA = range(4)
# The columns of the whole numbers that the kernels give for each event.
_FIRST, _LAST, _CLOSED, _ENDING, _GRADE, _REACHED = range(6)
_ROW = _REACHED + 4

# Flash droughts, in percentiles of a pentad's water.
_START_PCT, _DROUGHT_PCT = 40.0, 20.0
_LEAST_FALL_PCT = 5.0  # A pentad, on average since the start.
_LEAST_PENTADS = 4
_LEAST_DAYS = 3  # Of a pentad's five.
LONGEST_ONSET = int(_START_PCT / _LEAST_FALL_PCT)


class Rule(NamedTuple):
    """What makes a run of dry steps an event, and what grades it. Lengths count steps.

    With `peak_breaks` low values are dry and the peak gives the grade. With `rarity_years` low
    values are dry too, and severity gives the grade. Otherwise values above the threshold are dry,
    and duration and severity give the grade.
    """

    threshold: float
    end_steps: int  # So many steps without drought end an event; fewer are pooled into it.
    longest_gap_steps: int  # A longer gap in the data ends an event.
    minor_steps: int = 0  # A run no longer than this, and no more severe than the next, is minor.
    minor_severity: float | None = None
    minor_runs_extend: bool = False  # Minor runs are dropped, unless they may extend an event.
    must_reach: float | None = None
    peak_breaks: tuple[float, ...] | None = None
    duration_breaks_days: tuple[float, ...] | None = None
    severity_breaks: tuple[float, ...] | None = None
    rarity_years: tuple[float, ...] | None = None
    rarity_breaks: tuple[float, ...] = (np.inf,) * 3  # The station's severities that are so rare.


class Runs(NamedTuple):
    """One entry per event. Places count steps, and -1 stands for not yet."""

    first: IntArray
    last: IntArray  # the latest dry step
    closed: IntArray  # the step at which its end was certain
    ending: IntArray  # a place in ENDINGS
    grade: IntArray
    reached: IntArray  # (event, grade - 1): the step at which it reached each grade
    severity: FloatArray  # the sum of the absolute values of its dry steps
    peak: FloatArray
    at_rest: BoolArray  # by step: no run or event is open before it


class Flash(NamedTuple):
    """One flash drought. Places count pentads."""

    first: int
    last: int
    onset_pentads: int
    severity: float  # the sum of 40 less each pentad's percentile
    speed: float  # percentiles a pentad, during the onset
    status: str  # provisional, ongoing or ended


def find_runs(
    values: FloatArray,
    rule: Rule,
    *,
    step_days: IntArray | None = None,
    is_harvest: BoolArray | None = None,
) -> Runs:
    """Return the events in one station's series. Steps are one day long unless given.

    A missing step is neither dry nor wet: it does not break a run or count towards an event's end.
    A harvest step ends any event. The result up to a step never depends on later steps.
    """
    harvest = None if is_harvest is None else is_harvest[None]
    places, sizes, at_rest = find_runs_by_row(values[None], rule, step_days, harvest)
    first, last, closed, ending, grade = places[:, :_REACHED].T
    severity, peak = sizes.T
    reached = places[:, _REACHED:_ROW]
    return Runs(first, last, closed, ending, grade, reached, severity, peak, at_rest[0])


def find_runs_by_row(
    values: FloatArray,
    rule: Rule,
    step_days: IntArray | None,
    is_harvest: BoolArray | None,
    firsts: IntArray | None = None,
    rarity_breaks: FloatArray | None = None,
) -> tuple[IntArray, FloatArray, BoolArray]:
    """Do as `find_runs` for each row, from its own first step and with its own rarity breaks.

    Return each event's whole numbers in the order of `Runs`, and then its row; its severity and
    peak; and `at_rest` by row.
    """
    (count, steps), sign = values.shape, -1.0 if rule.peak_breaks or rule.rarity_years else 1.0
    # Single precision is what is stored, and so what a reader compares with the thresholds.
    depth = sign * values.astype(np.float32).astype(float, order="C")
    threshold = sign * float(np.float32(rule.threshold))
    is_dry = depth >= threshold if sign < 0 else depth > threshold
    limits = (
        float(rule.end_steps),
        float(rule.longest_gap_steps),
        float(rule.minor_steps),
        np.inf if rule.minor_severity is None else float(rule.minor_severity),
        float(rule.minor_runs_extend),
        -np.inf if rule.must_reach is None else sign * float(np.float32(rule.must_reach)),
    )
    if rule.peak_breaks:
        breaks = -np.array(rule.peak_breaks, np.float32).astype(float)
    elif rule.rarity_years:
        breaks = np.array(rule.rarity_breaks if rarity_breaks is None else rarity_breaks, float)
    else:
        breaks = np.array(
            [*(rule.duration_breaks_days or ()), *(rule.severity_breaks or ())], float
        )
    at_rest = np.zeros(values.shape, bool)
    places, sizes = _scan_rows(
        depth,
        is_dry,
        np.zeros(values.shape, bool) if is_harvest is None else np.array(is_harvest, order="C"),
        np.arange(steps + 1) if step_days is None else np.append(0, np.cumsum(step_days)),
        limits,
        np.broadcast_to(breaks, (count, breaks.shape[-1])).copy(),
        np.zeros(count, np.int64) if firsts is None else firsts.astype(np.int64),
        at_rest,
    )
    return places, sizes * [1, sign], at_rest


def find_flashes(percentiles: FloatArray) -> list[Flash]:
    """Return the flash droughts in one series of pentad percentiles, from 0 to 100.

    One that is open at the series' end and not yet four pentads long is provisional. A missing
    pentad ends an event, and none starts right after it. No event depends on what came before the
    pentad that precedes it.
    """
    a, found = percentiles.tolist(), []
    starts = (percentiles[1:] < _START_PCT) & (percentiles[:-1] >= _START_PCT)
    for first in (np.flatnonzero(starts) + 1).tolist():
        stop, is_drought = first + 1, a[first] <= _DROUGHT_PCT
        while stop < len(a) and _START_PCT - a[stop] >= _LEAST_FALL_PCT * (stop - first + 1):
            if is_drought and a[stop] >= a[stop - 1]:
                break
            is_drought = is_drought or a[stop] <= _DROUGHT_PCT
            stop += 1
        if not is_drought:
            continue
        onset = stop - first
        while stop < len(a) and a[stop] <= _DROUGHT_PCT:
            stop += 1
        is_long, is_open = stop - first >= _LEAST_PENTADS, stop == len(a)
        if is_long or is_open:
            severity = sum(_START_PCT - value for value in a[first:stop])
            speed = (_START_PCT - a[first + onset - 1]) / onset
            status = "provisional" if not is_long else "ongoing" if is_open else "ended"
            found.append(Flash(first, stop - 1, onset, severity, speed, status))
    return found


def pentad_means(daily: FloatArray, pentads: Periods) -> FloatArray:
    """Average the days by pentad. One with fewer than three known days is NaN."""
    is_known = ~np.isnan(daily)
    days = pentads.sum(is_known)
    return pentads.sum(np.where(is_known, daily, 0)) / np.where(days >= _LEAST_DAYS, days, np.nan)


@kernel
def _grade(days: int, severity: float, peak: float, breaks: FloatArray) -> int:
    """Grade by rarity, by peak or by the table, whose breaks number three, four and five."""
    if len(breaks) == 3:
        return 1 + int((severity > breaks).sum())
    if len(breaks) == 4:
        return max(1, int((peak >= breaks).sum()))
    if days <= breaks[0]:
        return 1
    if days <= breaks[1]:
        return 1 + int(severity > breaks[2])
    return 2 + int(severity > breaks[3]) + int(severity > breaks[4])


@kernel
def _extend(event: IntArray, t: int, grade: int) -> None:
    event[_LAST] = t
    while event[_GRADE] < grade:
        event[_REACHED + event[_GRADE]] = t
        event[_GRADE] += 1


@kernel
def _scan(
    depth: FloatArray,
    is_dry: BoolArray,
    is_harvest: BoolArray,
    elapsed_days: IntArray,
    limits: tuple[float, float, float, float, float, float],
    breaks: FloatArray,
    first: int,
    at_rest: BoolArray,
    places: IntArray,
    sizes: FloatArray,
) -> int:
    """Write one series' events into `places` and `sizes`, and return how many there are."""
    end_steps, longest_gap, minor_steps, minor_severity, minor_extends, must_reach = limits
    e, is_open, in_run = -1, False, False
    # The dry steps that belong to no event yet.
    loose_first, loose_steps, loose_severity, loose_peak = 0, 0, 0.0, 0.0
    wet_steps = gap_steps = 0
    for t in range(first, len(depth)):
        at_rest[t] = not is_open and loose_steps == 0
        ending = _ONGOING
        gap_steps = gap_steps + 1 if np.isnan(depth[t]) else 0
        if is_dry[t]:
            if loose_steps == 0:
                loose_first, loose_severity, loose_peak = t, 0.0, depth[t]
            loose_steps += 1
            loose_severity += abs(depth[t])
            loose_peak = max(loose_peak, depth[t])
            is_minor = loose_steps <= minor_steps and loose_severity <= minor_severity + 1e-7
            counts = not is_minor and loose_peak >= must_reach
            if in_run or counts or (is_open and minor_extends):
                if not is_open:
                    e += 1
                    places[e], sizes[e, 0], sizes[e, 1] = -1, 0.0, loose_peak
                    places[e, _FIRST], places[e, _ENDING], places[e, _GRADE] = loose_first, 0, 0
                sizes[e, 0] += loose_severity
                sizes[e, 1] = max(sizes[e, 1], loose_peak)
                days = elapsed_days[t + 1] - elapsed_days[places[e, _FIRST]]
                _extend(places[e], t, _grade(days, sizes[e, 0], sizes[e, 1], breaks))
                is_open, in_run, loose_steps, wet_steps = True, True, 0, 0
        elif gap_steps == 0:
            wet_steps += 1 + loose_steps  # A dropped run counts as no drought.
            in_run, loose_steps = False, 0
            ending = _RELIEF if wet_steps >= end_steps else _ONGOING
        elif gap_steps > longest_gap:
            ending = _NO_DATA
        if is_harvest[t] and ending == _ONGOING:
            ending = _HARVEST
        if ending != _ONGOING:
            if is_open:
                places[e, _CLOSED], places[e, _ENDING] = t, ending
            is_open, in_run, loose_steps = False, False, 0
    return e + 1


@kernel
def _scan_rows(
    depth: FloatArray,
    is_dry: BoolArray,
    is_harvest: BoolArray,
    elapsed_days: IntArray,
    limits: tuple[float, float, float, float, float, float],
    breaks: FloatArray,
    firsts: IntArray,
    at_rest: BoolArray,
) -> tuple[IntArray, FloatArray]:
    most, done = is_dry.sum(), 0
    places, sizes = np.empty((most, _ROW + 1), np.int64), np.empty((most, 2))
    for s in range(len(depth)):
        series = depth[s], is_dry[s], is_harvest[s], elapsed_days
        found = _scan(
            *series, limits, breaks[s], firsts[s], at_rest[s], places[done:], sizes[done:]
        )
        places[done : done + found, _ROW] = s
        done += found
    return places[:done].copy(), sizes[:done].copy()
