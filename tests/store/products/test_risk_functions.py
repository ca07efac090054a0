"""The SQL arithmetic against SciPy's and against the Python model's, out to the bounds."""

import itertools

import numpy as np
import pytest

from drought_ops._store.db.connection import execute, frame, scalar
from drought_ops.science._distributions import (
    COPULAS,
    DURATION_FAMILIES,
    SEVERITY_FAMILIES,
    Copula,
    Marginal,
    copula_cdf,
)
from drought_ops.science._joint_model import JointModel, interval, return_period_years

MARGINALS = {
    "gamma": [(0.04, 900), (0.7, 20), (9, 3), (2500, 0.05)],
    "lognormal": [(2, 1.4), (6.2, 0.05), (-2, 5)],
    "weibull": [(0.2, 3), (1.3, 40), (50, 500)],
    "exponential": [(0.5, 0), (520, 0)],
    "normal": [(40, 30), (300, 6), (0.5, 0.01)],
    "poisson": [(1.2, 0), (45, 0), (500, 0)],
}
THETAS = {
    "clayton": [1e-4, 5, 200],
    "frank": [-400, -3, 0, 1e-4, 16, 400],
    "gumbel": [1, 4, 100],
    "galambos": [0.05, 3, 100],
    "plackett": [1e-5, 0.3, 1, 90, 1e5],
}
STEPS_DAYS = (0, 1, 365.25 / 52, 365.25 / 12)
N_YEARS = 60

_ANSWERS = """
    SELECT j.*, drought.return_period('S', d, s) AS period,
           drought.probability_severity_at_most('S', s, d) AS severity_at_most,
           drought.probability_duration_at_most('S', d, s) AS duration_at_most
    FROM unnest(%(days)s::float8[], %(severity)s::float8[]) WITH ORDINALITY p (d, s, place),
         drought.joint_risk('S', d, s) j
    ORDER BY place"""


@pytest.fixture(scope="module")
def conn(new_monitor):
    with new_monitor() as monitor, monitor.db.begin() as opened:
        execute(opened, "INSERT INTO drought_store.station (station_id) VALUES ('S')")
        yield opened


def draw_marginal(rng, family, centre, limit=None):
    spread = np.exp(rng.uniform(np.log(0.1), np.log(2)))
    parameters = {
        "gamma": (spread**-2, centre * spread**2),
        "lognormal": (np.log(centre), spread),
        "weibull": (1 / spread, centre),
        "exponential": (centre, 0),
        "normal": (centre, centre * spread),
        "poisson": (centre, 0),
    }
    return Marginal(family, np.array(parameters[family], float), limit)


def draw_model(rng, duration, severity, copula, step_days):
    """A model of events that last about 60 days, with a severity of about 15."""
    steps = rng.uniform(30, 120) / (step_days or 1)
    limit = rng.integers(90, 200) + 0.5 if step_days == 1 and rng.random() < 0.5 else None
    low, high = THETAS[copula][0], THETAS[copula][-1]
    theta = np.sinh(rng.uniform(np.arcsinh(low), np.arcsinh(high)))
    return JointModel(
        draw_marginal(rng, duration, steps, limit),
        draw_marginal(rng, severity, rng.uniform(5, 30)),
        Copula(copula, float(theta)),
        step_days,
    )


def draw_events(rng, count):
    """Whole and broken numbers of days, from nothing to far beyond any record."""
    days, severity = np.exp(rng.normal([[4], [2.5]], 1.2, (2, count)))
    days[::2] = days[::2].round()
    return np.r_[days, 0, 0, 1e12, 1e12], np.r_[severity, 0, 1e12, 0, 1e12]


def store(conn, model, n_events):
    execute(conn, "UPDATE drought_store.risk_model SET retired_at = now() WHERE retired_at IS NULL")
    return scalar(
        conn,
        """INSERT INTO drought_store.risk_model (
               station_key, index_name, version, digest, selection, n_events, n_years, step_days,
               longest_days, duration_dist, duration_parameters, severity_dist,
               severity_parameters, copula, theta, theta_low, theta_high, kendall_tau, warnings)
           SELECT station_key, 'cwdi_wp', (SELECT count(*) FROM drought_store.risk_model), '',
                  'best', %(n)s, %(years)s, %(step)s, %(longest)s, %(d)s, %(dp)s, %(s)s, %(sp)s,
                  %(copula)s, %(theta)s, 0, 0, 0, '{}'
           FROM drought_store.station RETURNING model_id""",
        n=n_events,
        years=N_YEARS,
        step=model.step_days,
        longest=model.duration.limit and int(model.duration.limit),
        d=model.duration.family,
        dp=model.duration.parameters[: model.duration.n_parameters].tolist(),
        s=model.severity.family,
        sp=model.severity.parameters[: model.severity.n_parameters].tolist(),
        copula=model.copula.family,
        theta=model.copula.theta,
    )


def within_the_record(n_events, probability):
    return np.minimum(return_period_years(N_YEARS, n_events, probability), N_YEARS)


@pytest.mark.parametrize("copula", COPULAS)
def test_probabilities_and_periods_agree_for_random_models_of_every_family(conn, copula):
    rng = np.random.default_rng(COPULAS.index(copula))
    for *families, step_days in itertools.product(DURATION_FAMILIES, SEVERITY_FAMILIES, STEPS_DAYS):
        model, n_events = draw_model(rng, *families, copula, step_days), int(rng.integers(10, 300))
        days, severity = draw_events(rng, 12)
        store(conn, model, n_events)
        found = frame(conn, _ANSWERS, days=days.tolist(), severity=severity.tolist())

        def agree(column, expected, *, atol, found=found, model=model):
            values, place = found[column].astype(float), f"{column} of {model}"
            np.testing.assert_allclose(values, expected, 1e-5, atol, err_msg=place)

        chances = {
            "duration": 1 - model.duration_cdf(days, or_equal=False),
            "severity": 1 - model.severity.cdf(severity),
            "both": model.both_exceeded(days, severity),
            "either": model.either_exceeded(days, severity),
        }
        for name, chance in chances.items():
            agree(f"{name}_probability", chance, atol=1e-8)
            period = f"{'return' if name == 'both' else name}_period_years"
            agree(period, within_the_record(n_events, chance), atol=1e-4)  # SQL rounds to that.
        agree("period", within_the_record(n_events, chances["both"]), atol=1e-4)
        agree("is_beyond_record", n_events * chances["both"] < 1, atol=0)
        agree("severity_at_most", model.severity_at_most(severity, given_days=days), atol=1e-5)
        agree("duration_at_most", model.duration_at_most(days, given_severity=severity), atol=1e-5)


def test_intervals_agree_for_random_bootstrap_samples_of_every_family(conn):
    rng = np.random.default_rng(5)
    families = list(itertools.product(DURATION_FAMILIES, SEVERITY_FAMILIES, COPULAS))
    models = [draw_model(rng, *three, STEPS_DAYS[2]) for three in families]
    counts = rng.integers(20, 90, len(models))
    samples = [
        [
            *(count, DURATION_FAMILIES.index(m.duration.family) + 1, *m.duration.parameters),
            *(DURATION_FAMILIES.index(m.severity.family) + 1, *m.severity.parameters),
            *(COPULAS.index(m.copula.family) + 1, m.copula.theta),
        ]
        for count, m in zip(counts, models, strict=True)
    ]
    execute(
        conn,
        "INSERT INTO drought_store.risk_bootstrap (model_id, samples) VALUES (%(id)s, %(samples)s)",
        id=store(conn, models[0], 50),
        samples=np.ravel(samples).tolist(),
    )
    days, severity = draw_events(rng, 20)
    found = frame(
        conn,
        """SELECT i.* FROM unnest(%(days)s::float8[], %(severity)s::float8[]) p (d, s),
                           drought.return_period_interval('S', d, s) i""",
        days=days.tolist(),
        severity=severity.tolist(),
    )
    events = counts[:, None] * np.array([m.both_exceeded(days, severity) for m in models])
    np.testing.assert_allclose(found.T, within_the_record(1, interval(events)[::-1]), 1e-4, 1e-4)


def test_distributions_agree_even_in_the_far_lower_tail(conn):
    x = [0, 1e-9, 0.1, 0.5, 1.5, 7.5, 30.5, 40, 124, 130.5, 300, 480.5, 1e4, 1e9]
    sql = """SELECT array_agg(drought_store.marginal_cdf(%(family)s, %(p)s::float8[], x))
             FROM unnest(%(x)s::float8[]) x"""
    for family, cases in MARGINALS.items():
        for parameters in cases:
            found = scalar(conn, sql, family=family, p=list(parameters), x=x)
            expected = Marginal(family, np.array(parameters, float)).cdf(x)
            np.testing.assert_allclose(found, expected, 1e-7, 1e-200, err_msg=family)


@pytest.mark.parametrize("family", THETAS)
def test_copulas_agree(conn, family):
    levels = [0, 1e-260, 1e-12, 1e-3, 0.3, 0.31, 0.7, 0.999, 1 - 1e-12, 1]
    u, v = map(list, zip(*itertools.product(levels, levels), strict=True))
    sql = """SELECT array_agg(drought_store.copula_cdf(%(family)s, %(theta)s, u, v))
             FROM unnest(%(u)s::float8[], %(v)s::float8[]) p (u, v)"""
    for theta in THETAS[family]:
        found = scalar(conn, sql, family=family, theta=theta, u=u, v=v)
        np.testing.assert_allclose(found, copula_cdf(family, theta, u, v), atol=1e-7)
