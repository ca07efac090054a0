"""A reviewer's grade stands beside the computed one, and the products follow it."""

from datetime import timedelta

import numpy as np
import pytest

from drought_ops._errors import UsageError
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.products.export import interpolate
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.review import review
from tests.bulletins import DAY, facts_of, select, text_of

GRADES = (
    "SELECT station_id, grade, reviewed_grade FROM drought.station_status_on(%(day)s) ORDER BY 1"
)
SHARES = """SELECT grade, area_pct FROM drought.region_status
            WHERE region_id = '130000' AND date = %(day)s AND grade IS NOT NULL ORDER BY 1"""


def test_a_review_holds_for_its_days_and_the_later_one_wins(bureau, cli):
    computed = select(bureau, GRADES, day=DAY)
    station, first = computed[0][0], DAY - timedelta(9)
    done = cli(bureau, "review", station, f"--date={first}", "--grade=1", "--reason=a", "--by=A")
    assert done.returncode == 0, done.stderr
    review(bureau, station, 4, "b", "B", first + timedelta(2), first + timedelta(4))
    review(bureau, station, None, "c", "C", first + timedelta(3), first + timedelta(3))

    days = [select(bureau, GRADES, day=first + timedelta(n))[0][2] for n in range(-1, 8)]
    assert days == [None, 1, 1, 4, None, 4, 1, 1, None]
    assert select(bureau, GRADES, day=DAY) == computed
    history = "SELECT grade, reason, reviewed_by FROM drought.review_history ORDER BY review_id"
    assert select(bureau, history) == [(1, "a", "A"), (4, "b", "B"), (None, "c", "C")]


def test_shares_and_grids_follow_reviews_and_the_computed_grade_stays(bureau):
    update_regions(bureau, DAY)
    computed, before = select(bureau, GRADES, day=DAY), dict(select(bureau, SHARES, day=DAY))
    inside = review(bureau, "130000", 1, "canals", "A", is_region=True).station_ids
    assert {row[0] for row in select(bureau, GRADES, day=DAY) if row[2] == 1} == set(inside)
    for station, *_ in computed:
        review(bureau, station, 1, "canals", "A")

    assert select(bureau, GRADES, day=DAY) == [(*row[:2], 1) for row in computed]
    assert before[1] < sum(before.values()) / 2
    assert dict(select(bureau, SHARES, day=DAY))[1] == pytest.approx(sum(before.values()))
    with bureau.db.begin() as conn:
        shown, own = (
            interpolate(conn, bureau.settings, DAY, v) for v in ("grade", "computed_grade")
        )
    assert np.nanmin(shown.values) == np.nanmax(shown.values) == 1 < np.nanmax(own.values)


def test_a_bulletin_uses_the_review_and_says_so(bureau):
    station, computed, _ = max(select(bureau, GRADES, day=DAY), key=lambda row: row[1])
    review(bureau, station, 0, "渠水<已到>", "值班")
    (path,) = publish(bureau, DAY, "daily", ["docx"], "zh").paths
    (shown,) = (s for s in facts_of(bureau, kind="daily")["stations"] if s["station_id"] == station)
    assert shown["grade"] == 0 < computed == shown["computed_grade"]
    assert "1个站点的等级经人工订正" in text_of(path)
    assert "理由：渠水<已到>" in text_of(path)


def test_a_bad_review_is_refused_whole(bureau):
    good = {"place": select(bureau, GRADES, day=DAY)[0][0], "grade": 1, "reason": "r", "name": "n"}
    for change, cause in (
        ({"place": "nowhere"}, "no station"),
        ({"is_region": True}, "no region"),
        ({"grade": 5}, "no grade 5"),
        ({"reason": " "}, "a reason"),
        ({"name": "a\0"}, "name"),
        ({"day": DAY + timedelta(1)}, "indices end"),
        ({"until": DAY - timedelta(1)}, "must end"),
    ):
        with pytest.raises(UsageError, match=cause):
            review(bureau, **good | change)
    assert select(bureau, "SELECT * FROM drought.review_history") == []
