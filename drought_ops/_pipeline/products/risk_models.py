"""From one station's events of one index to the rows of its risk model.

It stands apart from the step, which loads it only when a station is due.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES, EventRule
from drought_ops._store.products import risk_fits as store
from drought_ops._store.products.risk_fits import Bootstrap, Candidate, DroughtRecord, GradeRate
from drought_ops.science import _joint_model
from drought_ops.science._arrays import FloatArray
from drought_ops.science._distributions import COPULAS, DURATION_FAMILIES, Copula, Marginal
from drought_ops.science._joint_model import Chosen, JointModel, draw_seasons, interval


def build_model(settings: Settings, record: DroughtRecord, digest: str) -> store.NewModel:
    """Fit and bootstrap a model, or raise `NoModelError`."""
    events, rule = record.events, settings.event_rules[record.index_name]
    days, severity = events.duration_days.astype(np.float64), events.severity
    fit = _joint_model.fit_risk(
        days,
        severity,
        step_days=EVENT_INDICES[record.index_name].step_days,
        longest_days=record.season_days,
        as_paper=settings.risk_model == "paper",
    )
    if record.n_years < 1:
        raise _joint_model.NoModelError("the index has less than a year of usable data")
    model = fit.model
    counts = draw_seasons(events.year, settings.risk_bootstrap_samples)
    resampled = _joint_model.refit(fit, days, severity, counts)
    thetas = {one.family: np.asarray(one.theta) for one in resampled.copula.options}
    theta_low, theta_high = interval(thetas[model.copula.family]).tolist()
    row = store.ModelRow(
        digest=digest,
        selection=settings.risk_model,
        n_events=len(days),
        n_years=record.n_years,
        step_days=model.step_days,
        longest_days=None if model.duration.limit is None else int(model.duration.limit),
        duration_dist=model.duration.family,
        duration_parameters=model.duration.used_parameters,
        severity_dist=model.severity.family,
        severity_parameters=model.severity.used_parameters,
        copula=model.copula.family,
        theta=float(model.copula.theta),
        theta_low=theta_low,
        theta_high=theta_high,
        kendall_tau=fit.kendall_tau,
        pearson_r=fit.pearson_r,
        spearman_rho=fit.spearman_rho,
        warnings=fit.warnings,
    )
    samples = [
        _picked(resampled.duration, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.severity, DURATION_FAMILIES, lambda one: one.parameters),
        _picked(resampled.copula, COPULAS, lambda one: one.theta),
    ]
    shares = _shares(rule, record, model, np.ones(len(days)))
    table = np.column_stack(samples).astype(np.float32)
    rates = rate_model(rule, record, Bootstrap(row.step_days, row.longest_days, shares, table))
    probabilities = model.both_exceeded(days, severity)
    return store.NewModel(row, _candidates(fit), rates, events, probabilities)


def rate_model(rule: EventRule, record: DroughtRecord, bootstrap: Bootstrap) -> store.Rates:
    """Work out all that depends on the record's length, from a fit as it is stored.

    A new fit and a kept one both come through here, which is why they give the same numbers.
    """
    events, n_years, share = record.events, record.n_years, bootstrap.shares
    counts = draw_seasons(events.year, len(bootstrap.samples))
    totals = _joint_model.draw_totals(events.year, n_years, counts)
    shares = _shares(rule, record, _resampled(bootstrap), counts)
    low, high = interval(shares)
    fewest, most = interval(shares * totals[:, None])
    period = partial(_joint_model.return_period_years, n_years)
    columns = {
        "n_events": np.bincount(events.grade, minlength=5)[1:],
        "probability": share,
        "probability_low": low,
        "probability_high": high,
        "years": period(len(events.grade), share),
        "years_low": period(1, most),
        "years_high": period(1, fewest),
        "or_worse_years": period(len(events.grade), share[::-1].cumsum()[::-1]),
    }
    is_counted = not (rule.severity_breaks or record.rarity_breaks)
    grades = [
        GradeRate(i + 1, is_counted, **{name: column[i].item() for name, column in columns.items()})
        for i in range(4)
    ]
    if rule.peak_breaks and rule.must_reach is not None:
        # Every event is past these grades already, so they are not rare but impossible.
        for i, next_break in enumerate(rule.peak_breaks[1:]):
            if rule.must_reach <= next_break:
                grades[i] = grades[i]._replace(years=None, years_low=None, years_high=None)
    return store.Rates(n_years, grades, np.column_stack([totals, bootstrap.samples]))


def _picked(
    chosen: Chosen[Any], families: Sequence[str], numbers: Callable[[Any], FloatArray]
) -> FloatArray:
    """Return each sample's family, as its place in `families` from 1, and its parameters."""
    codes = np.array([families.index(one.family) + 1 for one in chosen.options])
    values = np.array([numbers(one) for one in chosen.options])
    picks = chosen.picks
    return np.column_stack([codes[picks], values[picks, np.arange(len(picks))]])


def _resampled(bootstrap: Bootstrap) -> JointModel[Any, Any]:
    """Rebuild the samples' models from their table, undoing `_picked`."""
    limit = bootstrap.longest_days and bootstrap.longest_days + 0.5

    def chosen(
        table: FloatArray, families: Sequence[str], make: Callable[[str, FloatArray], Any]
    ) -> Chosen[Any]:
        codes, firsts, picks = np.unique(table[:, 0], return_index=True, return_inverse=True)
        # A family is worked out for every sample, so those of the others need numbers that suit it.
        options = []
        for code, first in zip(codes, firsts, strict=True):
            suited = np.where(table[:, :1] == code, table, table[first])
            options.append(make(families[int(code) - 1], suited[:, 1:]))
        return Chosen(options, picks)

    duration, severity, copula = np.split(bootstrap.samples.astype(np.float64), [3, 6], axis=1)
    return JointModel(
        chosen(duration, DURATION_FAMILIES, lambda family, own: Marginal(family, own, limit)),
        chosen(severity, DURATION_FAMILIES, Marginal),
        chosen(copula, COPULAS, lambda family, own: Copula(family, own[:, 0])),
        bootstrap.step_days,
    )


def _candidates(fit: _joint_model.RiskFit) -> list[Candidate]:
    marginals = [
        Candidate(
            part,
            one.marginal.family,
            one.marginal.used_parameters,
            one.log_likelihood,
            one.aic,
            one.is_at_bound,
            ks_statistic=one.ks_statistic,
            ks_p_value=round(one.ks_p_value, 30),  # Smaller is out of a real's range.
        )
        for part, fits in (("duration", fit.durations), ("severity", fit.severities))
        for one in fits
    ]
    return marginals + [
        Candidate(
            "copula",
            one.family,
            [one.theta],
            one.log_likelihood,
            one.aic,
            one.is_at_bound,
            squared_distance=distance,
        )
        for one, distance in zip(fit.copulas, fit.squared_distances, strict=True)
    ]


def _shares(
    rule: EventRule, record: DroughtRecord, model: JointModel[Any, Any], counts: FloatArray
) -> FloatArray:
    """Return each grade's probability on the last axis, for a model or for its samples."""
    if rule.duration_breaks_days and rule.severity_breaks:
        return model.grade_probabilities(rule.duration_breaks_days, rule.severity_breaks)
    if record.rarity_breaks:
        return model.rarity_probabilities(record.rarity_breaks)
    # A grade by peak is no function of duration and severity, so it is counted.
    grades = record.events.grade
    counted = np.stack([counts[..., grades == grade].sum(axis=-1) for grade in range(1, 5)], -1)
    return np.asarray(counted / counts.sum(axis=-1, keepdims=True))
