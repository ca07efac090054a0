"""Drought events in a caller's series, as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drought_ops.science._public.crop_water import SeasonDates, days_of
from drought_ops.science._public.inputs import ANY, Inputs, Range
from drought_ops.science._public.labels import STATION, Step
from drought_ops.science._published import EVENT_RULES
from drought_ops.science._runs import ENDINGS, Rule, find_runs

_STEPS: dict[str, Step] = {"m_pdsi_scaled": "week", "spei_3": "month"}  # The others are daily.
_BREAK_COUNTS = {"peak_breaks": 4, "duration_breaks_days": 2, "severity_breaks": 3}


def find_events(
    values: ArrayLike,
    *,
    index_name: str = "cwdi_wp",
    first_year: int | None = None,
    maturity: SeasonDates | None = None,
    rule: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return the drought events in an index, by run theory (Zhang et al. 2022, 2.3.2).

    A run is a stretch of dry values. Minor runs are dropped, and runs close together are pooled
    into one event. Its severity is the sum of its dry values, without their sign.

    Parameters
    ----------
    values
        The index. A missing value is NaN, and counts as neither dry nor wet; a long gap ends an
        event.
    index_name
        Which index it is, and so which of the monitor's rules applies: "cwdi_wp" (daily, with the
        paper's rule and grades), "mci" (daily), "m_pdsi_scaled" (weekly) or "spei_3" (monthly).
    first_year
        The year that the series starts with. A series with dates does not need it.
    maturity
        The day on which the crop matures, which ends any event: "MM-DD" for every year, or a list
        of dates.
    rule
        Changes to the rule, by the keys that an event rule has in `config.toml`, such as
        `{"threshold": 0.1, "end_steps": 5}`.

    Returns
    -------
    pandas.DataFrame
        One row per event, with `start_date`, `end_date` (its last dry day), `duration_days`,
        `severity`, `peak`, `grade` (1 light to 4 extreme), `status` ("ended" or "ongoing") and
        `ended_by` ("relief", "harvest" or "no_data"). For several stations, the first columns name
        the station.

    Examples
    --------
    Two runs three days apart are one event:

    >>> deficit = [0.5] * 6 + [0] * 3 + [0.25] * 8 + [0] * 10
    >>> events = find_events(deficit, first_year=2001)
    >>> events[["start_date", "duration_days", "severity", "grade", "status"]]
      start_date  duration_days  severity  grade status
    0 2001-01-01             17       5.0      1  ended
    """
    checked = _rule(index_name, rule or {})
    given = Inputs(_STEPS.get(index_name, "day"), {"values": values}, first_year)
    rows = given.series("values", Range(0, 1) if index_name == "cwdi_wp" else ANY)
    stop = int(given.places.max()) + 1
    starts, ends = given.starts[:stop], given.ends[:stop]
    step_days = (ends - starts).astype(int) + 1
    is_harvest = np.zeros(stop, bool)
    if maturity is not None:
        days = days_of(maturity, given.years, "maturity")
        is_harvest[np.searchsorted(ends, days[(days >= starts[0]) & (days <= ends[-1])])] = True

    found = [find_runs(r[:stop], checked, step_days=step_days, is_harvest=is_harvest) for r in rows]
    first, last, ending, grade, severity, peak = (
        np.concatenate([getattr(runs, name) for runs in found])
        for name in ("first", "last", "ending", "grade", "severity", "peak")
    )
    elapsed = np.append(0, np.cumsum(step_days))
    return by_station(given, [len(runs.first) for runs in found]).assign(
        start_date=starts[first],
        end_date=ends[last],
        duration_days=elapsed[last + 1] - elapsed[first],
        severity=severity,
        peak=peak,
        grade=grade,
        status=np.where(ending == ENDINGS.index(None), "ongoing", "ended"),
        ended_by=np.array(ENDINGS)[ending],
    )


def by_station(given: Inputs, counts: Sequence[int]) -> pd.DataFrame:
    """Return the columns that name the stations, with so many rows for each."""
    stations = pd.DataFrame([given.station_labels(row) for row in range(given.count)])
    stations = stations.rename(columns=lambda dim: _column(dim, stations.shape[1]))
    return stations.take(np.repeat(range(given.count), counts)).reset_index(drop=True)


def _column(dim: Any, dims: int) -> str:
    """A plain array's dimensions have numbers in place of names."""
    if dim == STATION or (dim == 0 and dims == 1):
        return "station"
    return f"axis_{dim}" if isinstance(dim, int) else str(dim)


def _rule(index_name: str, changes: Mapping[str, Any]) -> Rule:
    if index_name not in EVENT_RULES:
        raise ValueError(f"index_name {index_name!r} is not one of {', '.join(EVENT_RULES)}")
    usual = EVENT_RULES[index_name]
    offered = [key for key in Rule._fields if not key.startswith("rarity_")]
    keys = [key for key in offered if key in usual or key not in _BREAK_COUNTS]
    checked: dict[str, Any] = {}
    for key, value in {**usual, **changes}.items():
        if key not in keys:
            raise ValueError(f"the rule of {index_name} has no {key!r}, but {', '.join(keys)}")
        count = _BREAK_COUNTS.get(key)
        if value is None and key in ("minor_severity", "must_reach"):
            continue
        numbers = np.asarray(value)
        is_numeric = numbers.dtype.kind in "biuf" and np.isfinite(numbers).all()
        if not is_numeric or numbers.shape != ((count,) if count else ()):
            raise ValueError(
                f"the rule's {key} must be {f'{count} numbers' if count else 'a number'}"
            )
        checked[key] = tuple(numbers.tolist()) if count else value
    return Rule(**checked)
