"""Droughts in a caller's series: events, flash droughts, and the model of their risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drought_ops.science import _joint_model
from drought_ops.science._arrays import FloatArray
from drought_ops.science._public import inputs
from drought_ops.science._public.crop_water import SeasonDates, season_dates
from drought_ops.science._public.inputs import FEWEST_YEARS, Inputs, Labelled, Range, warn
from drought_ops.science._public.labels import STATION, Given, Step, arranged, read
from drought_ops.science._published import EVENT_RULES
from drought_ops.science._runs import ENDINGS, Flash, Rule, find_flashes, find_runs, pentad_means

_STEPS: dict[str, Step] = {"m_pdsi_scaled": "week", "spei_3": "month"}  # The others are daily.
_BREAK_COUNTS = {"peak_breaks": 4, "duration_breaks_days": 2, "severity_breaks": 3}

_PAPERS_RULE = EVENT_RULES["cwdi_wp"]


@dataclass(frozen=True)
class RiskModel:
    """A fitted model of drought duration and severity, as `fit_risk` returns it.

    Its methods take numbers or arrays, keep their labels, and give NaN for NaN.

    Attributes
    ----------
    n_events, n_years
        How many events were fitted, and in how many years they were found.
    duration_dist, severity_dist
        The chosen families of distribution.
    duration_parameters, severity_parameters
        Shape and scale (gamma, weibull), mean and standard deviation (normal; lognormal, of the
        logarithm), or the mean (exponential, poisson).
    copula, theta
        The chosen copula and its parameter.
    kendall_tau, spearman_rho, pearson_r
        The correlation of duration and severity.
    aic
        Every candidate's AIC by family, under "duration", "severity" and "copula".
    warnings
        Reasons to doubt the fit, such as a failed Kolmogorov-Smirnov test.
    """

    n_events: int
    n_years: float
    duration_dist: str
    duration_parameters: tuple[float, ...]
    severity_dist: str
    severity_parameters: tuple[float, ...]
    copula: str
    theta: float
    kendall_tau: float
    spearman_rho: float
    pearson_r: float
    aic: dict[str, dict[str, float]] = field(repr=False)
    warnings: tuple[str, ...]
    _joint: _joint_model.JointModel[Any, Any] = field(repr=False, compare=False)

    def probability(
        self, duration_days: ArrayLike, severity: ArrayLike, *, either: bool = False
    ) -> Labelled:
        """Return the chance that an event is at least this long and this severe (eq. 9).

        With `either`, it is the chance that it is at least this long or this severe.
        """
        lead, days, size = _pair(duration_days, severity)
        exceeded = self._joint.either_exceeded if either else self._joint.both_exceeded
        return _like(lead, exceeded(days, size), "probability")

    def return_period(
        self, duration_days: ArrayLike, severity: ArrayLike, *, either: bool = False
    ) -> Labelled:
        """Return the years between events at least this long and this severe (eq. 11 and 12).

        With `either`, one of the two is enough. It is infinite for what cannot happen.
        """
        lead, days, size = _pair(duration_days, severity)
        chance = self.probability(days, size, either=either)
        years = _joint_model.return_period_years(self.n_years, self.n_events, chance)
        return _like(lead, years, "return_period_years")

    def severity_at_most(self, severity: ArrayLike, *, given_days: ArrayLike) -> Labelled:
        """Return the chance of at most this severity, in an event at least that long (eq. 7)."""
        lead, days, size = _pair(given_days, severity)
        return _like(lead, self._joint.severity_at_most(size, given_days=days), "probability")

    def duration_at_most(self, duration_days: ArrayLike, *, given_severity: ArrayLike) -> Labelled:
        """Return the chance of at most this duration, in an event at least that severe (eq. 8)."""
        lead, days, size = _pair(duration_days, given_severity)
        return _like(lead, self._joint.duration_at_most(days, given_severity=size), "probability")

    def grade_probabilities(
        self,
        duration_breaks_days: tuple[float, float] = tuple(_PAPERS_RULE["duration_breaks_days"]),
        severity_breaks: tuple[float, float, float] = tuple(_PAPERS_RULE["severity_breaks"]),
    ) -> FloatArray:
        """Return the chances of a light, moderate, severe and extreme event (table 1)."""
        return self._joint.grade_probabilities(duration_breaks_days, severity_breaks)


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
    rows = given.series("values", Range(0, 1) if index_name == "cwdi_wp" else inputs.ANY)
    stop = int(given.places.max()) + 1
    starts, ends = given.starts[:stop], given.ends[:stop]
    step_days = (ends - starts).astype(int) + 1
    is_harvest = np.zeros(stop, bool)
    if maturity is not None:
        days = season_dates(maturity, given.years, "maturity")
        is_harvest[np.searchsorted(ends, days[(days >= starts[0]) & (days <= ends[-1])])] = True

    found = [find_runs(r[:stop], checked, step_days=step_days, is_harvest=is_harvest) for r in rows]
    first, last, ending, grade, severity, peak = (
        np.concatenate([getattr(runs, name) for runs in found])
        for name in ("first", "last", "ending", "grade", "severity", "peak")
    )
    elapsed = np.append(0, np.cumsum(step_days))
    return _by_station(given, [len(runs.first) for runs in found]).assign(
        start_date=starts[first],
        end_date=ends[last],
        duration_days=elapsed[last + 1] - elapsed[first],
        severity=severity,
        peak=peak,
        grade=grade,
        status=np.where(ending == ENDINGS.index(None), "ongoing", "ended"),
        ended_by=np.array(ENDINGS)[ending],
    )


def flash_droughts(
    values: ArrayLike, *, first_year: int | None = None, baseline: tuple[int, int] | None = None
) -> pd.DataFrame:
    """Return the flash droughts in a series of root-zone water (Yuan et al. 2019, 2023).

    A pentad is five days; a year has 73, and 29 February joins the twelfth. A flash drought's onset
    takes the water from the 40th percentile or above to the 20th or below, by at least 5 a pentad.
    Its recovery lasts while the water stays there, and the two must total four pentads.

    Parameters
    ----------
    values
        Each pentad's percentile, from 0 to 100. With `baseline`, the daily water itself, in any
        unit. A missing value is NaN. A missing pentad ends an event, and none starts just after.
    first_year
        The year that the series starts with. A series with dates does not need it, and percentiles
        may go without either.
    baseline
        For daily water: the first and last year that each pentad's mean is ranked among. A pentad
        needs three known days, and an unfinished last one is left out.

    Returns
    -------
    pandas.DataFrame
        One row per event, with `start_pentad` and `end_pentad` (counted from 0 at the start of the
        first year, both included), `duration_pentads`, `onset_pentads`, `severity` (the sum of 40
        less each percentile), `speed` (the onset's fall below 40, a pentad), `status` ("ended" or
        "ongoing") and `is_provisional` (ongoing, and not yet four pentads long). Where the year is
        known, also `start_date` and `end_date`. For several stations, the first columns name the
        station.

    Examples
    --------
    >>> events = flash_droughts([55, 30, 12, 15, 18, 45], first_year=2001)
    >>> events[["start_date", "duration_pentads", "onset_pentads", "severity", "speed"]]
      start_date  duration_pentads  onset_pentads  severity  speed
    0 2001-01-06                 4              2      85.0   14.0
    """
    has_year = first_year is not None or read(values, "values").dates is not None
    if baseline is None:
        given = Inputs("pentad", {"values": values}, first_year, needs_year=False)
        rows = given.series("values", Range(0, 100, "percent, unless a baseline is given"))
        rows, starts, ends = rows[:, : int(given.places.max()) + 1], given.starts, given.ends
        if 0 < np.fmax.reduce(rows, axis=None) <= 1:
            warn("values never exceed 1, but percentiles run from 0 to 100")
    else:
        given = Inputs("day", {"values": values}, first_year)
        years = given.years
        starts, ends = years.days[years.pentads.starts], years.days[years.pentads.ends]
        rows = _percentiles(given, baseline)[:, ends <= given.starts[given.places.max()]]
    found = [find_flashes(row) for row in rows]
    flashes = pd.DataFrame([flash for row in found for flash in row], columns=list(Flash._fields))
    first, last = (flashes[name].to_numpy(int) for name in ("first", "last"))
    return _by_station(given, [len(row) for row in found]).assign(
        **({"start_date": starts[first], "end_date": ends[last]} if has_year else {}),
        start_pentad=first,
        end_pentad=last,
        duration_pentads=last - first + 1,
        onset_pentads=flashes["onset_pentads"].to_numpy(int),
        severity=flashes["severity"].to_numpy(float),
        speed=flashes["speed"].to_numpy(float),
        status=np.where(flashes["status"] == "ended", "ended", "ongoing"),
        is_provisional=(flashes["status"] == "provisional").to_numpy(bool),
    )


def fit_risk(
    duration_days: ArrayLike,
    severity: ArrayLike,
    *,
    n_years: float,
    longest_days: int | None = None,
    step_days: float = 1.0,
    as_paper: bool = False,
) -> RiskModel:
    """Fit a copula model to the duration and severity of events (Zhang et al. 2022, 2.3.3-2.3.6).

    Each distribution is the best by AIC of those that pass the Kolmogorov-Smirnov test. The copula
    is the best by AIC of Clayton, Frank, Gumbel-Hougaard, Galambos and Plackett.

    Parameters
    ----------
    duration_days, severity
        One value for each ended event of one station; at least 10 events are needed. An event with
        a missing value is left out, with a warning.
    n_years
        How many years with usable data the events come from, those without an event included.
    longest_days
        The length of the season, which no event can outlast. Durations are truncated there.
    step_days
        The length of the index's step: 1 for days, 365.25 / 52 for weeks, 365.25 / 12 for months.
    as_paper
        Forces the paper's model: exponential durations, gamma severities and Clayton's copula, with
        no truncation.

    Returns
    -------
    RiskModel
        The model, with `return_period(duration_days, severity)` in years.

    Examples
    --------
    >>> days = [6, 8, 11, 14, 17, 22, 28, 35, 44, 56, 71, 95]
    >>> severity = [0.4, 1.1, 0.9, 2.5, 4.0, 3.1, 8.2, 7.0, 15.5, 13.0, 29.0, 41.0]
    >>> model = fit_risk(days, severity, n_years=20, as_paper=True)
    >>> model.return_period([30, 60], [7.5, 30]).round(1)
    array([ 4.3, 30.6])
    """
    _, days, size = _pair(duration_days, severity)
    if days.ndim != 1 or days.shape != size.shape:
        raise ValueError("duration_days and severity must each hold one value per event")
    lengths = {"n_years": n_years, "step_days": step_days}
    if longest_days is not None:
        lengths["longest_days"] = longest_days
    for name, value in lengths.items():
        if not (value and 1 <= value < np.inf):
            raise ValueError(f"{name} must be at least 1, not {value!r}")
    if longest_days is not None and step_days != 1:
        raise ValueError("longest_days is for a daily index, whose step_days is 1")
    is_known = ~np.isnan(days + size)
    if not is_known.all():
        warn(f"{np.sum(~is_known)} of {len(days)} events have a missing value, and are left out")
    fit = _joint_model.fit_risk(
        days[is_known],
        size[is_known],
        step_days=step_days,
        longest_days=longest_days,
        as_paper=as_paper,
    )
    joint = fit.model
    return RiskModel(
        n_events=int(is_known.sum()),
        n_years=n_years,
        duration_dist=joint.duration.family,
        duration_parameters=tuple(joint.duration.used_parameters),
        severity_dist=joint.severity.family,
        severity_parameters=tuple(joint.severity.used_parameters),
        copula=joint.copula.family,
        theta=float(joint.copula.theta),
        kendall_tau=fit.kendall_tau,
        spearman_rho=fit.spearman_rho,
        pearson_r=fit.pearson_r,
        aic={
            "duration": {one.marginal.family: one.aic for one in fit.durations},
            "severity": {one.marginal.family: one.aic for one in fit.severities},
            "copula": {one.family: one.aic for one in fit.copulas},
        },
        warnings=tuple(fit.warnings),
        _joint=joint,
    )


def _by_station(given: Inputs, counts: Sequence[int]) -> pd.DataFrame:
    """Return the columns that name the stations, with so many rows for each."""
    stations = pd.DataFrame([given.station_labels(row) for row in range(given.count)])
    stations = stations.rename(columns=lambda dim: _column(dim, stations.shape[1]))
    return stations.take(np.repeat(range(given.count), counts)).reset_index(drop=True)


def _column(dim: Any, dims: int) -> str:
    """Name a dimension's column. A plain array's dimensions have numbers in place of names."""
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


def _percentiles(given: Inputs, baseline: tuple[int, int]) -> FloatArray:
    """Rank each pentad's mean among the baseline's: the r-th of n is at 100 r / (n + 1)."""
    years, daily = given.years, np.full((given.count, len(given.years.days)), np.nan)
    given.in_baseline(baseline)
    daily[:, years.place(given.starts)] = given.series("values")
    means = pentad_means(daily, years.pentads).reshape(given.count, len(years), -1)
    usual = means[:, int(baseline[0]) - years.first : int(baseline[1]) - years.first + 1]
    count = (~np.isnan(usual)).sum(axis=1)
    need = f"a pentad needs {FEWEST_YEARS} years of the baseline"
    given.check_samples(count < FEWEST_YEARS, daily, need)
    ranks = np.full(means.shape, 0.5)
    for year in np.moveaxis(usual, 1, 0):
        ranks += (year[:, None] < means) + (year[:, None] == means) / 2
    is_known = ~np.isnan(means) & (count >= FEWEST_YEARS)[:, None]
    return np.where(is_known, 100 * ranks / (count[:, None] + 1), np.nan).reshape(given.count, -1)


def _pair(duration_days: Any, severity: Any) -> tuple[Given, FloatArray, FloatArray]:
    """Match the two by their labels. Return the one whose labels a result takes, and both."""
    pair = [
        replace(read(value, name, has_time=False), source=value)
        for name, value in (("duration_days", duration_days), ("severity", severity))
    ]
    lead = max(pair, key=lambda one: (one.values.ndim, one.dims is not None))
    for one in pair:
        inputs.AMOUNT.check(one.values, one.name)
    days, size = (
        arranged(one, lead, lead.dims) if one.dims and lead.dims else one.values for one in pair
    )
    return lead, days, size


def _like(lead: Given, values: FloatArray, name: str) -> Labelled:
    values = np.asarray(values)
    return (
        lead.like(values, name) if values.ndim and values.shape == lead.values.shape else values[()]
    )
