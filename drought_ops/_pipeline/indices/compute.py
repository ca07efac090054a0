"""Every index of a block of stations, from their stored fits and stored state."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import daily, monthly, weekly
from drought_ops._pipeline.indices.block import Arrays, Block, lay_out, read_block
from drought_ops._pipeline.indices.periods import Fit, Rows
from drought_ops._pipeline.indices.state import pack_states, starting_state
from drought_ops._settings import Settings
from drought_ops._store import fits, observations
from drought_ops._store.indices import DAY_COLUMN
from drought_ops._store.progress import Checkpoint, read_checkpoints
from drought_ops._store.sites import Site
from drought_ops.science._arrays import BoolArray
from drought_ops.science._calendar import Years

FIT_SHAPES = {**daily.SHAPES, **weekly.SHAPES, **monthly.SHAPES}


@dataclass(frozen=True)
class Computed:
    block: Block
    fit: Fit
    tables: dict[str, Rows]
    states: NDArray[Any]

    def finished(self, table: str) -> BoolArray:
        """Mark the periods that lie wholly within each station's span."""
        periods, in_span = self.tables[table].periods, self.block.in_span
        return in_span[:, periods.starts] & in_span[:, periods.ends]

    def columns(self, table: str, wanted: BoolArray) -> Arrays:
        """Return the marked rows as they are stored."""
        rows = self.tables[table]
        keys = np.array([site.station_key for site in self.block.sites], np.int32)
        starts = self.block.years.days[rows.periods.starts]
        found = {
            "station_key": np.repeat(keys, wanted.sum(axis=1)),
            DAY_COLUMN[table]: np.broadcast_to(starts, wanted.shape)[wanted],
        }
        for name, values in rows.columns.items():
            picked = values[wanted]
            found[name] = picked.astype(np.float32) if picked.dtype.kind == "f" else picked
        return found

    def checkpoints(self, after_years: Sequence[int]) -> list[Checkpoint]:
        """Return each station's checkpoints later than the year given for it."""
        years = self.block.years
        open_from = [
            rows.open_since[:, : -1 : rows.periods.per_year] // rows.periods.per_year
            for rows in self.tables.values()
            if rows.open_since is not None
        ]
        unsettled = years.first + np.minimum.reduce(open_from)
        year = np.arange(years.first, years.last + 1)
        wanted = years.years.any(self.block.in_span) & (year > np.array(after_years)[:, None])
        return [
            Checkpoint(
                self.block.sites[s].station_key,
                int(year[y]),
                int(unsettled[s, y]),
                self.states[s, y].tobytes(),
            )
            for s, y in zip(*np.nonzero(wanted), strict=True)
        ]


def compute(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    last_days: Sequence[date],
    *,
    first_year: int,
    first_wanted: date,
) -> Computed:
    """Compute from the start of `first_year`; stations older than that resume from a checkpoint.

    For those, the daily and standardized rows of `first_year` lack the days before, and are wrong.
    """
    keys, years = [site.station_key for site in sites], Years(first_year, max(last_days).year)
    block = read_block(conn, settings, sites, years, last_days)
    fit, is_corrected = fits.read_parameters(conn, keys, FIT_SHAPES)
    older = [site.station_key for site in sites if site.first_date.year < first_year]
    stored = {c.station_key: c.state for c in read_checkpoints(conn, older, first_year)}
    start = starting_state(block.awc_mm, [stored[key] if key in older else None for key in keys])

    weeks, weekly_states, irrigation_mm = weekly.weekly_rows(block, fit, start)
    months, palmer, monthly_states = monthly.monthly_rows(block, fit, is_corrected, start)
    readings = observations.read_soil(conn, keys, date(first_year, 1, 1), max(last_days))
    soil = lay_out(readings, len(sites), years)
    days = daily.daily_rows(block, fit, soil, weeks, irrigation_mm, years.place(first_wanted))
    tables = dict(zip(DAY_COLUMN, (days, weeks, months, palmer), strict=True))
    return Computed(block, fit, tables, pack_states(weekly_states | monthly_states))
