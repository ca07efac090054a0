"""Every index of a block of stations, from their stored fits and stored state."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import (
    daily,
    day_state,
    lent_weather,
    monthly,
    root_zone,
    weekly,
)
from drought_ops._pipeline.indices.block import Arrays, Block, lay_out, read_block
from drought_ops._pipeline.indices.day_state import Carry
from drought_ops._pipeline.indices.periods import Fit, Rows
from drought_ops._pipeline.indices.state import LAYOUT, pack_states, starting_state
from drought_ops._settings import Settings
from drought_ops._store.db.bulk import MISSING
from drought_ops._store.db.declarations import read_codes
from drought_ops._store.indices import fits
from drought_ops._store.indices.columns import encode_days
from drought_ops._store.indices.day_states import DayState, read_day_states
from drought_ops._store.indices.progress import Checkpoint, read_checkpoints
from drought_ops._store.indices.rows import DAY_COLUMN
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.sites import Site
from drought_ops.science import _crop_water, _probes, _standardized
from drought_ops.science._arrays import BoolArray, IntArray
from drought_ops.science._calendar import Days, Periods, Window, Years, week_start

_DAILY_SHAPES = {**daily.SHAPES, **root_zone.SHAPES, **lent_weather.SHAPES}
FIT_SHAPES = {**_DAILY_SHAPES, **weekly.SHAPES, **monthly.SHAPES}
_WINDOW = timedelta(_standardized.MCI_WINDOW_DAYS)
# A soil reading stands for some days after it, and counts only after days without frost.
_SOIL_LEAD = timedelta(2 * _crop_water.READING_AGE_DAYS)


@dataclass(frozen=True)
class Computed:
    block: Block
    fit: Fit
    tables: dict[str, Rows]
    carry: Carry
    states: NDArray[Any] | None = None  # by station and year, if whole years were computed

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

    def checkpoints(self, after_years: Sequence[int]) -> list[Checkpoint]:
        """Return each station's checkpoints later than the year given for it."""
        assert self.states is not None
        years = self.block.years
        unsettled = self._unsettled_years(years.years.starts[None])
        year = np.arange(years.first, years.last + 1)
        wanted = years.years.any(self.block.in_span) & (year > np.array(after_years)[:, None])
        return [
            Checkpoint(
                self.block.sites[s].station_key,
                int(year[y]),
                int(unsettled[s, y]),
                self.states[s, y].tobytes(),
                LAYOUT,
            )
            for s, y in zip(*np.nonzero(wanted), strict=True)
        ]

    def day_states(self, after: Sequence[date]) -> list[DayState]:
        """Return each station's states later than the day given for it, and than its first."""
        first_day, found = self.block.span.bounds[0], []
        places = self.carry.keep_before + self.tables["index_daily"].periods.starts[0]
        unsettled = self._unsettled_years(places).tolist()
        for row, (site, since) in enumerate(zip(self.block.sites, after, strict=True)):
            marks = {
                first_day + timedelta(place): mark
                for mark, place in enumerate(places[row, :-1].tolist())
            }
            found += [
                DayState(site.station_key, day, *self.carry.stored(row, mark), unsettled[row][mark])
                for day, mark in marks.items()
                if day > max(since, site.first_date)
            ]
        return found

    def _unsettled_years(self, places: IntArray) -> IntArray:
        """Return the first year that backtracking can reach from each station's given days."""
        open_from = [
            np.take_along_axis(rows.open_since, np.searchsorted(rows.periods.ends, places), axis=1)
            // rows.periods.per_year
            for rows in self.tables.values()
            if rows.open_since is not None
        ]
        return np.asarray(self.block.years.first + np.minimum.reduce(open_from))


def compute(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    last_days: Sequence[date],
    *,
    first_year: int,
    first_wanted: date,
    days_from: date | None = None,
) -> Computed:
    """Compute from the start of `first_year`; stations older than that resume from a checkpoint.

    The daily rows are right from `first_wanted` on. With `days_from`, the start of a week in the
    last year, they resume from that day's state. That cannot be where water is given on demand,
    since the weekly balances need its whole year.
    """
    keys, years = [site.station_key for site in sites], Years(first_year, max(last_days).year)
    older = {site.station_key for site in sites if site.first_date.year < first_year}
    span: Days = Window(days_from, max(last_days)) if days_from else years
    first = span.bounds[0]
    if older or days_from:
        first = min(first - _SOIL_LEAD, first_wanted - _WINDOW)
    read = Window(min(first, years.bounds[0]), years.bounds[1])
    window = read_block(conn, settings, sites, read, last_days)
    block, window = window.within(years), window.within(Window(first, span.bounds[1]))
    own, part = window.within(span) if days_from else block, years.part(span)

    fit, is_corrected = fits.read_parameters(conn, keys, FIT_SHAPES)
    stored = {c.station_key: c for c in read_checkpoints(conn, list(older), first_year)}
    start = starting_state(block.awc_mm, [stored[key] if key in older else None for key in keys])
    ends = span.place(np.array(last_days, "M8[D]"))[:, None] + 1
    week = span.place(np.array([week_start(day + timedelta(1)) for day in last_days], "M8[D]"))
    new_years = np.flatnonzero(span.day_of_year == 1)
    carry = _resumed(conn, own, np.column_stack([np.minimum(new_years, week[:, None]), week, ends]))

    lent_weather.spin_up(conn, own, fit, carry)
    whole = lent_weather.completed(conn, own, fit)
    # The weeks of a rain gauge are all null, which says nothing about the weather that it borrows.
    restarts = weekly.restart_days(block, start)[:, part] & ~lent_weather.is_borrowed(fit)[:, None]
    roots = root_zone.root_zone_days(whole, fit, restarts, _probe_readings(conn, own), carry)
    if not days_from:
        own = block = weekly.with_demand(block, roots.irrigation_mm)
    weeks, weekly_states, irrigation_mm = weekly.weekly_rows(block, fit, start)
    months, palmer, monthly_states = monthly.monthly_rows(block, fit, is_corrected, start)
    from_weeks = daily.by_day(block, weeks, irrigation_mm, carry, part)
    days = daily.daily_rows(
        own,
        fit,
        _soil(conn, own, window),
        roots,
        from_weeks,
        carry,
        span.place(first_wanted),
        window,
    )
    days.columns.update(_stored_codes(conn, settings, own))
    lent_weather.show(days, whole, fit)
    days = _encoded(days)
    places = np.arange(part.start, part.stop)
    days = days._replace(periods=Periods(places, places, 365))
    tables = dict(zip(DAY_COLUMN, (days, weeks, months, palmer), strict=True))
    return Computed(block, fit, tables, carry, pack_states(weekly_states | monthly_states))


def compute_days(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    last_days: Sequence[date],
    *,
    first_day: date,
) -> Computed:
    """Compute the daily rows of a week under way, from the state stored for its first day."""
    last = max(last_days)
    window = read_block(conn, settings, sites, Window(first_day - _WINDOW, last), last_days)
    block = window.within(Window(first_day, last))
    fit, _ = fits.read_parameters(conn, [site.station_key for site in sites], _DAILY_SHAPES)
    carry = _resumed(conn, block, block.span.place(np.array(last_days, "M8[D]"))[:, None] + 1)
    whole, restarts = lent_weather.completed(conn, block, fit), np.zeros(block.in_span.shape, bool)
    roots = root_zone.root_zone_days(whole, fit, restarts, _probe_readings(conn, block), carry)
    block = weekly.with_demand(block, roots.irrigation_mm)
    days = daily.daily_rows(
        block,
        fit,
        _soil(conn, block, window),
        roots,
        daily.same_week(block, carry),
        carry,
        0,
        window,
    )
    days.columns.update(_stored_codes(conn, settings, block))
    lent_weather.show(days, whole, fit)
    days = _encoded(days)
    return Computed(block, fit, {"index_daily": days}, carry)


def state_after(
    conn: Connection, settings: Settings, sites: Sequence[Site], fit: Fit, day: date, since: date
) -> tuple[Block, NDArray[np.void]]:
    """Return a block that holds a day, and the root zone's state at that day's end.

    It resumes from the states stored for `since`: 1 January, or the start of the next day's week.
    """
    keys, last_days = [site.station_key for site in sites], [day] * len(sites)
    if since == week_start(day + timedelta(1)):
        block = read_block(conn, settings, sites, Window(min(since, day), day), last_days)
        restarts = np.zeros(block.in_span.shape, bool)
    else:
        block = read_block(conn, settings, sites, Years(day.year, day.year), last_days)
        stored = {c.station_key: c for c in read_checkpoints(conn, keys, day.year)}
        start = starting_state(block.awc_mm, [stored.get(key) for key in keys])
        restarts = weekly.restart_days(block, start) & ~lent_weather.is_borrowed(fit)[:, None]
    marks = np.full((len(sites), 1), block.span.place(day) + 1)
    states = {one.station_key: one for one in read_day_states(conn, keys, since)}
    carry = day_state.resume([states.get(key) for key in keys], marks)
    if since <= day:
        lent_weather.spin_up(conn, block, fit, carry)
        whole = lent_weather.completed(conn, block, fit)
        root_zone.root_zone_days(whole, fit, restarts, _probe_readings(conn, block), carry)
    return block, carry.kept[:, 0]


def _encoded(days: Rows) -> Rows:
    flags = days.columns.pop("flags")
    return days._replace(columns=encode_days(days.columns, flags))


def _resumed(conn: Connection, block: Block, marks: NDArray[Any]) -> Carry:
    first_day = block.span.bounds[0]
    older = [site.station_key for site in block.sites if site.first_date < first_day]
    stored = {one.station_key: one for one in read_day_states(conn, older, first_day)}
    return day_state.resume(
        [stored[s.station_key] if s.first_date < first_day else None for s in block.sites], marks
    )


def _soil(conn: Connection, block: Block, window: Block) -> Arrays:
    """Return the readings that bear on the block, laid out on the window's days."""
    keys, (first, last) = [site.station_key for site in block.sites], block.span.bounds
    found = observations.read_soil(conn, keys, max(first - _SOIL_LEAD, window.span.bounds[0]), last)
    return lay_out(found, len(keys), window.span)


def _probe_readings(conn: Connection, block: Block) -> Arrays:
    keys = [site.station_key for site in block.sites]
    return observations.read_probes(conn, keys, *block.span.bounds, _probes.DEEPEST_CM)


def _stored_codes(conn: Connection, settings: Settings, block: Block) -> Arrays:
    """A place in the settings moves when they are edited, so days are stored with fixed codes."""
    columns = {}
    for column, names in (("crop", list(settings.crops)), ("stage", list(settings.stages))):
        codes = read_codes(conn, column)
        by_place = np.array([MISSING, *(codes[name] for name in names)], np.int16)
        columns[column] = by_place[getattr(block.crops, column)]
    return columns
