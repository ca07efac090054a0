"""Grades from thresholds."""

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science._arrays import FloatArray


def grade_at_or_below(values: FloatArray, breaks: ArrayLike) -> FloatArray:
    """Count the breaks (last axis) that each value has reached, from 0; NaN stays NaN.

    Values are compared in single precision, as stored, so that a query gives the same grade.
    """
    stored, limits = values.astype(np.float32), np.asarray(breaks, np.float32)
    grade = np.zeros(values.shape, np.int8)
    for i in range(limits.shape[-1]):
        grade += stored <= limits[..., i]
    return np.where(np.isnan(values), np.nan, grade)
