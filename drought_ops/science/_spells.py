"""From moisture anomaly Z to a Palmer index: the plain recurrence, and spells with backtracking.

Palmer (1965) follows three indices: X1 of a wet spell that may be starting, X2 of a dry one, and
X3 of the spell under way. `_step` takes them through one period:

1. A spell under way goes on if the weather keeps it up. X3 is then the index.
2. If not, the spell abates. The weather against it is gathered, and the probability that it has
   ended is that sum as a share of what would bring X3 back to normal.
3. With no spell, or once that probability is 100%, X1 or X2 begins a spell if it is large enough.

While it is open which of the three holds, a period's value is provisional. When a later period
settles it, `_backtrack` goes back and picks.
"""

from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, inlined, kernel


class Factors(NamedTuple):
    """Duration factors: a spell's index follows X = (b X + Z) / (m + b)."""

    wet_m: float
    wet_b: float
    dry_m: float
    dry_b: float


class SpellState(NamedTuple):
    """What one period hands to the next. A stored state has the fields in this order."""

    x1: float  # 0 or more
    x2: float  # 0 or less
    x3: float  # 0 when there is no spell
    gathered: float  # Palmer's V: the Z against the spell since it began to abate
    ended_pct: float  # Palmer's Pe: the probability that the spell has ended


class _Rules(NamedTuple):
    """Where NOAA's program and that of Wells et al. (2004) differ."""

    begins_at: float  # X1 or X2 of this size begins a spell.
    fades_at: float  # X3 of this size or less is no spell.
    upkeep: float  # A spell goes on with a Z of this size,
    upkeep_per_m: float  # and so much of its own factor m.
    slack: float  # for rounding
    wet_spell_clears_x2: bool


_NOAA = _Rules(
    begins_at=1.0, fades_at=0.5, upkeep=0.15, upkeep_per_m=0.0, slack=0.0, wet_spell_clears_x2=True
)
_WELLS = _Rules(
    begins_at=0.5, fades_at=0.0, upkeep=0.0, upkeep_per_m=0.5, slack=1e-5, wet_spell_clears_x2=False
)

PALMER_FACTORS = Factors(0.309, 2.691, 0.309, 2.691)  # 0.897 X + Z / 3, for wet and dry spells
STATE_SIZE = len(SpellState._fields)
PLAUSIBLE_LIMIT = 15.0  # Past this, the value tells of the fit and no longer of the weather.
_NORMAL_WITHIN = 0.5  # A spell has ended when X3 would be back within this of 0.

# A period's verdict on itself and the open periods before it: which index they take.
_STILL_OPEN, _TAKE_X1, _TAKE_X2, _TAKE_X3 = range(4)


class Spells(NamedTuple):
    values: FloatArray
    settles: BoolArray  # This period and all before it are final.
    year_states: FloatArray  # (station, year, field of `SpellState`) at each year's start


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

    `factors` is (station, field of `Factors`). A missing Z gives a missing value and
    leaves the state as it was. A restart clears the state, and open values stay as they are.
    """
    states = np.zeros((len(z), -(-z.shape[1] // per_year), STATE_SIZE))
    if start is not None:
        states[:, 0] = start
    spells = Spells(np.empty(z.shape), np.zeros(z.shape, bool), states)
    restarts = np.zeros(z.shape, bool) if restarts is None else restarts
    rules = _WELLS if wells else _NOAA
    _follow(np.ascontiguousarray(z), np.array(factors, float), rules, per_year, restarts, spells)
    if wells:
        np.clip(spells.values, -PLAUSIBLE_LIMIT, PLAUSIBLE_LIMIT, out=spells.values)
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
def _follow(
    z: FloatArray,
    factors: FloatArray,
    rules: _Rules,
    per_year: int,
    restarts: BoolArray,
    out: Spells,
) -> None:
    index, settles, year_states = out
    periods = z.shape[1]
    x1s, x2s = np.empty(periods), np.empty(periods)  # one station's, kept for backtracking
    for s in range(len(z)):
        wet_m, wet_b, dry_m, dry_b = factors[s]
        own = Factors(wet_m, wet_b, dry_m, dry_b)
        x1, x2, x3, gathered, ended_pct = year_states[s, 0]
        state = SpellState(x1, x2, x3, gathered, ended_pct)
        first_open = 0
        for year in range(year_states.shape[1]):
            for field, value in enumerate(state):
                year_states[s, year, field] = value
            for t in range(year * per_year, min((year + 1) * per_year, periods)):
                if restarts[s, t]:
                    state = SpellState(0.0, 0.0, 0.0, 0.0, 0.0)
                    index[s, t], verdict = np.nan, _TAKE_X3
                elif np.isnan(z[s, t]):
                    index[s, t], verdict = np.nan, _STILL_OPEN
                else:
                    state, verdict = _step(state, z[s, t], own, rules)
                    # X3 stands until a verdict says otherwise.
                    index[s, t], x1s[t], x2s[t] = state.x3, state.x1, state.x2
                if verdict == _STILL_OPEN:
                    continue
                if verdict != _TAKE_X3:
                    last_open = t if state.x3 == 0 else t - 1  # A new spell keeps its X3.
                    _backtrack(index, s, x1s, x2s, first_open, last_open, verdict == _TAKE_X1)
                settles[s, t], first_open = True, t + 1


@inlined
def _step(before: SpellState, z: float, factors: Factors, rules: _Rules) -> tuple[SpellState, int]:
    """Return the state after a period with this Z, and the period's verdict."""
    wet_m, wet_b, dry_m, dry_b = factors
    wet_gain, dry_gain = z / (wet_m + wet_b), z / (dry_m + dry_b)
    x1 = max(wet_b / (wet_m + wet_b) * before.x1 + wet_gain, 0.0)
    # The wet b in X2's memory is in the Nebraska program, and so in published scPDSI.
    x2 = min(wet_b / (dry_m + wet_b) * before.x2 + dry_gain, 0.0)

    was_abating = before.ended_pct != 0 and before.ended_pct != 100
    if not was_abating and abs(before.x3) <= rules.fades_at:
        return _without_spell(SpellState(x1, x2, 0.0, 0.0, 0.0), rules)

    if before.x3 > 0:
        m, b, x3 = wet_m, wet_b, wet_b / (wet_m + wet_b) * before.x3 + wet_gain
    else:
        m, b, x3 = dry_m, dry_b, dry_b / (dry_m + dry_b) * before.x3 + dry_gain
    # Times `side`, a positive amount is one in the spell's favour.
    side = np.copysign(1.0, before.x3)
    upkeep = rules.upkeep + rules.upkeep_per_m * m
    gathered = z - side * upkeep + side * min(side * before.gathered + rules.slack, 0.0)
    if side * gathered >= 0 or (not was_abating and side * z >= upkeep):
        return SpellState(0.0, 0.0, x3, 0.0, 0.0), _TAKE_X3

    # Palmer's Q: the Z that would end the spell in this period, and what was gathered before.
    needed = side * _NORMAL_WITHIN * (m + b) - b * before.x3
    if before.ended_pct != 100:
        needed += before.gathered
    ended_pct = gathered / needed * 100
    if ended_pct >= 100 - rules.slack:
        return _without_spell(SpellState(x1, x2, 0.0, gathered, 100.0), rules)
    return SpellState(x1, x2, x3, gathered, ended_pct), _STILL_OPEN


@inlined
def _without_spell(state: SpellState, rules: _Rules) -> tuple[SpellState, int]:
    """Let X1 or X2 begin a spell. Failing that, one of them holds if the other is 0."""
    x1, x2, _, gathered, ended_pct = state
    if x1 >= rules.begins_at:
        x2 = 0.0 if rules.wet_spell_clears_x2 else x2
        return SpellState(x1=0.0, x2=x2, x3=x1, gathered=gathered, ended_pct=ended_pct), _TAKE_X1
    if x2 <= -rules.begins_at:
        return SpellState(x1=x1, x2=0.0, x3=x2, gathered=gathered, ended_pct=ended_pct), _TAKE_X2
    return state, _TAKE_X2 if x1 == 0 else _TAKE_X1 if x2 == 0 else _STILL_OPEN


@inlined
def _backtrack(
    index: FloatArray, s: int, x1s: FloatArray, x2s: FloatArray, first: int, last: int, is_wet: bool
) -> None:
    """Give station `s`'s open periods X1 or X2, from the last to the first."""
    for t in range(last, first - 1, -1):
        if not np.isnan(index[s, t]):
            # A candidate that is 0 had not started yet, and from there back the other one holds.
            is_wet = x1s[t] != 0 if is_wet else x2s[t] == 0
            index[s, t] = x1s[t] if is_wet else x2s[t]
