"""The running balances at the start of a year, from which a computation resumes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import FloatArray
from drought_ops.science._spells import STATE_SIZE
from drought_ops.science._water_balance import full_bucket

State = Mapping[str, NDArray[Any]]

_SOILS = ("rainfed_soil_mm", "irrigated_soil_mm", "monthly_soil_mm")
_LAYOUT = np.dtype(
    [(name, "<f8", (2,)) for name in _SOILS]
    + [(name, "<f8") for name in ("pdsi", "irr_pdsi", "irrigated_m_pdsi", "rainfed_m_pdsi")]
    + [(name, "<f8", (STATE_SIZE,)) for name in ("weekly_wells", "monthly_noaa", "monthly_wells")]
    + [("null_weeks", "?", (52,)), ("null_months", "?", (12,))]
)


def starting_state(awc_mm: FloatArray, stored: Sequence[bytes | None] = ()) -> State:
    """Return each station's stored state, or else that of a record's start: full soil, no spell."""
    records = np.zeros(len(awc_mm), _LAYOUT)
    for name in _SOILS:
        records[name] = full_bucket(awc_mm, 0).start_mm
    for station, content in enumerate(stored):
        if content:
            records[station] = np.frombuffer(content, _LAYOUT)[0]
    return {name: records[name].copy() for name in _LAYOUT.names or ()}


def pack_states(by_year: State) -> NDArray[Any]:
    """Return (station, year) records, whose bytes `starting_state` takes."""
    records = np.zeros(by_year["pdsi"].shape, _LAYOUT)
    for name in _LAYOUT.names or ():
        records[name] = by_year[name]
    return records


def same_state(one: bytes, other: bytes) -> bool:
    """Allow for another processor's last digits."""
    if len(one) != len(other):
        return False
    a, b = np.frombuffer(one, _LAYOUT), np.frombuffer(other, _LAYOUT)
    names = _LAYOUT.names or ()
    return one == other or all(np.allclose(a[n], b[n], atol=1e-6, equal_nan=True) for n in names)


def at_year_starts(start: NDArray[Any], after_period: NDArray[Any], per_year: int) -> NDArray[Any]:
    """Return (station, year, ...) from the value at the start and after each period."""
    return np.concatenate([start[:, None], after_period[:, per_year - 1 : -1 : per_year]], axis=1)
