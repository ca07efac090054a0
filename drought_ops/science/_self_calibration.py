"""Scaling a Palmer index to its station: Wells et al. (2004), and M_PDSI's seasonal scaling."""

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, by_period, kernel, ratio
from drought_ops.science._spells import PALMER_FACTORS, follow_spells

_SPELL_LENGTHS = {
    12: (3, 6, 9, 12, 18, 24, 30, 36, 42, 48),
    52: (13, 26, 39, 52, 78, 104, 130, 156, 182, 208),
}
_EXTREME = 4.0
_LONGEST_MEMORY = 0.998
_LARGEST_RESCALING = 5.0
_WEEKS_AROUND = 4
_LARGEST_ENLARGEMENT = 2.0


def self_calibrate(
    z: FloatArray,
    use: BoolArray,
    per_year: int,
    rescalings: int,
    restarts: BoolArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return duration factors [wet m, wet b, dry m, dry b] and Z's [dry, wet] scales, by station.

    The marked, known periods are used. Where they cannot give factors that make the index fade,
    Palmer's own stand in, and each scale stays within a factor of five: a short or nearly
    constant record would otherwise run to thousands.
    """
    use = use & ~np.isnan(z)
    factors = duration_factors(z, use, per_year)
    scales = np.ones((len(z), 2))
    for _ in range(rescalings):
        spells = follow_spells(
            rescale(z, scales), factors, wells=True, per_year=per_year, restarts=restarts
        )
        ordered = np.sort(np.where(use, spells.values, np.inf), axis=-1)
        ranks = (use.sum(axis=-1, keepdims=True) * np.array([0.02, 0.98])).astype(int)
        tails = np.take_along_axis(ordered, np.maximum(ranks - 1, 0), axis=-1) * [-1, 1]
        scales *= np.where(np.isfinite(tails) & (tails > 0), ratio(_EXTREME, tails, 1), 1)
        scales = np.clip(scales, 1 / _LARGEST_RESCALING**3, _LARGEST_RESCALING)
    return factors, scales


def rescale(values: FloatArray, scales: FloatArray) -> FloatArray:
    """Multiply each station's negative values by its dry scale, and the rest by its wet one."""
    return values * np.where(values < 0, scales[:, :1], scales[:, 1:])


def duration_factors(z: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return each station's lines through its most extreme sums of Z, scaled to an index of 4."""
    lengths = np.array(_SPELL_LENGTHS[per_year])
    factors = np.full((len(z), 4), np.nan)
    _fit_durations(np.ascontiguousarray(z), np.ascontiguousarray(use), lengths, factors)
    wet_m, wet_b, dry_m, dry_b = factors.T
    is_sound = np.ones(len(z), bool)
    for m, b in ((wet_m, wet_b), (dry_m, dry_b), (dry_m, wet_b)):
        is_sound &= (m > 0) & (np.abs(b) < _LONGEST_MEMORY * (m + b))
    is_sound &= np.minimum(wet_m + wet_b, dry_m + dry_b) > 0.1
    return np.where(is_sound[:, None], factors, PALMER_FACTORS)


def fit_seasonal_scales(index: FloatArray, use: BoolArray) -> FloatArray:
    """Return (station, week, [dry, wet]) scales that take the 2nd and 98th percentiles to -4 and 4.

    Percentiles are over the marked weeks within four of this week of the year. A side is enlarged
    at most twofold, which keeps winter quiet. NaN where no week is marked.
    """
    by_week = np.where(use, index, np.nan).reshape(len(index), -1, 52).transpose(0, 2, 1)
    around = (np.arange(52)[:, None] + np.arange(-_WEEKS_AROUND, _WEEKS_AROUND + 1)) % 52
    ordered = np.sort(by_week[:, around].reshape(len(index), 52, -1), axis=-1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    place = last * np.array([0.02, 0.98])
    below, above = (
        np.take_along_axis(ordered, rounded(place).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    tails = (below + (above - below) * (place % 1)) * [-1, 1]
    return np.asarray(_EXTREME / np.maximum(tails, _EXTREME / _LARGEST_ENLARGEMENT))


def scale_seasonally(index: FloatArray, scales: FloatArray) -> FloatArray:
    """Apply `fit_seasonal_scales` to weekly series that start with the year."""
    dry, wet = (by_period(scales[..., side], index.shape[1]) for side in (0, 1))
    return index * np.where(index < 0, dry, wet)


@kernel
def _fit_durations(z: FloatArray, use: BoolArray, lengths: FloatArray, factors: FloatArray) -> None:
    wettest, driest = np.empty(len(lengths)), np.empty(len(lengths))
    for s in range(len(z)):
        known = z[s][use[s]]
        if len(known) < lengths[-1]:
            continue
        running = np.zeros(len(known) + 1)
        running[1:] = np.cumsum(known)
        for i, length in enumerate(lengths):
            sums = running[length:] - running[:-length]
            wettest[i], driest[i] = _wettest_but_freaks(sums), -sums.min()
        factors[s, 0], factors[s, 1] = _envelope(lengths, wettest)
        factors[s, 2], factors[s, 3] = _envelope(lengths, driest)


@kernel
def _wettest_but_freaks(sums: FloatArray) -> float:
    """Return the largest sum below 1.25 times the 98th percentile, or 0."""
    # The percentile is among the few largest, so keeping those beats sorting all.
    largest = np.full(len(sums) - max(int(0.98 * len(sums)), 1) + 1, -np.inf)
    for value in sums:
        if value > largest[0]:
            i = 1
            while i < len(largest) and largest[i] < value:
                largest[i - 1] = largest[i]
                i += 1
            largest[i - 1] = value
    wettest = 0.0
    for value in largest:
        if value > 0 and value / largest[0] < 1.25:
            wettest = value
    return wettest


@kernel
def _envelope(lengths: FloatArray, sums: FloatArray) -> tuple[float, float]:
    """Regress sums on lengths, dropping the longest until r is 0.85; lift the line to the top."""
    slope, count = np.nan, len(lengths)
    for count in range(len(lengths), 3, -1):
        x, y = lengths[:count] - lengths[:count].mean(), sums[:count] - sums[:count].mean()
        slope = (x * y).sum() / (x * x).sum()
        if slope * np.sqrt((x * x).sum() / (y * y).sum()) >= 0.85:
            break
    lift = (sums[:count] - slope * lengths[:count]).max()
    return slope / _EXTREME, (lift if lift > 0 else -slope * lengths[0]) / _EXTREME
