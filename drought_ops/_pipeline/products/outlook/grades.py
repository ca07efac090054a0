"""The chance of each grade in 7, 14 and 30 days, and that rain ends a drought."""

from collections.abc import Sequence

import numpy as np

from drought_ops._pipeline.indices.block import Arrays
from drought_ops._pipeline.indices.lent_weather import is_borrowed
from drought_ops._pipeline.indices.onward import Onward
from drought_ops._pipeline.products.outlook.baseline import MIN_YEARS
from drought_ops._pipeline.products.outlook.weather import DAYS, Ensemble
from drought_ops._settings.event_indices import BASES
from drought_ops._store.db.bulk import MISSING
from drought_ops._store.products import ensembles as store
from drought_ops.science._arrays import BoolArray, FloatArray, grade_at_or_below
from drought_ops.science._root_zone_index import BREAKS

_AT_LEADS = np.array([7, 14, 30]) - 1
_SEVERE = 3
_LEAST_RELIEF_MM = 5.0


def grade_rows(today: Sequence[store.Today], onward: Onward, ensemble: Ensemble) -> Arrays:
    now = grade_at_or_below(np.array([one.graded_index for one in today], float), BREAKS)
    grades, reliefs = [], []
    for member, days in zip(ensemble.members, onward.days(ensemble.members, DAYS), strict=True):
        # Neither irrigation, nor frost, nor a harvest on a dry day is rain that ends a drought.
        is_over = (np.fmax(days.grade, days.columns["rainfed_grade"]) == 0) & (
            days.basis != BASES["dormant"].code
        )
        grades.append(days.grade)
        reliefs.append(is_over & (member.precip_mm.cumsum(axis=1) >= _LEAST_RELIEF_MM))
    grade, is_relieved = np.array(grades), np.array(reliefs)
    reason = np.select(
        [ensemble.years < MIN_YEARS, np.isnan(now)], [store.TOO_FEW_YEARS, store.NO_GRADE], MISSING
    )
    is_used = ensemble.is_used & (reason == MISSING)
    counts = (grade[..., _AT_LEADS, None] == np.arange(5)) & is_used[..., None, None]

    def share(on_days: BoolArray, where: BoolArray) -> FloatArray:
        count = np.where(where & (reason == MISSING), is_used.sum(axis=0), np.nan)
        return np.asarray((on_days.any(axis=2) & is_used).sum(axis=0) / count, np.float32)

    issues = ensemble.issues
    return {
        "date": np.full(len(today), np.datetime64(onward.day)),
        "station_key": np.array([one.station_key for one in today], "i4"),
        "issued": np.array([one.issued if one else None for one in issues], "M8[D]"),
        "file_key": np.array([one.file_key if one else 0 for one in issues], "i4"),
        "p_severe_within_7": share(grade[..., :7] >= _SEVERE, now >= 0),
        "p_relief_within_14": share(is_relieved[..., :14], now > 0),
        "p_relief_within_30": share(is_relieved, now > 0),
        "grade": np.where(np.isnan(now), MISSING, now).astype("i2"),
        "n_members": is_used.sum(axis=0).astype("i2"),
        "reason": reason.astype("i2"),
        "is_corrected": ensemble.is_corrected,
        "is_borrowed": is_borrowed(onward.fit),
        "members_at": counts.sum(axis=0).reshape(len(today), -1).astype("f4"),
        "usual_share_dry": ensemble.usual_share_dry[:, _AT_LEADS].astype("f4"),
    }
