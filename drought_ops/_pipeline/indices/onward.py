"""A block's fields as they stand at the end of a day, run on through weather that may come."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import lent_weather, root_zone
from drought_ops._pipeline.indices.block import Block
from drought_ops._pipeline.indices.compute import state_after
from drought_ops._pipeline.indices.day_state import Carry
from drought_ops._pipeline.indices.fields import Fields, fields_of
from drought_ops._pipeline.indices.periods import Fit
from drought_ops._pipeline.indices.seasons import CropDays, crop_days
from drought_ops._settings import Settings
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.sites import Site
from drought_ops.science import _rarity
from drought_ops.science import _root_zone as balance
from drought_ops.science._arrays import FloatArray, IntArray
from drought_ops.science._calendar import Window
from drought_ops.science._root_zone_index import is_paddy

_LONGEST_SEASON = timedelta(366)


class Member(NamedTuple):
    """One course of the weather, by station and day to come. A NaN day is not run."""

    precip_mm: FloatArray
    et0_mm: FloatArray
    temperature_c: FloatArray


@dataclass(frozen=True)
class Onward:
    day: date
    past: Block  # It holds that day.
    fit: Fit
    state: NDArray[np.void]
    crops: CropDays  # From that day on, for a year.

    @classmethod
    def read(
        cls, conn: Connection, settings: Settings, sites: Sequence[Site], day: date, since: date
    ) -> Self:
        """`since` is the day of the stored states to resume from."""
        keys = [site.station_key for site in sites]
        fit, _ = read_parameters(conn, keys, root_zone.SHAPES | lent_weather.SHAPES)
        past, state = state_after(conn, settings, sites, fit, day, since)
        observed = date(day.year - 2, 1, 1), date(day.year + 1, 12, 31)
        crops = crop_days(
            settings,
            Window(day, day + _LONGEST_SEASON),
            [site.cropping for site in sites],
            observations.read_stages(conn, keys, *observed),
            [site.calendar_province for site in sites],
        )
        return cls(day, past, fit, state, crops)

    @property
    def days_to_maturity(self) -> IntArray:
        """0 on the day of maturity, and where no crop stands."""
        return np.where(self.crops.crop[:, 0] > 0, self.crops.is_mature.argmax(axis=1), 0)

    def days(self, members: Iterable[Member], days: int) -> Iterator[root_zone.RootZone]:
        """Yield each member's days, graded by the code that grades observed ones."""
        block = self._ahead(days)
        run = root_zone.under_other_weather(block, self.fit)
        for member in members:
            carry = Carry(self.state, [], np.zeros((len(self.state), 0), np.int64))
            yield run(balance.Forcing(*member, block.span.slot), carry)

    def unwatered(self, members: Iterable[Member], days: int) -> Iterator[balance.DailyBalance]:
        """Yield each member's balance if no more water is given, but to refill a paddy."""
        block = self._ahead(days)
        fields = fields_of(block)._replace(watering=balance.unwatered(block.in_span.shape))
        return self._balances(fields, members)

    def season_grades(self, members: Iterable[Member]) -> FloatArray:
        """Return the season's grade at maturity by (station, member); NaN without a fit."""
        left = self.days_to_maturity
        block = self._ahead(max(int(left.max()), 1))
        fields, in_season = fields_of(block), np.arange(len(block.span.days)) < left[:, None]
        cut = (
            one._replace(precip_mm=np.where(in_season, one.precip_mm, np.nan)) for one in members
        )
        sums, paddy = [], is_paddy(fields.cover)
        for days in self._balances(fields, cut):
            terms = root_zone.season_terms(block, days, paddy)
            sums.append([term.sum(axis=1, where=in_season) for term in terms])
        unmet_mm, wanted_mm = np.transpose(sums, (1, 2, 0))
        unmet_mm = unmet_mm + self.state["season_unmet_mm"][:, None]
        wanted_mm = wanted_mm + self.state["season_wanted_mm"][:, None]
        return _rarity.season_grade(
            _rarity.season_deficit_pct(unmet_mm, wanted_mm),
            unmet_mm,
            self.fit["season_breaks"],
            np.take_along_axis(self.crops.usual_slot, left[:, None], axis=1),
        )

    def _balances(
        self, fields: Fields, members: Iterable[Member]
    ) -> Iterator[balance.DailyBalance]:
        """Start from the water as the soil readings have corrected it."""
        state = np.ascontiguousarray(self.state["corrected"])
        steering = balance.unsteered(fields.cover.kcb.shape)
        marks = np.zeros((len(state), 0), np.int64)
        for member in members:
            weather = balance.Forcing(*member, fields.weather.slot)
            yield balance.run_balance(weather, *fields[1:], steering, state, marks)[0]

    def _ahead(self, days: int) -> Block:
        """Return the days to come, without weather.

        A schedule goes on, and a paddy is refilled. Other fields get no more water.
        """
        past, today = self.past, self.past.span.place(self.day)
        span = Window(self.day + timedelta(1), self.day + timedelta(days))
        crops = CropDays._make(np.ascontiguousarray(one[:, 1 : days + 1]) for one in self.crops)
        is_same_season = ~np.logical_or.accumulate(self.crops.is_mature[:, :days], axis=1)
        has_schedule = np.array([[site.irrigation_schedule is not None] for site in past.sites])
        by_records = is_same_season & ~np.isnan(past.recorded_irrigation_mm[:, today, None])
        totals_mm = np.full((len(past.sites), 3), np.nan)
        if span.first_day.year == self.day.year:
            totals_mm[:, 0] = past.irrigation_total_mm[:, -1]
        unknown = np.full(by_records.shape, np.nan)
        return replace(
            past,
            span=span,
            in_span=np.ones(unknown.shape, bool),
            flags=np.zeros(unknown.shape, np.int32),
            precip_mm=unknown,
            effective_mm=unknown,
            corrected_mm=unknown,
            temperature_c=unknown,
            et0_mm=unknown,
            crops=crops,
            recorded_irrigation_mm=np.where(
                by_records & ~has_schedule & np.isnan(crops.bund_mm), 0.0, np.nan
            ),
            is_irrigated=has_schedule | (is_same_season & past.is_irrigated[:, today, None]),
            irrigation_total_mm=totals_mm,
        )
