"""The baseline years' weather, as members of an ensemble."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import lent_weather, root_zone
from drought_ops._pipeline.indices.block import Arrays, Block, read_block
from drought_ops._pipeline.indices.day_state import resume
from drought_ops._pipeline.indices.onward import Member
from drought_ops._pipeline.indices.periods import Fit
from drought_ops._pipeline.monitor import Monitor
from drought_ops._store.db.bulk import pack, unpack
from drought_ops._store.indices import columns as flags
from drought_ops._store.indices import fits
from drought_ops._store.inputs import marks
from drought_ops._store.inputs.sites import Site
from drought_ops._store.products import baseline_weather as store
from drought_ops.science._arrays import BoolArray, IntArray
from drought_ops.science._calendar import Window, Years
from drought_ops.science._root_zone import Forcing
from drought_ops.science._weather import daily_normal

MIN_YEARS = 15


def gather(monitor: Monitor, sites: Sequence[Site]) -> None:
    """Keep the weather of the years of each station's fit. A borrower takes it from its lenders."""
    keys = [site.station_key for site in sites]
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        usable = store.read_years(conn, keys)
        every = [year for years in usable for year in years] or [monitor.settings.baseline[1]]
        span = Years(min(every), max(every))
        last_days = [min(site.last_date, span.bounds[1]) for site in sites]
        block = read_block(conn, monitor.settings, sites, span, last_days)
        fit, _ = fits.read_parameters(conn, keys, root_zone.SHAPES | lent_weather.SHAPES)
        use_year = np.array([np.isin(range(span.first, span.last + 1), own) for own in usable])
        block = replace(block, in_span=block.in_span | use_year[:, span.year_of_day])
        block = lent_weather.completed(conn, block, fit)

        days = np.zeros(block.in_span.shape, store.DAY)
        is_missing = np.isnan(block.precip_mm + block.et0_mm + block.temperature_c)
        days["is_filled"] = is_missing | block.has(flags.FROM_NORMALS)
        for name, parts in store.PARTS_OF_A_UNIT.items():
            days[name] = np.rint(parts * np.nan_to_num(getattr(block, name)))
        by_year = days[:, span.common_days].reshape(len(sites), len(span), 365)
        normals = _normals(conn, block, fit, use_year)
        for row, (key, years) in enumerate(zip(keys, usable, strict=True)):
            store.save(conn, key, years, by_year[row, use_year[row]].T, pack(normals, row))


def read_normals(conn: Connection, keys: Sequence[int]) -> Arrays:
    """Return what `gather` found usual, by (station, day of a 365-day year)."""
    names = ("et0_mm", "mean_c", "range_c", "share_dry")
    return unpack(store.read_normals(conn, keys), dict.fromkeys(names, (365,)))


def _normals(conn: Connection, block: Block, fit: Fit, use_year: BoolArray) -> Arrays:
    weather = Forcing(block.precip_mm, block.et0_mm, block.temperature_c, block.span.slot)
    carry = resume([None] * len(block.sites), np.zeros((len(block.sites), 0), int))
    grade = root_zone.under_other_weather(block, fit)(weather, carry).grade
    is_borrowed = lent_weather.is_borrowed(fit)
    own = [site.station_key for site in block.sites]
    measured = np.where(is_borrowed, fit["loan_sources"][:, 0, 0], own).astype(int)
    heat = fits.read_normals(conn, measured.tolist())
    return {
        "et0_mm": daily_normal(block.et0_mm, use_year, block.years),
        "mean_c": np.where(
            is_borrowed[:, None],
            daily_normal(block.temperature_c, use_year, block.years),
            (heat["tmax_c"] + heat["tmin_c"]) / 2,
        ),
        "range_c": heat["tmax_c"] - heat["tmin_c"],
        "share_dry": daily_normal((grade >= 2) + 0 * grade, use_year, block.years),
    }


@dataclass(frozen=True)
class Baseline:
    """Arrays are (member, station, day to come). A member is a year, and goes on into the next."""

    weather: NDArray[Any]
    is_other_year: BoolArray  # (member, station): it exists, and is not the weather to come itself.

    @classmethod
    def read(cls, conn: Connection, keys: Sequence[int], day: date, days: int) -> Self:
        ahead = Window(day + timedelta(1), day + timedelta(days))
        first, is_next_year = int(ahead.slot[0]), ahead.year_of_day > 0
        place = ahead.slot - first + 365 * ahead.year_of_day
        found = store.read(conn, keys, first, int(place[-1]) + 1)
        count = max([1, *(len(years) for years, _ in found.values())])
        weather = np.zeros((count, len(keys), days), store.DAY)
        is_other_year = np.zeros((count, len(keys)), bool)
        for row, key in enumerate(keys):
            if key in found:
                years, kept = found[key]
                member = np.arange(len(years))
                following = (member + 1) % len(years)
                column = np.where(is_next_year, following[:, None], member[:, None])
                weather[member, row] = kept[place, column]
                is_own = (years[column] == ahead.first_day.year + ahead.year_of_day).any(axis=1)
                is_other_year[member, row] = ~is_own
        return cls(weather, is_other_year)

    def is_usable(self, days: IntArray) -> BoolArray:
        """Mark by (station, member) those with no more than a tenth of these days from normals."""
        is_wanted = np.arange(self.weather.shape[2]) < days[:, None]
        filled = np.count_nonzero(self.weather["is_filled"] & is_wanted, axis=2)
        return np.asarray(self.is_other_year & (10 * filled <= days)).T

    def members(self, days: int) -> Iterator[Member]:
        for year in self.weather[:, :, :days]:
            yield Member._make(year[name] / parts for name, parts in store.PARTS_OF_A_UNIT.items())
