"""The skill that the benchmarks measure at length, on a sample."""

from datetime import date

import pytest

from benchmarks import outlooks

pytestmark = pytest.mark.slow


def test_the_blend_has_skill_on_real_forecasts(reference):
    assert outlooks.innsbruck(reference).result == "met"


def test_a_hindcast_beats_climatology_and_a_perfect_forecast_beats_that(wuhan, new_monitor):
    with new_monitor(wuhan) as monitor:
        said = outlooks.hindcasts(
            monitor, [date(year, month, 1) for year in range(2008, 2020) for month in (7, 8, 9)]
        )
    said = said[said["lead"] == 7]
    errors = said[["p", "climatology"]].sub(said["came"], axis=0) ** 2
    brier = errors.groupby(said["trial"]).mean()
    usual, perfect = brier.loc["no forecast"], brier.loc["a perfect forecast, wholly trusted"]
    assert perfect["p"] < usual["p"] < usual["climatology"]
