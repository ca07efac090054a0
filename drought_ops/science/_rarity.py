"""How unusual a day, a season or an event is at its own station, by the station's baseline."""

import numpy as np
from scipy.special import ndtr

from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    carry_forward,
    inlined,
    kernel,
    ratio,
)

KNOTS = 37  # Times of year, about ten days apart, between which the quantiles are interpolated.
SCORES = np.array([-2.3, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.3])
SHAPE = (KNOTS, len(SCORES))
MEDIAN = len(SCORES) // 2
LARGEST_SCORE = 4.0
_WITHIN_DAYS = 15
_FEWEST_DAYS = 100

# A light to extreme season is as dry as comes once in so many years,
SEASON_YEARS = (3, 5, 10, 20)
# and has left at least this share of the crop's demand unmet, and this much water.
SEASON_LEAST_PCT = (3.0, 6.0, 10.0, 15.0)
SEASON_LEAST_MM = (5.0, 10.0, 15.0, 20.0)
# However rare, a moderate to extreme event must outweigh 15 days at -1, 20 at -1.5 and 30 at -2.
EVENT_LEAST_SEVERITY = (15.0, 30.0, 60.0)
# Where rain meets less of a crop's demand than this, nobody farms without irrigation. For maize in
# the north-west it is about 200 mm of rain a year.
LEAST_SHARE_FROM_RAIN = 1 / 3
_FEWEST_SEASONS = 10
_LONGEST_SKIP_DAYS = 10


def fit_quantiles(
    values: FloatArray, use: BoolArray, slot: IntArray, *, least_spread: float
) -> FloatArray:
    """Return (station, knot, score) quantiles of the marked days within 15 of each knot.

    One score is worth at least `least_spread`, so that a value that hardly ever varies, as in a
    desert, is never unusual. Missing days are left out. A knot with too few days takes the
    nearest that has enough, and a station with none is NaN.
    """
    quantiles = np.full((len(values), *SHAPE), np.nan)
    marked, shares = np.where(use, values, np.nan).astype(np.float32), ndtr(SCORES)
    for knot, near in enumerate(_near_knots(slot)):
        ranked = np.sort(marked.take(near, axis=1), axis=1)
        count = np.count_nonzero(ranked == ranked, axis=1)[:, None]
        place = np.maximum(shares * count - 0.5, 0)
        below = place.astype(int)
        above = np.maximum(np.minimum(below + 1, count - 1), 0)
        low, high = (np.take_along_axis(ranked, at, axis=1) for at in (below, above))
        found = low + (place - below) * (high - low)
        quantiles[:, knot] = np.where(count >= _FEWEST_DAYS, found, np.nan)
    steps = np.maximum(np.diff(quantiles), least_spread * np.diff(SCORES))
    rising = np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)
    return _filled(quantiles[..., MEDIAN, None] + rising - rising[..., MEDIAN, None])


def by_slot(at_knots: FloatArray, slot: IntArray) -> FloatArray:
    """Interpolate (station, knot) values to days."""
    knot, part = np.divmod(np.arange(365) * KNOTS / 365, 1)
    before = knot.astype(int)
    daily = at_knots[:, before] * (1 - part) + at_knots[:, (before + 1) % KNOTS] * part
    return np.asarray(daily.take(slot, axis=1))


def score(values: FloatArray, quantiles: FloatArray, slot: IntArray) -> FloatArray:
    """Return normal scores within +-4, extended linearly beyond the quantiles. NaN stays NaN."""
    scores = np.empty(values.shape)
    _scores(np.ascontiguousarray(values), np.ascontiguousarray(quantiles), slot, False, scores)
    return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE, out=scores)


def value_at(scores: FloatArray, quantiles: FloatArray, slot: IntArray) -> FloatArray:
    """Return the values that have these scores. NaN stays NaN."""
    values = np.empty(scores.shape)
    _scores(np.ascontiguousarray(scores), np.ascontiguousarray(quantiles), slot, True, values)
    return values


def _near_knots(slot: IntArray) -> list[IntArray]:
    away = np.abs(np.arange(365) - np.arange(KNOTS)[:, None] * 365 / KNOTS)
    return [np.flatnonzero(near[slot]) for near in np.minimum(away, 365 - away) <= _WITHIN_DAYS]


def _filled(at_knots: FloatArray) -> FloatArray:
    is_known = ~np.isnan(at_knots.reshape(len(at_knots), KNOTS, -1)[..., 0])
    away = np.abs(np.arange(KNOTS) - np.arange(KNOTS)[:, None])
    nearest = np.where(is_known[:, None], np.minimum(away, KNOTS - away), KNOTS).argmin(axis=-1)
    return np.asarray(at_knots[np.arange(len(at_knots))[:, None], nearest])


@inlined
def _between(quantiles: FloatArray, s: int, knot: int, part: float, i: int) -> float:
    following = knot + 1 if knot + 1 < KNOTS else 0
    return float(quantiles[s, knot, i] * (1 - part) + quantiles[s, following, i] * part)


@kernel
def _scores(
    given: FloatArray, quantiles: FloatArray, slot: IntArray, inverts: bool, out: FloatArray
) -> None:
    for s in range(len(given)):
        i = MEDIAN  # A day is much like the one before, so the search starts where that ended.
        for t in range(given.shape[1]):
            x, place = given[s, t], slot[t] * KNOTS / 365
            knot = int(place)
            part = place - knot
            while i > 0 and x < (SCORES[i] if inverts else _between(quantiles, s, knot, part, i)):
                i -= 1
            while i < len(SCORES) - 2 and x >= (
                SCORES[i + 1] if inverts else _between(quantiles, s, knot, part, i + 1)
            ):
                i += 1
            low = _between(quantiles, s, knot, part, i)
            slope = (_between(quantiles, s, knot, part, i + 1) - low) / (SCORES[i + 1] - SCORES[i])
            out[s, t] = low + (x - SCORES[i]) * slope if inverts else SCORES[i] + (x - low) / slope


def season_deficit_pct(unmet_mm: FloatArray, demand_mm: FloatArray) -> FloatArray:
    """Return 100 (1 - ETa / ETc) from sums weighted by stage (FAO-33); NaN if either is."""
    return np.clip(100 * ratio(unmet_mm, demand_mm, 0), 0, 100)


def fit_season_breaks(
    deficit_pct: FloatArray, use: BoolArray, year: IntArray, usual_slot: IntArray
) -> FloatArray:
    """Return (station, slot, grade - 1) deficits that part the driest seasons from the rest.

    `usual_slot` is the day of the crop's calendar that each day stands for, so that an early or a
    late season is compared at the same growth. NaN where fewer than ten seasons have a value.
    """
    station, day = np.nonzero(use & ~np.isnan(deficit_pct))
    table = np.full((len(use), int(year[-1]) + 1, 365), np.nan)
    table[station, year[day], usual_slot[station, day]] = deficit_pct[station, day]
    in_season = ~np.isnan(table).all(axis=1, keepdims=True)
    # A season that runs fast skips days of the calendar.
    table = np.where(in_season, carry_forward(table, _LONGEST_SKIP_DAYS), np.nan)
    ranked = -np.sort(-table.transpose(0, 2, 1), axis=-1)
    seasons = np.count_nonzero(~np.isnan(ranked), axis=-1, keepdims=True)
    rank = np.minimum(np.maximum(seasons // np.array(SEASON_YEARS), 1), ranked.shape[-1] - 1)
    within, beyond = (np.take_along_axis(ranked, at, axis=-1) for at in (rank - 1, rank))
    return np.where(seasons >= _FEWEST_SEASONS, (within + beyond) / 2, np.nan)


def season_grade(
    deficit_pct: FloatArray, unmet_mm: FloatArray, breaks: FloatArray, usual_slot: IntArray
) -> FloatArray:
    """Return each day's grade of the season so far; NaN without a deficit or without breaks."""
    grade, station = np.zeros(deficit_pct.shape), np.arange(len(breaks))[:, None]
    for i in range(breaks.shape[-1]):
        limit = np.maximum(breaks[station, usual_slot, i], SEASON_LEAST_PCT[i])
        grade += (deficit_pct > limit) & (unmet_mm >= SEASON_LEAST_MM[i])
    return np.where(np.isnan(deficit_pct + limit), np.nan, grade)


def event_breaks(
    severities: FloatArray, years: int, once_in_years: tuple[float, ...]
) -> FloatArray:
    """Return the severities that the events of so many years exceeded that seldom."""
    ranked = np.append(np.sort(severities)[::-1], np.zeros(years + 2))
    rank = np.maximum(years // np.array(once_in_years), 1).astype(int)
    return np.asarray(np.maximum((ranked[rank - 1] + ranked[rank]) / 2, EVENT_LEAST_SEVERITY))
