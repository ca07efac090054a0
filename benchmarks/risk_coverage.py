"""How often the 90% bootstrap intervals hold the truth, on records drawn from a known model.

python -m benchmarks.risk_coverage
"""

import numpy as np

from drought_ops.science._joint_model import draw_seasons, draw_totals, fit_risk, interval, refit
from tests.drought_records import TRUE_EVENTS_PER_YEAR, TRUE_MODEL, draw_record

RECORDS, SAMPLES = 500, 200
TABLE = (5, 30), (7.5, 15, 30)
EVENTS = np.array([(20, 5), (45, 15), (90, 45)], dtype=float)


def main() -> None:
    true_rates = TRUE_EVENTS_PER_YEAR * TRUE_MODEL.both_exceeded(*EVENTS.T)
    truth = np.append(true_rates, TRUE_MODEL.grade_probabilities(*TABLE))
    periods = [f"{1 / rate:.1f}-year event" for rate in true_rates]
    print("years", *periods, "P(light)", "P(moderate)", "P(severe)", "P(extreme)", sep=" | ")
    rng = np.random.default_rng(1)
    for n_years in (30, 70):
        hits = []
        for _ in range(RECORDS):
            years, days, severity = draw_record(rng, n_years)
            counts = draw_seasons(years, SAMPLES)
            model = refit(fit_risk(days, severity, longest_days=130), days, severity, counts)
            totals = draw_totals(years, n_years, counts)
            rates = model.both_exceeded(*EVENTS.T[..., None]) * totals / n_years
            low, high = interval(np.hstack([rates.T, model.grade_probabilities(*TABLE)]))
            hits.append((low <= truth) & (truth <= high))
        print(n_years, *(f"{share:.0%}" for share in np.mean(hits, axis=0)), sep=" | ")


if __name__ == "__main__":
    main()
