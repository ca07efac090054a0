"""The joint model of drought duration and severity (Zhang et al. 2022, 2.3.3 to 2.3.6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science import _distributions
from drought_ops.science._arrays import FloatArray, IntArray
from drought_ops.science._distributions import Copula, CopulaFit, Marginal, MarginalFit, unit_ranks

MIN_EVENTS = 10
_SEED = 2022
_TOO_RARE = 1e-6
_CLOSE_AIC = 10.0  # A candidate further behind hardly ever wins a bootstrap sample.

_Part = TypeVar("_Part", Marginal, Copula)


class NoModelError(ValueError):
    """The events cannot carry a model. The message says why."""


@dataclass(frozen=True)
class Chosen(Generic[_Part]):
    """One part of a bootstrapped model: families fitted to every sample, and each one's pick."""

    options: list[_Part]
    picks: IntArray

    @staticmethod
    def by_aic(fits: Sequence[tuple[_Part, FloatArray]]) -> "Chosen[_Part]":
        return Chosen([part for part, _ in fits], np.argmin([aic for _, aic in fits], axis=0))

    def cdf(self, *values: ArrayLike) -> FloatArray:
        return np.asarray(np.choose(self.picks, [one.cdf(*values) for one in self.options]))


_Margin = TypeVar("_Margin", bound=Marginal | Chosen[Marginal], covariant=True)
_Link = TypeVar("_Link", bound=Copula | Chosen[Copula], covariant=True)


@dataclass(frozen=True)
class JointModel(Generic[_Margin, _Link]):
    """Probabilities per event. Those of a bootstrap have its samples on the last axis.

    Durations are given in days and modelled in whole steps of `step_days`; 0 models them as days
    on a continuous scale, as the paper does. A NaN argument gives NaN.
    """

    duration: _Margin
    severity: _Margin
    copula: _Link
    step_days: float

    def duration_cdf(self, days: ArrayLike, *, or_equal: bool) -> FloatArray:
        """Return P(D < days), or P(D <= days)."""
        days = np.asarray(days, dtype=np.float64)
        if not self.step_days:
            return self.duration.cdf(days)
        # Months and the year's last week are not all of one length.
        slack = min(3, (self.step_days - 1) / 2.5)
        if or_equal:
            steps = np.floor((days + slack) / self.step_days)
        else:
            steps = np.ceil((days - slack) / self.step_days) - 1
        return self.duration.cdf(np.where(steps < 1, 0, steps + 0.5))

    def both_exceeded(self, days: ArrayLike, severity: ArrayLike) -> FloatArray:
        """Return P(D >= days and S >= severity) (eq. 9)."""
        u, v, c = self._margins(days, severity, or_equal=False)
        return np.maximum(1 - u - v + c, 0)

    def either_exceeded(self, days: ArrayLike, severity: ArrayLike) -> FloatArray:
        """Return P(D >= days or S >= severity)."""
        return 1 - self._margins(days, severity, or_equal=False)[2]

    def severity_at_most(self, severity: ArrayLike, *, given_days: ArrayLike) -> FloatArray:
        """Return P(S <= severity | D >= given_days) (eq. 7); NaN if that all but never happens."""
        u, v, c = self._margins(given_days, severity, or_equal=False)
        return (v - c) / np.where(1 - u > _TOO_RARE, 1 - u, np.nan)

    def duration_at_most(self, days: ArrayLike, *, given_severity: ArrayLike) -> FloatArray:
        """Return P(D <= days | S >= given_severity) (eq. 8, with its numerator put right)."""
        u, v, c = self._margins(days, given_severity, or_equal=True)
        return (u - c) / np.where(1 - v > _TOO_RARE, 1 - v, np.nan)

    def grade_probabilities(
        self, duration_breaks_days: tuple[float, float], severity_breaks: tuple[float, float, float]
    ) -> FloatArray:
        """Return the mass of light to extreme drought in the table of grades, on the last axis.

        The corner too slight to be an event counts as light, since only events were fitted.
        """
        short, long = duration_breaks_days
        moderate, severe, extreme = severity_breaks

        def above(days: float, severity: float) -> FloatArray:
            u, v, c = self._margins(days, severity, or_equal=True)
            return 1 - u - v + c

        or_worse = [
            above(0, 0),
            above(short, moderate) - above(long, moderate) + above(long, 0),
            above(long, severe),
            above(long, extreme),
        ]
        return np.maximum(-np.diff(np.stack(or_worse, axis=-1), append=0), 0)

    def rarity_probabilities(self, severity_breaks: Sequence[float]) -> FloatArray:
        """Return the mass of light to extreme drought where severity alone gives the grade."""
        or_worse = [1 - self.severity.cdf(limit) for limit in (0, *severity_breaks)]
        or_worse[0] = np.ones_like(or_worse[0])  # A normal marginal has mass below 0.
        return np.maximum(-np.diff(np.stack(or_worse, axis=-1), append=0), 0)

    def _margins(
        self, days: ArrayLike, severity: ArrayLike, *, or_equal: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        u, v = self.duration_cdf(days, or_equal=or_equal), self.severity.cdf(severity)
        return u, v, self.copula.cdf(u, v)


@dataclass(frozen=True)
class RiskFit:
    """The chosen model, and every candidate."""

    model: JointModel[Marginal, Copula]
    durations: list[MarginalFit]
    severities: list[MarginalFit]
    copulas: list[CopulaFit]
    squared_distances: list[float]
    kendall_tau: float
    warnings: list[str]
    is_forced: bool
    pearson_r: float
    spearman_rho: float


def fit_risk(
    days: FloatArray,
    severity: FloatArray,
    *,
    step_days: float = 1.0,
    longest_days: int | None = None,
    as_paper: bool = False,
) -> RiskFit:
    """Fit ended events, or raise `NoModelError`.

    A marginal is the best by AIC of those that pass the K-S test, or of all if none does; the
    copula is the best by AIC. `longest_days` truncates the durations of a daily index. `as_paper`
    forces exponential durations, gamma severities and Clayton's copula, with no truncation.
    """
    if len(days) < MIN_EVENTS:
        raise NoModelError(f"a model needs {MIN_EVENTS} ended events, and there are {len(days)}")
    if not (np.isfinite(days + severity) & (days > 0) & (severity > 0)).all():
        raise NoModelError("an event's duration or severity is not a positive number")
    for name, values in (("duration", _in_steps(days, step_days)), ("severity", severity)):
        if np.ptp(values) <= 1e-9 * values.max():
            raise NoModelError(f"all {len(days)} events have the same {name}")
    if as_paper:
        step_days, longest_days = 0.0, None
    steps = _in_steps(days, step_days)
    limit = None if longest_days is None else max(longest_days, steps.max()) + 0.5
    durations = [
        _distributions.fit_marginal(family, steps, limit=limit, is_whole=step_days > 0)
        for family in _distributions.DURATION_FAMILIES
    ]
    families = _distributions.SEVERITY_FAMILIES
    severities = [_distributions.fit_marginal(family, severity) for family in families]
    copulas = _distributions.fit_copulas(steps, severity)
    chosen = {
        "duration": _choose(durations, "exponential" if as_paper else None),
        "severity": _choose(severities, "gamma" if as_paper else None),
    }
    copula = min(copulas, key=lambda fit: (as_paper and fit.family != "clayton", fit.aic))
    tau = _distributions.kendall_tau(steps, severity)
    model = JointModel(
        chosen["duration"].marginal,
        chosen["severity"].marginal,
        Copula(copula.family, copula.theta),
        step_days,
    )
    distances = _distributions.squared_distances(copulas, steps, severity)
    warnings = _warnings(chosen, copula, tau)
    r = float(np.corrcoef(steps, severity)[0, 1])
    rho = float(np.corrcoef(unit_ranks(steps), unit_ranks(severity))[0, 1])
    return RiskFit(
        model, durations, severities, copulas, distances, tau, warnings, as_paper, r, rho
    )


def draw_seasons(years: IntArray, n_samples: int) -> FloatArray:
    """Return how often each event is drawn when the years with events are resampled.

    There is a row per sample. Events of one year stay together. The seed is fixed.
    """
    seasons, season_of = np.unique(years, return_inverse=True)
    size = len(seasons)
    drawn = np.random.default_rng(_SEED).integers(size, size=(n_samples, size))
    drawn += size * np.arange(n_samples)[:, None]
    times = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
    return np.ascontiguousarray(times[:, season_of], dtype=np.float64)


def draw_totals(years: IntArray, n_years: int, counts: FloatArray) -> FloatArray:
    """Return the events in `n_years` for each sample of `draw_seasons`, quiet years allowed for.

    A resampled record has a binomial number of years with events. Drawing that number apart
    from the events keeps the record's length out of the fits, so a quiet year needs no new one.
    """
    seasons = len(np.unique(years))
    size = max(n_years, seasons)
    with_events = np.random.default_rng(_SEED + 1).binomial(size, seasons / size, len(counts))
    return np.asarray(counts.sum(axis=1) * with_events / seasons)


def refit(
    fit: RiskFit, days: FloatArray, severity: FloatArray, counts: FloatArray
) -> JointModel[Chosen[Marginal], Chosen[Copula]]:
    """Fit each sample of `draw_seasons`, choosing again by AIC among the close candidates.

    Intervals that keep the first choice of families are too narrow.
    """
    model, reach = fit.model, _CLOSE_AIC
    steps = _in_steps(days, model.step_days)

    def marginals(first: Marginal, fits: list[MarginalFit], values: FloatArray) -> Chosen[Marginal]:
        best = next(one for one in fits if one.marginal is first)
        close = [f for f in fits if f.passes_ks == best.passes_ks and f.aic < best.aic + reach]
        rivals = [best] if fit.is_forced else close
        refits = [_distributions.refit_marginal(one.marginal, values, counts) for one in rivals]
        return Chosen.by_aic(refits)

    best = next(one for one in fit.copulas if one.family == model.copula.family)
    rivals = [best] if fit.is_forced else [f for f in fit.copulas if f.aic < best.aic + reach]
    return JointModel(
        marginals(model.duration, fit.durations, steps),
        marginals(model.severity, fit.severities, severity),
        Chosen.by_aic(_distributions.refit_copulas(rivals, steps, severity, counts)),
        model.step_days,
    )


def return_period_years(n_years: float, n_events: ArrayLike, probability: ArrayLike) -> FloatArray:
    """Return N / (n p) (eq. 11 and 12); infinite for what never happens."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(n_years / np.multiply(n_events, probability))


def interval(samples: FloatArray) -> FloatArray:
    """Return the two ends of the 90% percentile interval over the first axis."""
    return np.asarray(np.quantile(samples, [0.05, 0.95], axis=0))


def _in_steps(days: FloatArray, step_days: float) -> FloatArray:
    return np.maximum(np.rint(days / step_days), 1) if step_days else days


def _choose(fits: list[MarginalFit], forced: str | None) -> MarginalFit:
    return min(fits, key=lambda f: (f.marginal.family != forced, not f.passes_ks, f.aic))


def _warnings(marginals: dict[str, MarginalFit], copula: CopulaFit, tau: float) -> list[str]:
    found = []
    for part, fit in marginals.items():
        if not fit.passes_ks:
            found.append(f"the {part} distribution fails the K-S test")
        if fit.is_at_bound:
            found.append(f"a parameter of the {part} distribution is at its bound")
    if copula.is_at_bound:
        found.append("the copula's parameter is at its bound")
    if tau < 0:
        found.append("longer events are less severe")
    return found
