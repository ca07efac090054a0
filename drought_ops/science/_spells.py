"""From moisture anomaly Z to a Palmer index: the plain recurrence, and spells with backtracking.

Palmer (1965) follows three indices: X1 of a wet spell that may be starting, X2 of a dry one, and
X3 of the spell under way. While it is open which one holds, a period's value is provisional.
"""

from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, inlined, kernel

PALMER_FACTORS = (0.309, 2.691, 0.309, 2.691)  # 0.897 X + Z / 3, for wet and dry spells
STATE_SIZE = 5  # X1, X2, X3, moisture gathered towards the spell's end, its probability in %

_OPEN, _WET, _DRY, _SPELL = 0, 1, 2, 3
LANES = 32
_Z, _CHOICE, _FIELDS = STATE_SIZE, STATE_SIZE + 1, STATE_SIZE + 2
_TOLERANCE = 1e-5
_WELLS_LIMIT = 15.0  # Past this, the value tells of the fit and no longer of the weather.

_State = tuple[float, float, float, float, float]
_Factors = tuple[float, float, float, float]
_Memories = tuple[float, float, float]


class Spells(NamedTuple):
    values: FloatArray
    settles: BoolArray  # This period and all before it are final.
    year_states: FloatArray  # (station, year, state) at each year's start


def recurrence(
    step: FloatArray, memory: float, start: FloatArray, restarts: BoolArray
) -> FloatArray:
    """Return X = memory * X + step. A missing step leaves X as it was; a restart makes it 0."""
    index = np.empty(step.shape)
    _recur(np.ascontiguousarray(step), memory, np.ascontiguousarray(start), restarts, index)
    return index


def follow_spells(
    z: FloatArray,
    factors: FloatArray,
    *,
    wells: bool,
    per_year: int,
    start: FloatArray | None = None,
    restarts: BoolArray | None = None,
) -> Spells:
    """Return the index by NOAA's spell rules, or by those of Wells et al. (2004).

    `factors` is (station, [wet m, wet b, dry m, dry b]). A missing Z gives a missing value and
    leaves the state as it was. A restart clears the state, and open values stay as they are.
    """
    states = np.zeros((len(z), -(-z.shape[1] // per_year), STATE_SIZE))
    if start is not None:
        states[:, 0] = start
    spells = Spells(np.empty(z.shape), np.zeros(z.shape, bool), states)
    restarts = np.zeros(z.shape, bool) if restarts is None else restarts
    _follow(np.ascontiguousarray(z), np.array(factors, float), wells, per_year, restarts, spells)
    if wells:
        np.clip(spells.values, -_WELLS_LIMIT, _WELLS_LIMIT, out=spells.values)
    return spells


def open_since(spells: Spells) -> IntArray:
    """Return, for each period and the one after the last, where the open values before it start."""
    steps = np.arange(spells.settles.shape[1] + 1)
    after_settled = np.where(spells.settles, steps[1:], 0)
    since = np.maximum.accumulate(np.pad(after_settled, ((0, 0), (1, 0))), axis=1)
    # Missing periods hold no value that could be rewritten.
    known = np.where(np.isnan(spells.values), steps[-1], steps[:-1])
    known = np.pad(known, ((0, 0), (0, 1)), constant_values=steps[-1])
    next_known = np.minimum.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(np.take_along_axis(next_known, since, axis=1), steps))


@kernel
def _recur(
    step: FloatArray, memory: float, start: FloatArray, restarts: BoolArray, index: FloatArray
) -> None:
    for s in range(len(step)):
        x = start[s]
        for t in range(step.shape[1]):
            if restarts[s, t]:
                x = 0.0
            elif not np.isnan(step[s, t]):
                x = memory * x + step[s, t]
            index[s, t] = x


@inlined
def _step(
    state: _State, z: float, factors: _Factors, memories: _Memories, wells: bool
) -> tuple[_State, int]:
    """Return the next state, and which index the open periods take, if that is now settled.

    Every case is worked out and then picked from: the weather defeats branch prediction.
    """
    x1, x2, x3, v, probability = state
    wet_m, wet_b, dry_m, dry_b = factors
    wet_memory, dry_memory, x2_memory = memories
    fades_at, begins_at, slack = (0.0, 0.5, _TOLERANCE) if wells else (0.5, 1.0, 0.0)
    wet_gain, dry_gain = z / (wet_m + wet_b), z / (dry_m + dry_b)
    sign = np.copysign(1.0, x3)
    m, b = (wet_m if x3 > 0 else dry_m), (wet_b if x3 > 0 else dry_b)
    continued = wet_memory * x3 + wet_gain if x3 > 0 else dry_memory * x3 + dry_gain

    is_steady = (probability == 0) | (probability == 100)
    has_spell = (not is_steady) | (abs(x3) > fades_at)
    upkeep = m / 2 if wells else 0.15
    gathered = z - sign * upkeep + sign * min(sign * v + slack, 0.0)
    goes_on = has_spell & ((is_steady & (sign * z >= upkeep)) | (sign * gathered >= 0))
    abates = has_spell & (not goes_on)
    needed = sign * 0.5 * (m + b) - b * x3 + (0.0 if probability == 100 else v)
    chance = gathered / needed * 100
    ends = abates & (chance >= 100 - slack)
    is_free = (not has_spell) | ends

    x1 = max(wet_memory * x1 + wet_gain, 0.0)
    x2 = min(x2_memory * x2 + dry_gain, 0.0)
    turns_wet = is_free & (x1 >= begins_at)
    turns_dry = is_free & (not turns_wet) & (x2 <= -begins_at)
    is_dry = turns_dry | (is_free & (x1 == 0))
    is_wet = turns_wet | (is_free & (not is_dry) & (x2 == 0))
    begun = x1 * turns_wet + x2 * turns_dry
    return (
        0.0 if goes_on | turns_wet else x1,
        0.0 if goes_on | turns_dry | (turns_wet & (not wells)) else x2,
        begun if is_free else continued,
        gathered if abates else 0.0,
        (100.0 if ends else chance) if abates else 0.0,
    ), _SPELL * goes_on + _WET * is_wet + _DRY * is_dry


@kernel
def _follow(
    z: FloatArray, factors: FloatArray, wells: bool, per_year: int, restarts: BoolArray, out: Spells
) -> None:
    """Stations go side by side in lanes, so that the processor steps several at once."""
    index, settles, states = out
    steps = z.shape[1]
    # Row t holds period t's Z and choice, and the state before it.
    rows, own = np.zeros((steps + 1, _FIELDS * LANES)), np.ones(4 * LANES)
    table = rows.reshape(steps + 1, _FIELDS, LANES)
    for first in range(0, len(z), LANES):
        stations = range(first, min(first + LANES, len(z)))
        for lane, s in enumerate(stations):
            own[lane::LANES], table[0, :STATE_SIZE, lane] = factors[s], states[s, 0]
            for t in range(steps):
                table[t, _Z, lane] = np.inf if restarts[s, t] else z[s, t]
        _run_lanes(rows.ravel(), own, wells, steps)
        _backtrack(rows.ravel(), steps)
        for lane, s in enumerate(stations):
            states[s] = table[:steps:per_year, :STATE_SIZE, lane]
            for t in range(steps):
                index[s, t], settles[s, t] = table[t, _Z, lane], table[t, _CHOICE, lane] != _OPEN


@kernel
def _run_lanes(cells: FloatArray, own: FloatArray, wells: bool, steps: int) -> None:
    """An infinite Z stands for a restart."""
    n = LANES
    wet_m, wet_b, dry_m, dry_b = own[:n], own[n : 2 * n], own[2 * n : 3 * n], own[3 * n :]
    # The wet b in X2's memory is in the Nebraska program, and so in published scPDSI.
    kept = np.hstack((wet_b / (wet_m + wet_b), dry_b / (dry_m + dry_b), wet_b / (dry_m + wet_b)))
    for t in range(steps):
        c = cells[t * _FIELDS * n :]
        for i in range(n):
            z, old = c[_Z * n + i], (c[i], c[n + i], c[2 * n + i], c[3 * n + i], c[4 * n + i])
            factors = own[i], own[n + i], own[2 * n + i], own[3 * n + i]
            new, choice = _step(old, z, factors, (kept[i], kept[n + i], kept[2 * n + i]), wells)
            for k in range(STATE_SIZE):
                c[(_FIELDS + k) * n + i] = old[k] if np.isnan(z) else 0.0 if z == np.inf else new[k]
            c[_CHOICE * n + i] = _OPEN if np.isnan(z) else _SPELL if z == np.inf else choice


@kernel
def _backtrack(cells: FloatArray, steps: int) -> None:
    """Replace each Z by the index. X3 stands where a spell goes on or begins.

    Elsewhere, walk back from a settled period along its candidate, changing sides where that is 0.
    """
    n = LANES
    following = np.full(n, float(_SPELL))
    for t in range(steps - 1, -1, -1):
        c = cells[t * _FIELDS * n :]
        for i in range(n):
            x1, x2, x3 = c[_FIELDS * n + i], c[(_FIELDS + 1) * n + i], c[(_FIELDS + 2) * n + i]
            settles, is_known = c[_CHOICE * n + i] != _OPEN, c[_Z * n + i] < np.inf
            choice = c[_CHOICE * n + i] if settles else following[i]
            stands = (choice == _SPELL) | (not is_known) | (settles & (x3 != 0))
            is_wet = ((choice == _WET) & (x1 != 0)) | ((choice == _DRY) & (x2 == 0))
            c[_Z * n + i] = (x3 if stands else x1 if is_wet else x2) if is_known else np.nan
            following[i] = choice if stands else _DRY - is_wet
