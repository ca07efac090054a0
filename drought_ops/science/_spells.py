"""From moisture anomaly Z to a Palmer index: the plain recurrence, and spells with backtracking.

Palmer (1965) follows three indices: X1 of a wet spell that may be starting, X2 of a dry one, and
X3 of the spell under way. While it is open which one holds, a period's value is provisional.
"""

from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, kernel

PALMER_FACTORS = (0.309, 2.691, 0.309, 2.691)  # 0.897 X + Z / 3, for wet and dry spells
STATE_SIZE = 5  # X1, X2, X3, moisture gathered towards the spell's end, its probability in %

_OPEN, _WET, _DRY, _SPELL = 0, 1, 2, 3
_TOLERANCE = 1e-5
_WELLS_LIMIT = 15.0  # Only weather far outside a short baseline's range gets here.

_State = tuple[float, float, float, float, float]
_Factors = tuple[float, float, float, float]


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


@kernel
def _choose(state: _State, begins_at: float) -> tuple[_State, int]:
    """With no spell under way, begin one, or take the only candidate that is not 0."""
    x1, x2, x3, v, probability = state
    if x3 != 0:
        return state, _OPEN
    if x1 >= begins_at:
        return (0.0, x2, x1, v, probability), _WET
    if x2 <= -begins_at:
        return (x1, 0.0, x2, v, probability), _DRY
    return state, _DRY if x1 == 0 else _WET if x2 == 0 else _OPEN


@kernel
def _noaa_step(state: _State, z: float, factors: _Factors) -> tuple[_State, int]:
    x1, x2, x3, v, probability = state
    m, b = factors[0], factors[1]
    memory, gain = b / (m + b), z / (m + b)
    is_steady = probability == 0 or probability == 100
    if is_steady and abs(x3) <= 0.5:
        x3 = v = probability = 0.0
    else:
        sign = 1.0 if x3 > 0 else -1.0
        gathered = z - sign * 0.15 + sign * min(sign * v, 0.0)
        if (is_steady and sign * z >= 0.15) or sign * gathered >= 0:
            return (0.0, 0.0, memory * x3 + gain, 0.0, 0.0), _SPELL
        needed = sign * 0.5 * (m + b) - b * x3 + (0.0 if probability == 100 else v)
        v, probability = gathered, min(gathered / needed * 100, 100.0)
        x3 = 0.0 if probability == 100 else memory * x3 + gain
    x1 = max(memory * x1 + gain, 0.0)
    # NOAA's program gives X2 no value in the month that a wet spell begins.
    x2 = 0.0 if x1 >= 1 and x3 == 0 else min(memory * x2 + gain, 0.0)
    return _choose((x1, x2, x3, v, probability), 1.0)


@kernel
def _wells_step(state: _State, z: float, factors: _Factors) -> tuple[_State, int]:
    x1, x2, x3, v, probability = state
    wet_m, wet_b, dry_m, dry_b = factors
    if x3 == 0:
        v = probability = 0.0
    else:
        sign, m, b = (1.0, wet_m, wet_b) if x3 > 0 else (-1.0, dry_m, dry_b)
        continued = (b * x3 + z) / (m + b)
        gathered = z - sign * m / 2 + sign * min(sign * v + _TOLERANCE, 0.0)
        is_steady = probability == 0 or probability == 100
        if (is_steady and sign * z >= m / 2) or sign * gathered >= 0:
            return (0.0, 0.0, continued, 0.0, 0.0), _SPELL
        needed = sign * 0.5 * (m + b) - b * x3 + (0.0 if probability == 100 else v)
        v, probability, x3 = gathered, gathered / needed * 100, continued
        if probability >= 100 - _TOLERANCE:
            probability, x3 = 100.0, 0.0
    x1 = max((wet_b * x1 + z) / (wet_m + wet_b), 0.0)
    # The wet b in X2's memory is in the Nebraska program, and so in all published scPDSI.
    x2 = min(wet_b / (dry_m + wet_b) * x2 + z / (dry_m + dry_b), 0.0)
    return _choose((x1, x2, x3, v, probability), 0.5)


@kernel
def _follow(
    z: FloatArray, factors: FloatArray, wells: bool, per_year: int, restarts: BoolArray, out: Spells
) -> None:
    index, settles, states = out
    wet, dry = np.empty(z.shape[1]), np.empty(z.shape[1])
    for s in range(len(z)):
        own = (factors[s, 0], factors[s, 1], factors[s, 2], factors[s, 3])
        state = (
            states[s, 0, 0],
            states[s, 0, 1],
            states[s, 0, 2],
            states[s, 0, 3],
            states[s, 0, 4],
        )
        first_open = 0
        for year in range(states.shape[1]):
            for i in range(STATE_SIZE):
                states[s, year, i] = state[i]
            for t in range(year * per_year, min((year + 1) * per_year, z.shape[1])):
                if restarts[s, t] or np.isnan(z[s, t]):
                    index[s, t] = np.nan
                    if restarts[s, t]:
                        state, first_open, settles[s, t] = (0.0, 0.0, 0.0, 0.0, 0.0), t + 1, True
                    continue
                if wells:
                    state, choice = _wells_step(state, z[s, t], own)
                else:
                    state, choice = _noaa_step(state, z[s, t], own)
                wet[t], dry[t], index[s, t] = state[0], state[1], state[2]
                if choice == _OPEN:
                    continue
                if choice != _SPELL:
                    _backtrack(index[s], wet, dry, first_open, t if state[2] else t + 1, choice)
                first_open, settles[s, t] = t + 1, True


@kernel
def _backtrack(
    index: FloatArray, wet: FloatArray, dry: FloatArray, first: int, stop: int, choice: int
) -> None:
    """Walk back along the chosen candidate, and change sides wherever it is 0."""
    for t in range(stop - 1, first - 1, -1):
        if not np.isnan(index[t]):
            if (wet[t] if choice == _WET else dry[t]) == 0:
                choice = _DRY if choice == _WET else _WET
            index[t] = wet[t] if choice == _WET else dry[t]
