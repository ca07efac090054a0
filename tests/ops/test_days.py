from datetime import UTC, date, datetime

import pytest

from drought_ops._ops.tasks import asked_day, undated_day

TODAY = date(2024, 8, 10)


@pytest.mark.parametrize(
    ("parameter", "run_type", "logical_date", "expected"),
    [
        ("2019-08-31", "manual", None, date(2019, 8, 31)),
        ("2019-08-31", "manual", datetime(2024, 8, 1, tzinfo=UTC), date(2019, 8, 31)),
        (None, "manual", None, None),
        (None, "asset_triggered", None, None),
        # The web page fills in the present moment, which is 10 August in Beijing.
        (None, "manual", datetime(2024, 8, 9, 16, tzinfo=UTC), None),
        (None, "manual", datetime(2024, 8, 9, 15, 59, tzinfo=UTC), date(2024, 8, 8)),
        (None, "scheduled", datetime(2024, 8, 3, 0, 30, tzinfo=UTC), None),
        (None, "backfill", datetime(2024, 2, 29, 23, tzinfo=UTC), date(2024, 2, 29)),
        (None, "backfill", datetime(2024, 8, 10, 0, 30, tzinfo=UTC), date(2024, 8, 9)),
    ],
)
def test_the_day_that_a_run_names(parameter, run_type, logical_date, expected):
    assert asked_day(parameter, run_type, logical_date, TODAY) == expected


@pytest.mark.parametrize(
    ("latest_weather", "expected"),
    [
        (date(2024, 8, 10), date(2024, 8, 10)),
        (date(2024, 8, 9), date(2024, 8, 9)),
        (date(2024, 8, 6), date(2024, 8, 9)),
        (date(2024, 7, 10), date(2024, 8, 9)),
        (date(2024, 7, 9), date(2024, 7, 9)),
        (date(2020, 3, 31), date(2020, 3, 31)),
    ],
)
def test_a_late_feed_gives_yesterday_and_an_old_record_its_last_day(latest_weather, expected):
    assert undated_day(latest_weather, TODAY) == expected
