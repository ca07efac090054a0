"""Every index of a block of stations, from their stored fits and their state at a New Year."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.indices import borrowing, daily, periods
from drought_ops._pipeline.indices.block import Arrays, FitArrays, StationBlock, read_block
from drought_ops._pipeline.indices.borrowing import LentWeather
from drought_ops._pipeline.indices.periods import ComputedRows
from drought_ops._pipeline.indices.state import (
    LAYOUT,
    BlockState,
    PapersState,
    starting_state,
    to_records,
)
from drought_ops._settings import Settings
from drought_ops._store.indices import fits, results
from drought_ops._store.indices.results import DAY_COLUMN, ProbeStatus, StationState
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.sites import Site
from drought_ops.science import _probes
from drought_ops.science._arrays import BoolArray
from drought_ops.science._calendar import DateArray, Window, Years
from drought_ops.science._grade import (
    PARAMETER_SHAPES,
    FieldState,
    GradedDays,
    GradeParameters,
    apply_grade,
)
from drought_ops.science._standardized import MCI_WINDOW_DAYS

GRADE_SHAPES = PARAMETER_SHAPES | borrowing.SHAPES
_FIT_SHAPES = GRADE_SHAPES | daily.SHAPES | periods.WEEKLY_SHAPES | periods.MONTHLY_SHAPES
_EPOCH = date(1970, 1, 1)


class GradedBlock(NamedTuple):
    days: GradedDays
    weather: LentWeather
    states: list[FieldState]  # At the start of each year, and then after the last day.


@dataclass(frozen=True)
class Computed:
    block: StationBlock
    tables: dict[str, ComputedRows]
    grade_states: list[FieldState]  # As in `GradedBlock`.
    papers_states: PapersState  # By station and year.

    def finished(self, table: str) -> BoolArray:
        """Mark the periods that lie wholly within each station's span."""
        periods, in_span = self.tables[table].periods, self.block.in_span
        return in_span[:, periods.starts] & in_span[:, periods.ends]

    def columns(self, table: str, wanted: BoolArray) -> Arrays:
        """Return the marked rows as they are stored."""
        rows = self.tables[table]
        keys = np.array([site.station_key for site in self.block.sites], np.int32)
        starts = self.block.span.days[rows.periods.starts]
        found = {
            "station_key": np.repeat(keys, wanted.sum(axis=1)),
            DAY_COLUMN[table]: np.broadcast_to(starts, wanted.shape)[wanted],
        }
        for name, values in rows.columns.items():
            picked = values[wanted]
            found[name] = picked.astype(np.float32) if picked.dtype.kind == "f" else picked
        return found

    def states(self) -> list[StationState]:
        """Return the stations' states at each New Year that the computation passed."""
        years, in_span = self.block.years, self.block.in_span
        records = to_records(self.grade_states[:-1], self.papers_states)
        found = []
        for place, new_year in enumerate(years.years.starts[1:], 1):
            settled_on, probes = self._settled_on(place).tolist(), self.grade_states[place].probes
            found += [
                StationState(
                    self.block.sites[row].station_key,
                    years.first + place,
                    settled_on[row],
                    LAYOUT,
                    records[row, place].tobytes(),
                    probes[row].tobytes(),
                )
                for row in np.flatnonzero(in_span[:, new_year - 1] & in_span[:, new_year]).tolist()
            ]
        return found

    def probes(self) -> list[ProbeStatus]:
        """Return each probe as it stands after its station's last day."""
        names = ["site_key", "depth_cm", "is_relative", "status", "status_since", "last_day"]
        return [
            ProbeStatus(
                site.station_key,
                site_key,
                depth_cm,
                bool(is_relative),
                _probes.STATUSES[status],
                _EPOCH + timedelta(since),
                _EPOCH + timedelta(last_day),
            )
            for site, probes in zip(self.block.sites, self.grade_states[-1].probes, strict=True)
            if len(probes)
            for site_key, depth_cm, is_relative, status, since, last_day in probes[names].tolist()
        ]

    def _settled_on(self, year_place: int) -> DateArray:
        """Return the day on which each station's Palmer values before a year became final."""
        days, found = self.block.span.days, []
        for rows in self.tables.values():
            if rows.open_since is not None:
                is_settled = rows.open_since >= year_place * rows.periods.per_year
                last_period = is_settled.argmax(axis=1) - 1
                on_day = days[rows.periods.ends[last_period]]
                found.append(np.where(is_settled.any(axis=1), on_day, np.datetime64(date.max)))
        return np.asarray(np.maximum.reduce(found))


def compute(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    last_days: Sequence[date],
    *,
    first_year: int,
    first_wanted: date,
) -> Computed:
    """Compute from the start of `first_year`, and return the daily rows from `first_wanted` on.

    A station whose record is older resumes from its stored state of that year.
    """
    last, keys = max(last_days), [site.station_key for site in sites]
    years, wanted = Years(first_year, last.year), Window(min(first_wanted, last), last)
    first = years.bounds[0]
    if any(site.first_date < first for site in sites):
        first = min(first - daily.SOIL_LEAD, wanted.first_day - timedelta(MCI_WINDOW_DAYS))
    history = read_block(conn, settings, sites, Window(first, years.bounds[1]), last_days)
    block = history.during(years)
    fit, is_corrected = fits.read_parameters(conn, keys, _FIT_SHAPES)
    start = read_state(conn, block)

    graded = grade_block(conn, block, fit, start.grade, last)
    block = periods.with_demand(block, graded.days.managed_irrigation_mm)
    weeks, simulated_mm, weekly_states = periods.weekly_rows(block, fit, start.papers)
    months, palmer, monthly_states = periods.monthly_rows(block, fit, is_corrected, start.papers)
    soil = daily.read_soil(conn, history, years)
    papers, daily_states = daily.papers_columns(
        history, block, wanted, fit, soil, weeks, simulated_mm, start.papers
    )
    days = daily.daily_rows(conn, block, wanted, papers, graded.days, graded.weather)
    tables = dict(zip(DAY_COLUMN, (days, weeks, months, palmer), strict=True))
    return Computed(block, tables, graded.states, weekly_states | monthly_states | daily_states)


def read_state(conn: Connection, block: StationBlock) -> BlockState:
    """Return the state at the start of a block of whole years."""
    year = block.years.first
    older = [site.station_key for site in block.sites if site.first_date.year < year]
    stored = {state.station_key: state for state in results.read_states(conn, older, year)}
    return starting_state(
        block.awc_mm,
        [stored[s.station_key] if s.first_date.year < year else None for s in block.sites],
    )


def grade_block(
    conn: Connection, block: StationBlock, fit: FitArrays, start: FieldState, last: date
) -> GradedBlock:
    """Grade a block's days up to `last`, year by year, so that each New Year's state is known."""
    span, parameters = Window(block.span.bounds[0], last), GradeParameters.from_arrays(fit)
    borrowing.spin_up(conn, block, fit, start)
    lent, fields = borrowing.with_lent_weather(conn, block, fit), block.fields
    keys = [site.station_key for site in block.sites]
    readings = _probes.SoilReadings(
        *observations.read_probes(conn, keys, *span.bounds, _probes.DEEPEST_CM).values()
    )
    by_year, states = [], [start]
    for year in span.by_year():
        own = lent.weather.during(year), fields.during(span.part(year))
        days, state = apply_grade(*own, parameters, states[-1], readings)
        by_year.append(days)
        states.append(state)
    days = (
        by_year[0] if len(by_year) == 1 else GradedDays(*map(np.hstack, zip(*by_year, strict=True)))
    )
    return GradedBlock(days, lent, states)
