"""From one station's events of one index to the rows of its risk model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._settings import Settings
from drought_ops._settings.agronomy import EventRule, IndexName
from drought_ops._store.risk import NewModel, Row
from drought_ops.science import _risk
from drought_ops.science._arrays import FloatArray
from drought_ops.science._copulas import COPULAS
from drought_ops.science._marginals import DURATION_FAMILIES, Marginal

STEP_DAYS: dict[IndexName, float] = {
    "cwdi_wp": 1.0,
    "m_pdsi_scaled": 365.25 / 52,
    "mci": 1.0,
    "spei_3": 365.25 / 12,
}


def build_model(
    settings: Settings,
    index_name: IndexName,
    events: Mapping[str, NDArray[Any]],
    n_years: int,
    longest_days: int | None,
) -> NewModel:
    """Fit and bootstrap a model, or raise `NoModelError`."""
    days, severity = events["duration_days"].astype(np.float64), events["severity"]
    fit = _risk.fit_risk(
        days,
        severity,
        step_days=STEP_DAYS[index_name],
        longest_days=longest_days,
        as_paper=settings.risk_model == "paper",
    )
    if n_years < 1:
        raise _risk.NoModelError("the index has less than a year of usable data")
    model = fit.model
    counts = _risk.draw_seasons(events["year"], n_years, settings.risk_bootstrap_samples)
    resampled = _risk.refit(fit, days, severity, counts)
    thetas = {one.family: np.asarray(one.theta) for one in resampled.copula.options}
    theta_low, theta_high = _risk.interval(thetas[model.copula.family]).tolist()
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
        "warnings": fit.warnings,
    }
    rule = settings.event_rules[index_name]
    samples = [
        _picked(resampled.duration, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.severity, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.copula, COPULAS, lambda one: one.theta),
    ]
    return NewModel(
        head,
        _candidates(fit),
        _grades(rule, model, resampled, counts, events["grade"], n_years),
        np.column_stack([counts.sum(axis=1), *samples]),
        {name: events[name] for name in ("event_id", "duration_days", "severity")}
        | {"probability": model.both_exceeded(days, severity)},
    )


def _picked(
    chosen: _risk.Chosen[Any], families: Sequence[str], numbers: Callable[[Any], FloatArray]
) -> FloatArray:
    """Return each sample's family, as its place in `families` from 1, and its parameters."""
    codes = np.array([families.index(one.family) + 1 for one in chosen.options])
    values = np.array([numbers(one) for one in chosen.options])
    return np.column_stack(
        [codes[chosen.picks], values[chosen.picks, np.arange(len(chosen.picks))]]
    )


def _parameters(marginal: Marginal) -> list[float]:
    return [float(value) for value in marginal.parameters[: marginal.n_parameters]]


def _candidates(fit: _risk.RiskFit) -> list[Row]:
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


def _grades(
    rule: EventRule,
    model: _risk.JointModel[Any, Any],
    resampled: _risk.JointModel[Any, Any],
    counts: FloatArray,
    grades: NDArray[np.int16],
    n_years: int,
) -> list[Row]:
    is_grade = grades[:, None] == np.arange(1, 5)
    drawn = counts.sum(axis=1, keepdims=True)
    if rule.duration_breaks_days and rule.severity_breaks:
        table = rule.duration_breaks_days, rule.severity_breaks
        share, shares = model.grade_probabilities(*table), resampled.grade_probabilities(*table)
    else:  # A grade by peak is no function of duration and severity, so it is counted.
        share = is_grade.mean(axis=0)
        shares = (counts[:, :, None] * is_grade).sum(axis=1) / np.maximum(drawn, 1)
    low, high = _risk.interval(shares)
    fewest, most = _risk.interval(shares * drawn)
    columns = {
        "n_events": is_grade.sum(axis=0),
        "probability": share,
        "probability_low": low,
        "probability_high": high,
        "years": _risk.return_period_years(n_years, len(grades), share),
        "years_low": _risk.return_period_years(n_years, 1, most),
        "years_high": _risk.return_period_years(n_years, 1, fewest),
        "or_worse_years": _risk.return_period_years(
            n_years, len(grades), share[::-1].cumsum()[::-1]
        ),
    }
    found = [
        {"grade": i + 1, "is_counted": rule.peak_breaks is not None}
        | {name: column[i].item() for name, column in columns.items()}
        for i in range(4)
    ]
    if rule.peak_breaks and rule.must_reach is not None:
        # Every event is past these grades already, so they are not rare but impossible.
        for row, next_break in zip(found, rule.peak_breaks[1:], strict=False):
            if rule.must_reach <= next_break:
                row.update(years=None, years_low=None, years_high=None)
    return found
