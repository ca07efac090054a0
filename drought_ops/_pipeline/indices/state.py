"""The one record of what a station's indices carry into a year, from which a computation resumes.

A value that a new index carries is one more entry in `_PAPERS`. That changes `LAYOUT`, and the
next update then computes every station from its first day.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from drought_ops._pipeline.indices.staleness import digest
from drought_ops._store.indices.results import StationState
from drought_ops.science import _grade, _probes
from drought_ops.science._arrays import FloatArray
from drought_ops.science._grade import FieldState
from drought_ops.science._spells import STATE_SIZE
from drought_ops.science._water_balance import full_bucket

PapersState = Mapping[str, NDArray[Any]]  # The values of `_PAPERS`, with a row for each station.

_SOILS = ("rainfed_soil_mm", "irrigated_soil_mm", "monthly_soil_mm")
# What the papers' indices carry, as it is at the start of a record. The soils start full.
_PAPERS: dict[str, NDArray[Any]] = {
    **dict.fromkeys(_SOILS, np.zeros(2)),
    **dict.fromkeys(("pdsi", "irr_pdsi", "irrigated_m_pdsi", "rainfed_m_pdsi"), np.zeros(())),
    **dict.fromkeys(("weekly_wells", "monthly_noaa", "monthly_wells"), np.zeros(STATE_SIZE)),
    # The year before, by week or month, for the rules and sums that reach back into it.
    "null_weeks": np.zeros(52, bool),
    **dict.fromkeys(("null_months", "estimated", "precip_gap", "pet_gap"), np.zeros(12, bool)),
    **dict.fromkeys(("spi_mm", "spei_mm", "speii_mm"), np.full(12, np.nan)),
    # The last week's grade by M_PDSI, and CWDIwp's sums over the season so far.
    "week_grade": np.array(np.nan),
    "is_week_estimated": np.array(False),
    **dict.fromkeys(
        ("supply_mm", "demand_mm", "start_assumed", "estimated_days"), np.array(np.nan)
    ),
}
_RECORD = np.dtype(
    [("grade", _grade.STATE), *((name, one.dtype, one.shape) for name, one in _PAPERS.items())]
)
LAYOUT = digest([_RECORD.descr, _probes.STATE.descr])


class BlockState(NamedTuple):
    grade: FieldState
    papers: PapersState


def starting_state(awc_mm: FloatArray, stored: Sequence[StationState | None] = ()) -> BlockState:
    """Return each station's stored state, or else that of a record's start."""
    records, grade = np.zeros(len(awc_mm), _RECORD), FieldState.at_start(len(awc_mm))
    records["grade"] = grade.running
    for name, value in _PAPERS.items():
        records[name] = full_bucket(awc_mm, 0).start_mm if name in _SOILS else value
    found = {row: state for row, state in enumerate(stored) if state}
    records[list(found)] = np.frombuffer(b"".join(one.record for one in found.values()), _RECORD)
    for row, state in found.items():
        grade.probes[row] = np.frombuffer(state.probes, _probes.STATE)
    papers = {name: records[name].copy() for name in _PAPERS}
    return BlockState(FieldState(records["grade"].copy(), grade.probes), papers)


def to_records(grade: Sequence[FieldState], papers: PapersState) -> NDArray[np.void]:
    """Return (station, year) records, from the states at the start of each year."""
    records = np.zeros(papers["pdsi"].shape, _RECORD)
    records["grade"] = np.column_stack([state.running for state in grade])
    for name in _PAPERS:
        records[name] = papers[name]
    return records


def at_year_starts(start: NDArray[Any], after_period: NDArray[Any], per_year: int) -> NDArray[Any]:
    """Return (station, year, ...) from the value at the start and after each period."""
    return np.concatenate([start[:, None], after_period[:, per_year - 1 : -1 : per_year]], axis=1)


def same_state(one: StationState, other: StationState) -> bool:
    """Compare two states, allowing for another processor's last digits."""

    def numbers(state: StationState) -> FloatArray:
        parts = np.frombuffer(state.record, _RECORD), np.frombuffer(state.probes, _probes.STATE)
        return np.concatenate([structured_to_unstructured(p, float).ravel() for p in parts])

    if one == other:
        return True
    sizes = [(s.settled_on, s.layout, len(s.record), len(s.probes)) for s in (one, other)]
    return sizes[0] == sizes[1] and np.allclose(numbers(one), numbers(other), 1e-5, 1e-6, True)
