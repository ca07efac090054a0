"""From one station's events of one index to the rows of its risk model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES, EventRule
from drought_ops._store.products.risk import Fitted, NewModel, Rates, Row
from drought_ops.science import _joint_model
from drought_ops.science._arrays import FloatArray
from drought_ops.science._distributions import COPULAS, DURATION_FAMILIES, Copula, Marginal

Events = Mapping[str, NDArray[Any]]


def build_model(
    settings: Settings,
    index_name: str,
    events: Events,
    n_years: int,
    longest_days: int | None,
    rarity_breaks: Sequence[float] = (),
) -> NewModel:
    """Fit and bootstrap a model, or raise `NoModelError`.

    `rarity_breaks` are the station's own severities, for an index that is graded by rarity.
    """
    days, severity = events["duration_days"].astype(np.float64), events["severity"]
    fit = _joint_model.fit_risk(
        days,
        severity,
        step_days=EVENT_INDICES[index_name].step_days,
        longest_days=longest_days,
        as_paper=settings.risk_model == "paper",
    )
    if n_years < 1:
        raise _joint_model.NoModelError("the index has less than a year of usable data")
    model = fit.model
    counts = _joint_model.draw_seasons(events["year"], settings.risk_bootstrap_samples)
    resampled = _joint_model.refit(fit, days, severity, counts)
    thetas = {one.family: np.asarray(one.theta) for one in resampled.copula.options}
    theta_low, theta_high = _joint_model.interval(thetas[model.copula.family]).tolist()
    head = {
        "selection": settings.risk_model,
        "n_events": len(days),
        "n_years": n_years,
        "step_days": model.step_days,
        "longest_days": model.duration.limit and int(model.duration.limit),
        "duration_dist": model.duration.family,
        "duration_parameters": _parameters(model.duration),
        "severity_dist": model.severity.family,
        "severity_parameters": _parameters(model.severity),
        "copula": model.copula.family,
        "theta": model.copula.theta,
        "theta_low": theta_low,
        "theta_high": theta_high,
        "kendall_tau": fit.kendall_tau,
        "pearson_r": fit.pearson_r,
        "spearman_rho": fit.spearman_rho,
        "warnings": fit.warnings,
    }
    rule = settings.event_rules[index_name]
    samples = [
        _picked(resampled.duration, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.severity, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.copula, COPULAS, lambda one: one.theta),
    ]
    fitted = Fitted(
        model.step_days,
        None if model.duration.limit is None else int(model.duration.limit),
        _shares(rule, rarity_breaks, model, events["grade"], np.ones(len(days))),
        np.column_stack(samples).astype(np.float32),
    )
    return NewModel(
        head,
        _candidates(fit),
        rate_model(rule, fitted, events, n_years, rarity_breaks),
        {name: events[name] for name in ("event_id", "duration_days", "severity")}
        | {"probability": model.both_exceeded(days, severity)},
    )


def rate_model(
    rule: EventRule, fitted: Fitted, events: Events, n_years: int, rarity_breaks: Sequence[float]
) -> Rates:
    """Work out all that depends on the record's length, from a fit as it is stored.

    A new fit and a kept one both come through here, which is why they give the same numbers.
    """
    counts = _joint_model.draw_seasons(events["year"], len(fitted.samples))
    totals = _joint_model.draw_totals(events["year"], n_years, counts)
    shares = _shares(rule, rarity_breaks, _resampled(fitted), events["grade"], counts)
    grades = _grades(fitted.shares, shares, totals, events["grade"], n_years)
    for row in grades:
        row["is_counted"] = not (rule.severity_breaks or rarity_breaks)
    if rule.peak_breaks and rule.must_reach is not None:
        # Every event is past these grades already, so they are not rare but impossible.
        for row, next_break in zip(grades, rule.peak_breaks[1:], strict=False):
            if rule.must_reach <= next_break:
                row.update(years=None, years_low=None, years_high=None)
    return Rates(n_years, grades, np.column_stack([totals, fitted.samples]))


def _picked(
    chosen: _joint_model.Chosen[Any], families: Sequence[str], numbers: Callable[[Any], FloatArray]
) -> FloatArray:
    """Return each sample's family, as its place in `families` from 1, and its parameters."""
    codes = np.array([families.index(one.family) + 1 for one in chosen.options])
    values = np.array([numbers(one) for one in chosen.options])
    return np.column_stack(
        [codes[chosen.picks], values[chosen.picks, np.arange(len(chosen.picks))]]
    )


def _resampled(fitted: Fitted) -> _joint_model.JointModel[Any, Any]:
    """Undo `_picked`."""
    limit = fitted.longest_days and fitted.longest_days + 0.5

    def chosen(
        table: FloatArray, families: Sequence[str], make: Callable[[str, FloatArray], Any]
    ) -> _joint_model.Chosen[Any]:
        codes, firsts, picks = np.unique(table[:, 0], return_index=True, return_inverse=True)
        # A family is worked out for every sample, so those of the others need numbers that suit it.
        options = [
            make(
                families[int(code) - 1], np.where(table[:, :1] == code, table, table[first])[:, 1:]
            )
            for code, first in zip(codes, firsts, strict=True)
        ]
        return _joint_model.Chosen(options, picks)

    duration, severity, copula = np.split(fitted.samples.astype(np.float64), [3, 6], axis=1)
    return _joint_model.JointModel(
        chosen(duration, DURATION_FAMILIES, lambda family, own: Marginal(family, own, limit)),
        chosen(severity, DURATION_FAMILIES, Marginal),
        chosen(copula, COPULAS, lambda family, own: Copula(family, own[:, 0])),
        fitted.step_days,
    )


def _parameters(marginal: Marginal) -> list[float]:
    return [float(value) for value in marginal.parameters[: marginal.n_parameters]]


def _candidates(fit: _joint_model.RiskFit) -> list[Row]:
    marginals = [
        {
            "part": part,
            "family": one.marginal.family,
            "parameters": _parameters(one.marginal),
            "log_likelihood": one.log_likelihood,
            "aic": one.aic,
            "ks_statistic": one.ks_statistic,
            "ks_p_value": round(one.ks_p_value, 30),  # Smaller is out of a real's range.
            "is_at_bound": one.is_at_bound,
        }
        for part, fits in (("duration", fit.durations), ("severity", fit.severities))
        for one in fits
    ]
    return marginals + [
        {
            "part": "copula",
            "family": one.family,
            "parameters": [one.theta],
            "log_likelihood": one.log_likelihood,
            "aic": one.aic,
            "squared_distance": distance,
            "is_at_bound": one.is_at_bound,
        }
        for one, distance in zip(fit.copulas, fit.squared_distances, strict=True)
    ]


def _shares(
    rule: EventRule,
    rarity_breaks: Sequence[float],
    model: _joint_model.JointModel[Any, Any],
    grades: NDArray[np.int16],
    counts: FloatArray,
) -> FloatArray:
    """Return each grade's probability on the last axis, for a model or for its samples."""
    if rule.duration_breaks_days and rule.severity_breaks:
        return model.grade_probabilities(rule.duration_breaks_days, rule.severity_breaks)
    if rarity_breaks:
        return model.rarity_probabilities(rarity_breaks)
    # A grade by peak is no function of duration and severity, so it is counted.
    counted = np.stack([counts[..., grades == grade].sum(axis=-1) for grade in range(1, 5)], -1)
    return np.asarray(counted / counts.sum(axis=-1, keepdims=True))


def _grades(
    share: FloatArray,
    shares: FloatArray,
    totals: FloatArray,
    grades: NDArray[np.int16],
    n_years: int,
) -> list[Row]:
    low, high = _joint_model.interval(shares)
    fewest, most = _joint_model.interval(shares * totals[:, None])
    columns = {
        "n_events": np.bincount(grades, minlength=5)[1:],
        "probability": share,
        "probability_low": low,
        "probability_high": high,
        "years": _joint_model.return_period_years(n_years, len(grades), share),
        "years_low": _joint_model.return_period_years(n_years, 1, most),
        "years_high": _joint_model.return_period_years(n_years, 1, fewest),
        "or_worse_years": _joint_model.return_period_years(
            n_years, len(grades), share[::-1].cumsum()[::-1]
        ),
    }
    return [
        {"grade": i + 1} | {name: column[i].item() for name, column in columns.items()}
        for i in range(4)
    ]
